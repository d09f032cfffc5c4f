"""The errors that users are meant to read."""


class TrufasError(Exception):
    """A failure whose message says all that a user needs; the command line shows no traceback."""


class InputError(TrufasError, ValueError):
    """Input that cannot be used. The message names the file, if there is one, and the cause."""
