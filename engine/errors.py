"""The errors Offramp raises on purpose. Each message names the place, the cause and the remedy."""


class OfframpError(Exception):
    """A failure at run time."""


class InputError(OfframpError, ValueError):
    """A mistake in the user's files, settings or arguments."""
