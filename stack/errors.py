"""The one error of this package."""


class StackError(Exception):
    """A server cannot be set up. The message gives the cause and the remedy."""
