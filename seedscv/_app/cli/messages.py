"""One-line messages for the errors that a user can cause and mend."""

USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)


def describe(error: BaseException) -> str:
    """The error on one line, without Python's decorations."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, MemoryError):
        text = "out of memory; use a smaller image or fewer workers"
    else:
        text = str(error) or type(error).__name__
    return " ".join(line.strip() for line in text.splitlines())
