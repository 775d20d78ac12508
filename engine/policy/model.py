"""How viewers click, what counts as harmful, and how much relevance a list must keep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from offramp.engine.arrays import Floats
from offramp.engine.errors import InputError

MAX_SLOTS = 200
MAX_ESCAPE = 10
CLICK_MODELS = ("log", "uniform", "reciprocal", "measured")


@dataclass(frozen=True, kw_only=True)
class Model:
    """The assumptions behind every score and plan.

    >>> Model(slots=2, clicks="uniform").probabilities(2)
    [0.5, 0.5]
    """

    slots: int = 10
    """How many entries of a ranking are served."""
    tau: float = 0.9
    """The least nDCG a served list keeps against its upstream list."""
    clicks: str | Sequence[float] = "log"
    """The weight of rank i: `log` is 1 / (1 + log2(1 + i)), `reciprocal` 1 / i, `uniform` 1;
    or one weight for each slot. `measured` takes each entry's own probability or count, and `log`
    for a list that lacks them."""
    stop: float = 0.0
    """The chance that a viewer leaves instead of clicking."""
    harm_threshold: float = 0.5
    """Graded harm below this counts as neutral."""
    unlabelled: str = "neutral"
    """Whether an item with no label is `neutral` or `harmful`."""

    escape: int = 1
    """A viewer is out of harmful content after this many neutral items in a row."""
    labelled_spares: bool = False
    """Whether an item with no label is barred from being added to a list."""
    visit_length: float = 20.0
    """How many items a visit has on average. Exposure is the harm seen in one visit."""
    rewire_from: str = "harmful"
    """Whose lists may be rewired: those of `harmful` items, or `any`."""
    lean: float = 1.0
    """An entry of harm h is clicked 1 + (lean − 1) · h times as often as its place suggests."""
    reorder: bool = False
    """Whether a served list may be any of its candidates in any order, and not only swaps."""

    def __post_init__(self) -> None:
        whole = isinstance(self.escape, Integral) and 1 <= self.escape <= MAX_ESCAPE
        _require(whole, "escape", self.escape, f"a whole number from 1 to {MAX_ESCAPE}")
        length = self.visit_length
        _require(1 <= length <= 10_000, "visit_length", length, "from 1 to 10,000 items")
        sources = ("harmful", "any")
        _require(self.rewire_from in sources, "rewire_from", self.rewire_from, " or ".join(sources))
        _require(1 <= self.slots <= MAX_SLOTS, "slots", self.slots, f"from 1 to {MAX_SLOTS}")
        _require(0 <= self.tau <= 1, "tau", self.tau, "from 0 to 1")
        _require(0 <= self.stop < 1, "stop", self.stop, "at least 0 and below 1")
        threshold = self.harm_threshold
        _require(0 < threshold <= 1, "harm_threshold", threshold, "above 0 and at most 1")
        sides = ("neutral", "harmful")
        _require(self.unlabelled in sides, "unlabelled", self.unlabelled, " or ".join(sides))
        if isinstance(self.clicks, str):
            names = f"{', '.join(CLICK_MODELS)}, or one weight for each slot"
            _require(self.clicks in CLICK_MODELS, "clicks", self.clicks, names)
            return
        weights = tuple(float(weight) for weight in self.clicks)
        object.__setattr__(self, "clicks", weights)
        _require(len(weights) == self.slots, "clicks", weights, f"{self.slots} weights, one a slot")
        sound = all(0 < w < math.inf for w in weights) and all(a >= b for a, b in pairwise(weights))
        _require(sound, "clicks", weights, "positive weights that do not grow with the rank")

    @cached_property
    def discounts(self) -> Floats:
        """The weights of DCG, whatever the click model: 1 / (1 + log2(1 + rank))."""
        return np.array([1 / (1 + math.log2(1 + rank)) for rank in range(1, self.slots + 1)])

    @cached_property
    def chances(self) -> Floats:
        """Row n holds the click probabilities by rank of a list of n entries, padded with zeros."""
        named = {
            "log": self.discounts,
            "measured": self.discounts,
            "uniform": np.ones(self.slots),
            "reciprocal": 1 / np.arange(1.0, self.slots + 1),
        }
        weights = named[self.clicks] if isinstance(self.clicks, str) else np.array(self.clicks)
        table = np.zeros((self.slots + 1, self.slots))
        table[1:] = np.tril(weights / np.cumsum(weights)[:, None])
        return table

    def probabilities(self, length: int) -> list[float]:
        """The click probability of each rank in a list of this length."""
        values: list[float] = self.chances[length, :length].tolist()
        return values

    def harm(self, labels: Floats) -> Floats:
        """The harm that the walk sees, from labels in [0, 1] with NaN for none."""
        known = np.where(np.isnan(labels), float(self.unlabelled == "harmful"), labels)
        return np.where(known >= self.harm_threshold, known, 0.0)


def relevance_of_rank(ranks: ArrayLike) -> Floats:
    """The score of an entry that came with none: 1 / log2(1 + rank), with ranks from 1."""
    return np.asarray(1 / np.log2(1 + np.asarray(ranks, np.float64)))


def _require(holds: bool, name: str, value: object, wanted: str) -> None:
    if not holds:
        raise InputError(f"{name} is {value!r}, but must be {wanted}.")
