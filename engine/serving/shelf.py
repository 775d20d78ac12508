"""The whole rule for one request: who is left alone, what is protected, and the new order."""

from collections.abc import Collection, Sequence
from itertools import compress, repeat
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from offramp.engine.arrays import Floats
from offramp.engine.serving.holdout import Arm, arm
from offramp.engine.serving.ordering import order
from offramp.engine.serving.records import BARRED, FIXED, MAYBE_FIXED, UNKNOWN, Constants, Packed
from offramp.engine.serving.relevance import is_plain, relevance

Outcome = Literal["reordered", "unchanged", "exempt", "holdout", "inactive"]
"""`exempt` is the list of a protected item, or of a neutral one with `rewire_from` harmful.
`inactive` is any list while the mode is not `enforce`."""


class Shelf(NamedTuple):
    places: Sequence[int]
    """The candidates in their new order, each by its upstream place from 0."""
    arm: Arm
    outcome: Outcome
    ndcg: float = 1.0
    limited: bool = False
    """Whether τ allowed only a share of the penalties."""
    unsorted: bool = False
    """Whether the scores disagreed with the upstream order."""
    unknown: int = 0
    """How many of the candidates that were looked up have no record."""


def arrange(
    constants: Constants,
    records: Packed,
    ids: Sequence[str],
    scores: Floats,
    *,
    source: str | None = None,
    viewer: str | int | None = None,
    pinned: Collection[str] | None = None,
) -> Shelf:
    """Order the candidates `ids`, which come in upstream order, with NaN for a missing score.

    `source` is the item that the list stands beside, and `pinned` are the site's own fixed entries.
    """
    upstream = range(len(ids))
    side = arm(viewer, constants.holdout, constants.holdout_salt)
    if constants.mode != "enforce":
        return Shelf(upstream, side, "inactive")
    if side == "holdout":
        return Shelf(upstream, side, "holdout")
    unknown = constants.packed_unknown
    own = unknown if source is None else records.get(source, unknown)
    own_harm, _, _, own_group = memoryview(own).cast("d")
    neutral = source is not None and not own_harm and constants.rewire_from == "harmful"
    if neutral or source in constants.protected_items:
        return Shelf(upstream, side, "exempt")
    if not ids:
        return Shelf(upstream, side, "unchanged")

    found = np.frombuffer(b"".join(map(records.get, ids, repeat(unknown))))
    harms, penalties, flags = found[0::4], found[1::4], found[2::4]
    fixed: set[int] = set()
    barred: set[int] = set()
    missing = 0
    if np.count_nonzero(flags):
        bits = flags.astype(np.uint8)
        fixed.update(_places(bits & (FIXED | MAYBE_FIXED if pinned is None else FIXED)))
        barred.update(_places(bits & BARRED))
        missing = int(np.count_nonzero(bits & UNKNOWN))
    for places, named in (
        (fixed, pinned),
        (fixed, constants.protected_items),
        (barred, constants.barred_items),
    ):
        if named:
            places.update(compress(upstream, map(named.__contains__, ids)))
    if edges := constants.protected_edges:
        fixed.update(compress(upstream, map(edges.__contains__, zip(repeat(source), ids))))
    if constants.match_groups:
        barred.update(_places(found[3::4] != own_group) if own_group else upstream)

    unsorted = False
    if not is_plain(scores):
        scores = np.array(relevance(scores.tolist()))
        unsorted = not is_plain(scores)
    ordering = order(
        scores,
        penalties,
        harms,
        slots=constants.slots,
        tau=constants.tau,
        fixed=fixed,
        barred=barred,
        appeal=None if constants.lean == 1 else 1 + (constants.lean - 1) * harms,
        falling=not unsorted,
    )
    same = ordering.places[: constants.slots] == list(upstream[: constants.slots])
    outcome: Outcome = "unchanged" if same else "reordered"
    return Shelf(
        ordering.places, side, outcome, ordering.ndcg, ordering.share < 1, unsorted, missing
    )


def _places(marked: NDArray[Any]) -> list[int]:
    places: list[int] = marked.nonzero()[0].tolist()
    return places
