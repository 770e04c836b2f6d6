"""The error that users see without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file, the record, the value and the remedy."""
