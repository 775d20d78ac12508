"""The figures and warnings of a plan, from the lists before it and after it."""

from collections.abc import Callable
from dataclasses import replace

from offramp.engine.arrays import Floats
from offramp.engine.linalg.threads import in_background
from offramp.engine.planners import effects
from offramp.engine.planners.exposure.goal import Outcome
from offramp.engine.planners.request import PlanRequest
from offramp.engine.results import AtLean, Plan, Score
from offramp.engine.scoring.exposure import Exposure, exposure_is_known
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.scoring.summary import (
    doubts_of,
    short_visits_warning,
    summarise,
)
from offramp.engine.wording import figure

WORST_ITEMS = 10
Z_RISE = 1.1
"""A plan that multiplies Z by more than this gets a warning."""


class PlanReport:
    """Make it before the plan, and call `finish` after. Without `assess` it needs no solve."""

    def __init__(self, segregation: Segregation, request: PlanRequest, *, assess: bool) -> None:
        self._segregation, self._request, self._assess = segregation, request, assess
        catalogue = segregation.catalogue
        self._before, self._views = self._score()
        self._with_lean = assess and catalogue.model.lean == 1
        self._entries = len(catalogue) * catalogue.model.slots
        self._leaning_before: Callable[[], float | None] = lambda: None
        if self._with_lean and exposure_is_known(catalogue):
            # The matrix is read now, so the solve can run while the plan changes the lists.
            leaning = Exposure(effects.at_strong_lean(catalogue))
            self._leaning_before = in_background(lambda: leaning.total, self._entries)

    def finish(self, outcome: Outcome) -> Plan:
        """The plan, as yet without its swaps, its floor and its time."""
        request, catalogue = self._request, self._segregation.catalogue
        at_lean = in_background(self._lean_figures, self._entries)
        after, views = self._score()
        budgets = request.budget, request.goal.budget
        doubts = doubts_of(self._segregation, after, *budgets) if self._assess else {}
        warnings = [*request.notes, *outcome.warnings, *doubts.values()]
        if request.objective == "exposure" and "short_visits" not in doubts:
            visit = after.exposure, after.exposure_share, catalogue.model.visit_length
            warnings += filter(None, [short_visits_warning(*visit)])
        warnings += filter(None, [effects.category_warning(self._before, after)])
        if request.budget is None and after.max_segregation > Z_RISE * self._before.max_segregation:
            z = figure(self._before.max_segregation), figure(after.max_segregation)
            warnings.append("The plan raises Z from {} to {}. Hold it with --budget.".format(*z))
        found = Plan(
            strategy=request.strategy,
            before=self._before,
            after=after,
            rewirings=[],
            budget=request.budget,
            floor=None,
            shortfall=outcome.shortfall,
            seconds=0.0,
            warnings=warnings,
            exposure_budget=request.goal.budget,
            max_relevance_loss=request.goal.max_loss,
            at_lean=at_lean(),
            doubts=doubts,
        )
        if views is not None and self._views is not None:
            found = replace(found, views=effects.view_shifts(catalogue, self._views, views))
        if catalogue.model.reorder:
            found = replace(found, reordering=effects.reordering_of(catalogue, views))
        return found

    def _lean_figures(self) -> AtLean | None:
        if not self._with_lean:
            return None
        return effects.lean_figures(self._segregation.catalogue, self._leaning_before())

    def _score(self) -> tuple[Score, Floats | None]:
        """Also each item's views, for a plan that is about them."""
        catalogue = self._segregation.catalogue
        about_views = self._request.objective == "exposure" or catalogue.model.reorder
        wanted = self._assess and about_views and exposure_is_known(catalogue)
        exposure = Exposure(catalogue) if wanted else None
        score = summarise(self._segregation, WORST_ITEMS, assess=self._assess, exposure=exposure)
        return score, None if exposure is None else exposure.views
