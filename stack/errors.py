"""The errors of this package."""


class StackError(Exception):
    """A server or a program cannot be set up. The message gives the cause and the remedy."""


class StackTimeout(StackError):
    """A wait reached its deadline. The message says what was waited for."""
