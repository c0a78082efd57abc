"""Building blocks that every other folder may use.

They are the checks of users' arguments, connected components, threads and reusable memory, safe
writing of files, and the loading of OpenCV and of optional dependencies.
"""
