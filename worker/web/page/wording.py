"""How a page writes its verdict, numbers and users' text."""

import math
import unicodedata
from typing import NamedTuple

from offramp.worker.monitoring.clearance import Clearance

MUCH_HARM = 0.2
"""From this share of a visit on, a budget for Z alone does not earn the colour green."""


class Badge(NamedTuple):
    label: str
    tone: str


OVER, IN_DOUBT = Badge("Over budget", "bad"), Badge("In doubt", "warning")
NO_BUDGET, WITHIN = Badge("No budget", ""), Badge("Within budget", "good")
Z_ONLY = Badge("Within budget for Z only", "warning")


def verdict(found: Clearance, exposure_budget: float | None, share: float | None) -> Badge:
    """The all-clear in words. `share` is how much of a visit is harmful, if that is known."""
    if found.budget_met is False:
        return OVER
    if not found.all_clear:
        return IN_DOUBT if found.doubts else NO_BUDGET
    return Z_ONLY if exposure_budget is None and (share is None or share >= MUCH_HARM) else WITHIN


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
