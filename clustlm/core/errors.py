"""The one error that users are meant to read."""


class ClustlmError(Exception):
    """Bad input or settings. The message is one line with the cause and the remedy."""
