"""Exposure against relevance lost: the curve on which a team picks its point."""

from dataclasses import dataclass

from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners import plan
from offramp.engine.planners.exposure import descent, pricing
from offramp.engine.planners.exposure.policy import Policy
from offramp.engine.scoring.segregation import Segregation

PRICES = (16, 8, 4, 2.5, 1.5, 1, 0.5, 0.2)
"""In visit lengths, since a longer visit has more harm to save."""
GREEDY_SHARES = (0.003, 0.006, 0.0125, 0.025, 0.05)
"""The sizes of the greedy plans, as shares of the lists that can be rewired."""


@dataclass(frozen=True, kw_only=True)
class TradeOff:
    """One plan for exposure."""

    method: str
    """`pricing`, or `greedy` for the rewirings that each gain most."""
    price: float | None
    rewirings: int
    exposure: float
    relevance_lost: float
    largest_view_share: float


def tradeoffs(catalogue: Catalogue) -> list[TradeOff]:
    """Plans on a copy of the upstream lists. Each method starts with the traps opened."""
    segregation = Segregation(catalogue.upstream_copy())
    traps = len(segregation.traps())
    openings = len(
        plan(segregation, k=traps, strategy="greedy", with_floor=False, assess=False).rewirings
    )
    policy = Policy(segregation)

    def point(method: str, price: float | None) -> TradeOff:
        views = policy.follow()
        return TradeOff(
            method=method,
            price=price,
            rewirings=openings + policy.count,
            exposure=policy.exposure,
            relevance_lost=policy.relevance_lost,
            largest_view_share=float(views.max() / views.sum()),
        )

    points = [point("pricing", None), point("greedy", None)]
    if not len(policy.rows):
        return points
    for k in sorted(
        {max(round(share * len(policy.rows)), n) for n, share in enumerate(GREEDY_SHARES, 1)}
    ):
        descent.descend(policy, k)
        points.append(point("greedy", None))
    for price in PRICES:
        pricing.iterate(policy, price * catalogue.model.visit_length)
        points.append(point("pricing", price * catalogue.model.visit_length))
    return sorted(points, key=lambda point: point.method, reverse=True)
