"""Exposure against relevance lost: the curves on which a team picks its point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners import plan
from offramp.engine.planners.exposure import descent, pricing
from offramp.engine.planners.exposure.local_draft import LocalDraft
from offramp.engine.planners.exposure.order_draft import DemotionDraft, OrderDraft
from offramp.engine.planners.exposure.swap_draft import SwapDraft
from offramp.engine.scoring.segregation import Segregation

METHODS = ("pricing", "greedy", "demotion", "reordering")
PRICES = (16, 8, 4, 2.5, 1.5, 1, 0.5, 0.2)
"""In visit lengths, since a longer visit has more harm to save."""
DEMOTION_PRICES = (4, 2, 1, 0.5, 0.25, 0.12, 0.06, 0.03)
"""Lower, as demotion sees only the harm of the item itself."""
GREEDY_SHARES = (0.003, 0.006, 0.0125, 0.025, 0.05)
"""The sizes of the greedy plans, as shares of the lists that can be rewired."""


@dataclass(frozen=True, kw_only=True)
class TradeOff:
    """One plan for exposure."""

    method: str
    """`demotion` or `reordering`; or for swaps `pricing`, or `greedy` for those that gain most."""
    price: float | None
    rewirings: int
    """The swaps, or else the changed lists."""
    exposure: float
    relevance_lost: float
    largest_view_share: float


def tradeoffs(catalogue: Catalogue, methods: Sequence[str] = METHODS) -> list[TradeOff]:
    """Plans on copies of the upstream lists, by method and then by growing loss.

    Swaps start with the traps opened. No curve guards Z beyond that, or limits herding.
    """
    points = list(_swaps(catalogue, methods)) if {"pricing", "greedy"} & set(methods) else []
    for method, kind, prices in (
        ("demotion", DemotionDraft, DEMOTION_PRICES),
        ("reordering", OrderDraft, PRICES),
    ):
        if method in methods:
            draft = kind(catalogue.upstream_copy(replace(catalogue.model, reorder=True)))
            points.append(_point(draft, method, None, 0))
            for price in prices if len(draft.rows) else ():
                pricing.iterate(draft, at := price * catalogue.model.visit_length)
                points.append(_point(draft, method, at, draft.count))
    wanted = [point for point in points if point.method in methods]
    return sorted(wanted, key=lambda point: METHODS.index(point.method))


def _swaps(catalogue: Catalogue, methods: Sequence[str]) -> Iterator[TradeOff]:
    segregation = Segregation(catalogue.upstream_copy(replace(catalogue.model, reorder=False)))
    traps = len(segregation.traps())
    opened = plan(segregation, k=traps, strategy="greedy", with_floor=False, assess=False)
    draft, openings = SwapDraft(segregation), len(opened.rewirings)
    yield from (_point(draft, method, None, openings) for method in ("pricing", "greedy"))
    if not (lists := len(draft.rows)):
        return
    sizes = {max(round(share * lists), n) for n, share in enumerate(GREEDY_SHARES, 1)}
    for k in sorted(sizes) if "greedy" in methods else ():
        descent.descend(draft, k)
        yield _point(draft, "greedy", None, openings + draft.count)
    for price in PRICES if "pricing" in methods else ():
        pricing.iterate(draft, at := price * catalogue.model.visit_length)
        yield _point(draft, "pricing", at, openings + draft.count)


def _point(draft: LocalDraft[Any], method: str, price: float | None, rewirings: int) -> TradeOff:
    views = draft.follow()
    return TradeOff(
        method=method,
        price=price,
        rewirings=rewirings,
        exposure=draft.exposure,
        relevance_lost=draft.relevance_lost,
        largest_view_share=float(views.max() / views.sum()),
    )
