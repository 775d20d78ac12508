"""The experiments of Fabbri et al. on any graph: strategies side by side, and a sweep of τ."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from offramp.engine.analysis.tradeoff import TradeOff, tradeoffs
from offramp.engine.arrays import Floats
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners import floor, plan
from offramp.engine.planners.exposure.order_draft import DemotionDraft
from offramp.engine.planners.exposure.pricing import search
from offramp.engine.planners.plans import DEFAULT_K
from offramp.engine.policy.model import Model
from offramp.engine.results import Plan, Score, json_ready
from offramp.engine.scoring.obstacles import obstacle
from offramp.engine.scoring.segregation import Segregation

SHARES_OF_K = (0, 0.04, 0.1, 0.2, 0.4, 0.6, 0.8, 1)
BINS = 30
REPLANNED = ("smooth", "top-z")
"""With every other strategy, a plan is the start of any longer one."""


@dataclass(frozen=True, kw_only=True)
class CurvePoint:
    """The outcome of one plan with at most k rewirings."""

    k: int
    rewirings: int
    max_segregation: float
    mean_segregation: float
    closed_traps: int
    ratio: float
    """Z / Z₀, leaving out the traps that cannot be opened."""
    least_ndcg: float


@dataclass(frozen=True, kw_only=True)
class Curve:
    strategy: str
    tau: float
    floor: float
    seconds: float
    """For the longest plan."""
    points: list[CurvePoint]


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """How many harmful items have a z between each two edges, before and after a plan."""

    strategy: str
    edges: list[float]
    before: list[int]
    after: list[int]
    trapped_before: int
    trapped_after: int


@dataclass(frozen=True, kw_only=True)
class Comparison:
    before: Score
    k: int
    openings: int
    """How many closed traps can be opened. Every strategy opens them first."""
    reference: float
    """Z₀: Z once they are open, with the members of any other trap as dead ends."""
    strategies: list[Curve]
    sweep: list[Curve]
    distribution: Distribution
    tradeoff: list[TradeOff]
    """Exposure against relevance lost. Empty where exposure cannot be known."""

    def as_json(self) -> dict[str, Any]:
        """An infinite value is null."""
        document: dict[str, Any] = json_ready(self)
        return document | {"before": self.before.as_json()}


def compare(
    catalogue: Catalogue,
    strategies: Sequence[str],
    taus: Sequence[float],
    *,
    k: int | None = None,
    seed: int = 0,
    progress: Callable[[float, str], object] = lambda share, doing: None,
) -> Comparison:
    """Plan on copies of the upstream lists. The sweep and the distribution use the first strategy.

    k counts the openings of traps, and is by default 50 more than those. For `demote` it counts
    the lists that change. Whether the catalogue's model reorders makes no difference.
    """
    tau = catalogue.model.tau
    runs = [(name, tau) for name in strategies] + [(strategies[0], other) for other in taus]
    models = {other: replace(catalogue.model, tau=other, reorder=False) for _, other in runs}

    start = Segregation(catalogue.upstream_copy(models[tau]))
    before, z_before, openings = start.score(), start.values(), _openable(start)
    plan(start, k=openings, strategy="greedy", with_floor=False, assess=False)
    reference = start.max_outside_traps
    del start

    k = DEFAULT_K + openings if k is None else k
    ks = sorted({0, *(min(k, openings + round(share * (k - openings))) for share in SHARES_OF_K)})
    floors = {t: floor(Segregation(catalogue.upstream_copy(model))) for t, model in models.items()}
    curves, z_after = dict[tuple[str, float], Curve](), z_before
    for done, (strategy, at) in enumerate(distinct := dict.fromkeys(runs)):
        points = []
        for limit, segregation, took in _outcomes(catalogue, models[at], strategy, ks, seed):
            progress((done + limit / max(k, 1)) / len(distinct), f"{strategy}, τ = {at:g}")
            points.append(_point(segregation, limit, reference))
            seconds, z_after = took, z_after if done else segregation.values()
        curves[strategy, at] = Curve(
            strategy=strategy, tau=at, floor=floors[at], seconds=seconds, points=points
        )
    return Comparison(
        before=before,
        k=k,
        openings=openings,
        reference=reference,
        strategies=[curves[run] for run in runs[: len(strategies)]],
        sweep=[curves[run] for run in runs[len(strategies) :]],
        distribution=_distribution(strategies[0], z_before, z_after),
        tradeoff=tradeoffs(catalogue) if before.exposure else [],
    )


def _outcomes(
    catalogue: Catalogue, model: Model, strategy: str, ks: list[int], seed: int
) -> Iterator[tuple[int, Segregation, float]]:
    """For each k, the graph after a plan with that limit, and the seconds the plan took."""

    def planned(k: int) -> tuple[Segregation, Plan]:
        segregation = Segregation(catalogue.upstream_copy(model))
        return segregation, plan(
            segregation, k=k, strategy=strategy, seed=seed, with_floor=False, assess=False
        )

    if strategy == "demote":
        yield from _demotions(catalogue.upstream_copy(replace(model, reorder=True)), ks)
        return
    if strategy in REPLANNED:
        for k in ks:
            segregation, found = planned(k)
            yield k, segregation, found.seconds
        return
    segregation, found = planned(ks[-1])
    copy = segregation.catalogue
    steps = [[copy.item(name) for name in (s.source, s.removed, s.added)] for s in found.rewirings]
    for source, _, _ in steps:
        copy.set_swaps(source, {})
    for made, k in pairwise([0, *ks]):
        for step in steps[made:k]:
            copy.rewire(*step)
        yield k, segregation, found.seconds


def _demotions(catalogue: Catalogue, ks: list[int]) -> Iterator[tuple[int, Segregation, float]]:
    """For each k, the strongest demotion that changes at most k lists."""
    segregation, draft = Segregation(catalogue), DemotionDraft(catalogue)

    def excess(k: int) -> float:
        return draft.count - k - 0.5

    for k in ks:
        started = time.perf_counter()
        search(draft, partial(excess, k), past=False)
        draft.commit()
        yield k, segregation, time.perf_counter() - started


def _point(segregation: Segregation, k: int, reference: float) -> CurvePoint:
    score, catalogue = segregation.score(top=0, assess=False), segregation.catalogue
    z = math.inf if _openable(segregation) else segregation.max_outside_traps
    return CurvePoint(
        k=k,
        rewirings=catalogue.rewiring_count() + catalogue.reordered_count(),
        max_segregation=score.max_segregation,
        mean_segregation=score.mean_segregation,
        closed_traps=score.closed_traps,
        ratio=z / reference if reference else 1.0,
        least_ndcg=min(catalogue.ndcg_block(catalogue.changed_lists()).tolist(), default=1.0),
    )


def _openable(segregation: Segregation) -> int:
    return sum(obstacle(segregation.transitions, trap) is None for trap in segregation.traps())


def _distribution(strategy: str, before: Floats, after: Floats) -> Distribution:
    # Rounding can leave a z of 1 a hair below the first edge.
    finite = [np.maximum(z[(z > 0) & np.isfinite(z)], 1) for z in (before, after)]
    edges = np.geomspace(1, max(z.max(initial=2.0) for z in finite), BINS + 1)
    return Distribution(
        strategy=strategy,
        edges=edges.tolist(),
        before=np.histogram(finite[0], edges)[0].tolist(),
        after=np.histogram(finite[1], edges)[0].tolist(),
        trapped_before=int(np.isinf(before).sum()),
        trapped_after=int(np.isinf(after).sum()),
    )
