"""The types that all readers share: what a caller asks for, and what a reader returns."""
