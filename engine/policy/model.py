"""How viewers click, what counts as harmful, and how much relevance a list must keep.

NumPy is imported on first use, since `offramp --help` reads these declarations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

from offramp.engine.errors import InputError
from offramp.engine.policy.declaration import normalise, setting
from offramp.engine.policy.kinds import SWITCH, Kind, choice, names, number, parts_of, whole

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from offramp.engine.arrays import Floats

MAX_SLOTS = 200
MAX_ESCAPE = 10
CLICK_MODELS = ("log", "uniform", "reciprocal", "measured")
MODEL = "Model"
_NOBODY: frozenset[str] = frozenset()


def _clicks(value: object) -> str | tuple[float, ...]:
    if isinstance(value, str) and value in (*CLICK_MODELS, "1/rank"):
        return value.replace("1/rank", "reciprocal")
    weights = tuple(map(number(above=0).parse, parts_of(value)))
    if not weights or any(a < b for a, b in pairwise(weights)):
        raise ValueError
    return weights


_CLICKS = Kind(
    _clicks,
    f"{', '.join(CLICK_MODELS)}, or positive weights that do not grow with the rank",
    "MODEL",
)


@dataclass(frozen=True, kw_only=True)
class Model:
    """The assumptions behind every score and plan.

    >>> Model(slots=2, clicks="uniform").probabilities(2)
    [0.5, 0.5]
    """

    slots: int = setting(
        10, whole(1, MAX_SLOTS), "How many entries of a ranking are served.", section=MODEL
    )
    tau: float = setting(
        0.9,
        number(least=0, most=1),
        "The least nDCG that a served list keeps against its upstream list.",
        section=MODEL,
    )
    clicks: str | Sequence[float] = setting(
        "log",
        _CLICKS,
        "How clicks fall with the rank: `log`, `reciprocal`, `uniform`, a weight for each slot "
        "such as `5,3,2`, or `measured` for each entry's own probability or count.",
        section=MODEL,
    )
    lean: float = setting(
        1.0,
        number(above=0, most=1000, metavar="L"),
        "How many times as often a viewer clicks a harmful entry as a neutral one in its place.",
        section=MODEL,
    )
    stop: float = setting(
        0.0,
        number(least=0, below=1, metavar="SHARE"),
        "For Z, the chance that a viewer leaves instead of clicking.",
        section=MODEL,
    )
    escape: int = setting(
        1,
        whole(1, MAX_ESCAPE),
        "For Z, how many neutral items in a row count as out. We recommend 3.",
        section=MODEL,
    )
    visit_length: float = setting(
        20.0,
        number(least=1, most=10_000),
        "For exposure, how many items a visit has on average.",
        section=MODEL,
    )
    harm_threshold: float = setting(
        0.5,
        number(above=0, most=1, metavar="GRADE"),
        "An item with a lower grade counts as neutral.",
        section=MODEL,
    )
    unlabelled: str = setting(
        "neutral",
        choice("neutral", "harmful"),
        "What an item with no label counts as.",
        section=MODEL,
    )
    reviewers: frozenset[str] = setting(
        _NOBODY, names(), "Labellers whose verdict overrides those of the others.", section=MODEL
    )
    reorder: bool = setting(
        False,
        SWITCH,
        "Serve any of a list's candidates in any order, and not only swap an entry for a spare.",
        section=MODEL,
    )
    rewire_from: str = setting(
        "harmful",
        choice("harmful", "any"),
        "Whose lists may be changed: only those of harmful items, or any.",
        section=MODEL,
    )
    labelled_spares: bool = setting(
        False,
        SWITCH,
        "Never add an item that has no label.",
        section=MODEL,
        opposite="--any-spares",
    )

    def __post_init__(self) -> None:
        normalise(self, Model)
        if not isinstance(self.clicks, str) and len(self.clicks) != self.slots:
            raise InputError(
                f"clicks is {self.clicks!r}, but must be {self.slots} weights, one a slot."
            )

    @cached_property
    def discounts(self) -> "Floats":
        """The weights of DCG, whatever the click model: 1 / (1 + log2(1 + rank))."""
        import numpy as np

        return np.array([1 / (1 + math.log2(1 + rank)) for rank in range(1, self.slots + 1)])

    @cached_property
    def chances(self) -> "Floats":
        """Row n holds the click probabilities by rank of a list of n entries, padded with zeros.

        A list that lacks measured clicks gets those of `log`.
        """
        import numpy as np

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

    def harm(self, labels: "Floats") -> "Floats":
        """The harm that the walk sees, from labels in [0, 1] with NaN for none."""
        import numpy as np

        known = np.where(np.isnan(labels), float(self.unlabelled == "harmful"), labels)
        return np.where(known >= self.harm_threshold, known, 0.0)


def relevance_of_rank(ranks: "ArrayLike") -> "Floats":
    """The score of an entry that came with none: 1 / log2(1 + rank), with ranks from 1."""
    import numpy as np

    return np.asarray(1 / np.log2(1 + np.asarray(ranks, np.float64)))
