"""Exposure: the harm that a viewer sees in one visit, through neutral items too.

A visit starts at item u with chance s_u, and ends after each item with chance α = 1 / visit length.
With P the click probabilities and c the harm of each item:

    x = c + (1 − α)·P·x        y = s + (1 − α)·Pᵀ·y        exposure = sᵀx = cᵀy

x is the harm seen in a visit that starts at each item, and y how often a visit sees each item.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.linalg.locality import local_order
from offramp.engine.linalg.solver import Solver
from offramp.engine.scoring.transitions import TransitionMatrix

TOLERANCE = 1e-7
"""Of a solve's residual, as a share of the mean of its right-hand side."""


class VisitMatrix(TransitionMatrix):
    """The chain of a whole visit. Every item is one state, whose row is the item's number."""

    def __init__(self, catalogue: Catalogue) -> None:
        super().__init__(catalogue, escape=1)

    @property
    def spares_differ(self) -> bool:
        return True

    def rewards(self) -> Floats:
        return self.catalogue.harm.copy()

    def exits(self, rows: Items, spares: Items) -> Items:
        return spares

    def _read_harm(self) -> Floats:
        return np.ones(len(self.catalogue))

    def _stay(self) -> float:
        return 1 - 1 / self.catalogue.model.visit_length

    def _prepare(self) -> None:
        """Every row leaks, so there is no trap and any order of rows will do."""


class Exposure:
    """The exposure of a catalogue's served lists as they are when this is made."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.transitions = VisitMatrix(catalogue)
        self.harm, self.starts = self.transitions.rewards(), starts_of(catalogue)

    @cached_property
    def views(self) -> Floats:
        """y: how often one visit sees each item."""
        tolerance = TOLERANCE / max(len(self.starts), 1)
        return self._solve(self.starts, tolerance, transposed=True)

    @cached_property
    def values(self) -> Floats:
        """x: the harm seen in a visit that starts at each item."""
        return self._solve(self.harm, TOLERANCE, transposed=False)

    @property
    def total(self) -> float:
        """The harm seen in a visit."""
        return float((self.views * self.harm).sum())

    @property
    def share(self) -> float:
        """The harm seen in a visit, as a share of the items that it sees."""
        return self.total / float(self.views.sum()) if self.total else 0.0

    @property
    def largest_view_share(self) -> float:
        """The share of all views that the most viewed item gets."""
        return float(self.views.max(initial=0.0) / (self.views.sum() or 1.0))

    def by_category(self) -> dict[str, float]:
        """The exposure to each category of harm."""
        catalogue, views = self.catalogue, self.views
        names = catalogue.categories.names()
        return {name: float((views * catalogue.category_harm(name)).sum()) for name in names}

    def relevance_lost(self) -> float:
        """1 − nDCG, averaged over the lists that a visit is shown."""
        changed = self.catalogue.changed_lists()
        lost = (self.views[changed] * (1 - self.catalogue.ndcg_block(changed))).sum()
        return float(lost / self.views.sum()) if lost else 0.0

    def _solve(self, b: Floats, tolerance: float, *, transposed: bool) -> Floats:
        walk, x = self.transitions.walk, np.empty(len(b))
        if (order := local_order(walk)) is None:
            x = Solver(walk).solve(b, tolerance, transposed=transposed)
        else:
            x[order] = Solver(walk.among(order)).solve(b[order], tolerance, transposed=transposed)
        return np.maximum(x, 0)


class Measurement(NamedTuple):
    exposure: float
    share: float
    relevance_lost: float
    values: Floats | None
    """Each item's own exposure, if that was asked for."""


def measure(catalogue: Catalogue, *, values: bool = False) -> Measurement | None:
    """The figures of `Exposure`, or None where it cannot be known."""
    if not exposure_is_known(catalogue):
        return None
    found = Exposure(catalogue)
    each = found.values if values else None
    return Measurement(found.total, found.share, found.relevance_lost(), each)


def total_exposure(catalogue: Catalogue) -> float | None:
    """The harm seen in a visit, or None where it cannot be known."""
    return Exposure(catalogue).total if exposure_is_known(catalogue) else None


def in_graph(catalogue: Catalogue) -> Mask:
    """The items that have a ranking or traffic, or that a ranking names; or all, if none does.

    A label topic that is shared with other sites brings ids that no viewer of this one meets.
    Counted as starts, they would dilute the exposure.
    """
    living, rankings = ~catalogue.deleted, catalogue.rankings
    used = rankings.length[: len(catalogue)] > 0
    if (living & ~used).any():
        used = rankings.reachable(used, np.zeros(len(used), bool))
    if catalogue.traffic is not None:
        used |= catalogue.traffic > 0
    return living & used if (living & used).any() else living


def starts_of(catalogue: Catalogue) -> Floats:
    """The chance that a visit starts at each item: by its traffic, or else equal.

    An item whose traffic is not known counts as one with the least that is known. So a few figures
    alone do not hide the rest of the catalogue.
    """
    starts, traffic = in_graph(catalogue).astype(np.float64), catalogue.traffic
    if traffic is not None and (starts * traffic > 0).any():
        starts *= np.where(np.isnan(traffic), np.nanmin(traffic), traffic) / np.nanmax(traffic)
    return starts / (starts.sum() or 1.0)


def exposure_is_known(catalogue: Catalogue) -> bool:
    """False if most neutral items have no list. Visits would then end early, and look harmless."""
    neutral = (catalogue.harm == 0) & ~catalogue.deleted
    twice_listed = 2 * np.count_nonzero(neutral & (catalogue.rankings.length[: len(neutral)] > 0))
    if twice_listed >= np.count_nonzero(neutral):
        return True  # Known without a pass over the rankings.
    return bool(twice_listed >= np.count_nonzero(neutral & in_graph(catalogue)))


def unmeasured_lists(catalogue: Catalogue) -> int | None:
    """How many lists lack measured clicks, and so go by rank. None if the model uses none."""
    if catalogue.model.clicks != "measured":
        return None
    items, count = np.arange(len(catalogue), dtype=np.int32), 0
    for block in blocks(len(items)):
        listed = catalogue.upstream_block(items[block])[0][:, 0] != NO_ITEM
        count += int(np.count_nonzero(listed & ~catalogue.measured_block(items[block])[1]))
    return count
