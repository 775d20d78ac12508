"""How the page writes numbers and users' text."""

import math
import unicodedata

MUCH_HARM = 0.2
"""From this share of a visit on, a budget for Z alone does not earn the colour green."""


def segregation(z: float | None) -> str:
    """None stands for infinity, as it does in JSON."""
    return "∞" if z is None or math.isinf(z) else f"{z:,.1f}"


def printable(value: object) -> object:
    """Replace the control characters and lone surrogates in a string, which UTF-8 cannot show."""
    if type(value) is not str or value.isprintable():
        return value
    unfit = ("Cc", "Cs")
    return "".join(
        "�" if unicodedata.category(c) in unfit and not c.isspace() else c for c in value
    )
