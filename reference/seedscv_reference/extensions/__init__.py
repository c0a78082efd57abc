"""What is not in the paper: masks, given starts, deadlines, and additions for speed and quality.

It builds on the lesson, whose files know nothing of it. With the numpy board here, it is also the
specification of the compiled climb in `seedscv`.
"""
