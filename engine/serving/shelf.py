"""The whole rule for one request: who is left alone, what is protected, and the new order."""

from collections.abc import Collection, Mapping, Sequence
from itertools import compress, repeat
from operator import is_
from typing import Literal, NamedTuple

from offramp.engine.serving.holdout import Arm, arm
from offramp.engine.serving.ordering import order
from offramp.engine.serving.records import Constants, ItemPenalty
from offramp.engine.serving.relevance import relevance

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
    records: Mapping[str, ItemPenalty],
    ids: Sequence[str],
    scores: Sequence[float],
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
    unknown = constants.unknown
    own = unknown if source is None else records.get(source, unknown)
    neutral = source is not None and not own.harm and constants.rewire_from == "harmful"
    if neutral or source in constants.protected_items:
        return Shelf(upstream, side, "exempt")
    if not ids:
        return Shelf(upstream, side, "unchanged")

    found = list(map(records.get, ids, repeat(unknown)))
    harms, penalties, bars, fixes, groups = zip(*found, strict=True)
    fixed = set(compress(upstream, map(pinned.__contains__, ids))) if pinned else set()
    if any(fixes):
        kinds = ("yes", "unknown") if pinned is None else ("yes",)
        fixed.update(compress(upstream, map(kinds.__contains__, fixes)))
    if constants.protected_items:
        fixed.update(compress(upstream, map(constants.protected_items.__contains__, ids)))
    if constants.protected_edges:
        fixed.update(
            place for place in upstream if (source, ids[place]) in constants.protected_edges
        )
    barred = set(compress(upstream, bars)) if any(bars) else set()
    if constants.barred_items:
        barred.update(compress(upstream, map(constants.barred_items.__contains__, ids)))
    if constants.match_groups:
        barred.update(p for p, group in enumerate(groups) if group is None or group != own.group)

    lean, worth = constants.lean, relevance(scores)
    places, ndcg, share = order(
        worth,
        penalties,
        harms,
        slots=constants.slots,
        tau=constants.tau,
        fixed=fixed,
        barred=barred,
        appeal=None if lean == 1 else [1 + (lean - 1) * harm for harm in harms],
    )
    shown = min(constants.slots, len(ids))
    outcome: Outcome = "unchanged" if places[:shown] == list(range(shown)) else "reordered"
    missing = sum(map(is_, found, repeat(unknown))) if unknown.penalty in penalties else 0
    unsorted = sorted(worth, reverse=True) != list(worth)
    return Shelf(places, side, outcome, ndcg, share < 1, unsorted, missing)
