"""The error that users see without a traceback."""

INPUT_ERROR_EXIT = 2
STOPPED_EXIT = 130  # As a shell reports Ctrl-C.


class InputError(ValueError):
    """Bad input. The message names the file, the record, the value and the remedy."""
