"""The one exception that users are meant to see."""


class RelocateError(Exception):
    """A fault in the input, the settings or the output folder. The message names the cause and needs no traceback."""
