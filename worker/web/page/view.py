"""All that the saved report shows, as plain data."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.store.records import Change, Point
from offramp.connector.store.state import Doubt, Proposal
from offramp.engine.analysis.gains import Gain
from offramp.engine.analysis.review import Suspect
from offramp.engine.analysis.simulated_checks import Check
from offramp.engine.arrays import Floats, largest
from offramp.engine.policy.model import Model
from offramp.engine.results import Score, budgets_met
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.graph.rewirings import STAND_IN
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.clearance import Clearance
from offramp.worker.monitoring.doubts import NO_HARMFUL_ITEMS
from offramp.worker.web.page.trap import Named, TrapView, worst_trap
from offramp.worker.web.page.wording import Badge, verdict

WORST = 10
CHANGES = 15
ALERTS = 20
BINS = 30
ORDERS = 3

Source = Literal["live", "replay", "plan"]
"""A point's `at` is a time, a count of batches, or a count of rewirings."""


@dataclass(frozen=True)
class ScoreBins:
    """How many harmful items have each z, in bins of equal ratio from 1 to `top`."""

    top: float
    counts: tuple[int, ...]
    infinite: int

    @staticmethod
    def of(z: Floats, top: float) -> "ScoreBins":
        finite = z[(z > 0) & (z < math.inf)]
        bins = (np.log(finite) * (BINS / math.log(top))).astype(np.intp).clip(0, BINS - 1)
        counts = np.bincount(bins, minlength=BINS).tolist()
        return ScoreBins(top, tuple(counts), int(np.isinf(z).sum()))


@dataclass(frozen=True)
class Worst:
    item: Named
    segregation: float
    rewirings: int


@dataclass(frozen=True)
class ChangeRow:
    change: Change
    source: Named
    removed: Named
    added: Named


@dataclass(frozen=True)
class ShownOrder:
    """A reordered list."""

    source: Named
    before: tuple[Named, ...]
    after: tuple[Named, ...]
    harmful: frozenset[str]

    @staticmethod
    def of(graph: Graph, item: int) -> "ShownOrder":
        catalogue = graph.catalogue
        before, after = list(catalogue.choices(item).upstream), catalogue.order(item) or []
        harmful = catalogue.ids.names(entry for entry in {*before, *after} if catalogue.harm[entry])
        named = (tuple(Named.of(graph, entry) for entry in part) for part in (before, after))
        return ShownOrder(Named.of(graph, item), next(named), next(named), frozenset(harmful))


@dataclass(frozen=True, kw_only=True)
class View:
    name: str
    source: Source
    mode: str | None
    paused: bool
    budget: float | None
    exposure_budget: float | None
    exposure_at: float | None
    exposure_before: float | None
    model: Model
    note: str | None
    doubts: Sequence[Doubt]
    proposal: Proposal | None
    items: int
    score: Score
    active_rewirings: int
    reordered_lists: int
    orders: tuple[ShownOrder, ...]
    points: tuple[Point, ...]
    distribution: ScoreBins
    distribution_before: ScoreBins | None
    worst: tuple[Worst, ...]
    trap: TrapView | None
    changes: tuple[ChangeRow, ...]
    alerts: tuple[Alert, ...]
    """The newest that fired, those still open first."""
    resolved: frozenset[str]
    """The incidents that have ended."""
    open_alerts: int
    suspects: tuple[tuple[Named, Suspect], ...]
    gains: Sequence[Gain] = ()
    checks: Sequence[Check] = ()
    """These two are the demo's."""

    def budget_met(self) -> bool | None:
        z, exposure = self.score.max_segregation, self.score.exposure
        return budgets_met(z, self.budget, exposure, self.exposure_budget)

    def verdict(self) -> Badge:
        found = Clearance(self.budget_met(), self.doubts)
        return verdict(found, self.exposure_budget, self.score.exposure_share)


def snapshot(
    graph: Graph,
    segregation: Segregation,
    *,
    name: str,
    budget: float | None,
    points: Iterable[Point],
    changes: Iterable[Change],
    alerts: Iterable[Alert],
    mode: str | None = None,
    paused: bool = False,
    source: Source = "live",
    before: Floats | None = None,
    note: str | None = None,
    doubts: Iterable[Doubt] = (),
    proposal: Proposal | None = None,
    score: Score | None = None,
    suspects: Sequence[Suspect] = (),
    exposure_budget: float | None = None,
    exposure_at: float | None = None,
    exposure_before: float | None = None,
) -> View:
    """`alerts` are the open ones, or all that fired and resolved. `before` is z before a plan.

    `score` is the present one with `WORST` items, if the caller has its costly figures already.
    """
    catalogue, z = graph.catalogue, segregation.values()
    both = z if before is None else np.concatenate([z, before])
    top = max(float(both[both < math.inf].max(initial=0)), 10.0)
    if budget is not None and budget <= top * 100:
        top = max(top, budget * 1.2)

    def named(name: str) -> Named:
        item = catalogue.ids.find(name)
        return Named(name, None) if item is None else Named.of(graph, item)

    alerts = list(alerts)
    resolved = frozenset(alert.incident for alert in alerts if alert.status == "resolved")
    fired = [alert for alert in alerts if alert.status == "firing"]
    fired.sort(key=lambda alert: (alert.incident in resolved, -alert.at))
    # Refreshes swap one spare for another all day, which would crowd out every decision.
    decisions = (change for change in changes if change.reason != STAND_IN)
    shown = sorted(decisions, key=lambda change: change.at, reverse=source != "plan")[:CHANGES]
    traps = segregation.traps()
    # Among infinite scores, a trap's own items say more than those that only lead into it.
    worst = dict.fromkeys(int(i) for items in (*traps, largest(z, WORST)) for i in items[:WORST])
    reordered = np.flatnonzero(catalogue.reordered)
    sample = reordered[np.argsort(-z[reordered], kind="stable")[:ORDERS]].tolist()
    return View(
        name=name,
        source=source,
        mode=mode,
        paused=paused,
        budget=budget,
        exposure_budget=exposure_budget,
        exposure_at=exposure_at,
        exposure_before=exposure_before,
        model=catalogue.model,
        note=note,
        doubts=tuple(dict.fromkeys([*doubts, *([] if z.any() else [NO_HARMFUL_ITEMS])])),
        proposal=proposal,
        items=len(catalogue) - int(catalogue.deleted.sum()),
        score=score or segregation.score(WORST),
        active_rewirings=len(catalogue.rewirings()),
        reordered_lists=len(reordered),
        orders=tuple(ShownOrder.of(graph, item) for item in sample),
        points=tuple(sorted(points, key=lambda point: point.at)),
        distribution=ScoreBins.of(z, top),
        distribution_before=None if before is None else ScoreBins.of(before, top),
        worst=tuple(
            Worst(Named.of(graph, item), float(z[item]), len(catalogue.swaps(item)))
            for item in list(worst)[:WORST]
            if z[item] > 0
        ),
        trap=worst_trap(graph, z, traps),
        changes=tuple(
            ChangeRow(c, named(c.source), named(c.removed), named(c.added)) for c in shown
        ),
        alerts=tuple(fired[:ALERTS]),
        resolved=resolved,
        suspects=tuple((named(suspect.id), suspect) for suspect in suspects[:WORST]),
        open_alerts=sum(alert.incident not in resolved for alert in fired),
    )
