"""The figures and warnings of a plan, from the lists before it and after it."""

from dataclasses import replace

from offramp.engine.arrays import Floats
from offramp.engine.planners import effects
from offramp.engine.planners.exposure.goal import Outcome
from offramp.engine.planners.request import PlanRequest
from offramp.engine.results import Plan, Score
from offramp.engine.scoring.exposure import Exposure, exposure_is_known, total_exposure
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.scoring.summary import (
    NO_HARMFUL_ITEMS,
    short_visits_warning,
    summarise,
    thin_all_clear,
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
        leaning = effects.at_strong_lean(catalogue)
        self._leaning_before = total_exposure(leaning) if self._with_lean else None

    def finish(self, outcome: Outcome) -> Plan:
        """The plan, as yet without its swaps, its floor and its time."""
        request, catalogue = self._request, self._segregation.catalogue
        after, views = self._score()
        doubts = self._doubts(after) if self._assess else {}
        warnings = [*request.notes, *outcome.warnings, *doubts.values()]
        if request.objective == "exposure" and "short_visits" not in doubts:
            warnings += filter(None, [self._short_visits(after)])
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
            doubts=doubts,
        )
        if self._with_lean:
            found = replace(found, at_lean=effects.lean_figures(catalogue, self._leaning_before))
        if views is not None and self._views is not None:
            found = replace(found, views=effects.view_shifts(catalogue, self._views, views))
        if catalogue.model.reorder:
            found = replace(found, reordering=effects.reordering_of(catalogue, views))
        return found

    def _score(self) -> tuple[Score, Floats | None]:
        """Also each item's views, for a plan that is about them."""
        catalogue = self._segregation.catalogue
        about_views = self._request.objective == "exposure" or catalogue.model.reorder
        wanted = self._assess and about_views and exposure_is_known(catalogue)
        exposure = Exposure(catalogue) if wanted else None
        score = summarise(self._segregation, WORST_ITEMS, assess=self._assess, exposure=exposure)
        return score, None if exposure is None else exposure.views

    def _doubts(self, after: Score) -> dict[str, str]:
        request = self._request
        if not after.harmful_items and (request.budget or request.goal.budget):
            return {"no_harmful_items": NO_HARMFUL_ITEMS}
        found = {
            "thin_all_clear": thin_all_clear(self._segregation, after, request.budget),
            "short_visits": self._short_visits(after) if request.goal.budget else None,
        }
        return {code: message for code, message in found.items() if message}

    def _short_visits(self, after: Score) -> str | None:
        length = self._segregation.catalogue.model.visit_length
        return short_visits_warning(after.exposure, after.exposure_share, length)
