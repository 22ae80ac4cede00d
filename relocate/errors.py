"""The one exception that users are meant to see, and how much a message lists."""

#: A message names so many examples, and a stage gives so many messages of one kind. The rest are counted.
EXAMPLES_SHOWN = 5
MESSAGES_SHOWN = 10


class RelocateError(Exception):
    """A fault in the input, the settings or the output folder. The message names the cause and needs no traceback."""
