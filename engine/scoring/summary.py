"""A catalogue's scores in a few figures."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from offramp.engine.arrays import largest
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.linalg.threads import in_parallel
from offramp.engine.results import Score
from offramp.engine.scoring.dead_ends import dead_end_warning
from offramp.engine.scoring.exits import describe_exits
from offramp.engine.scoring.exposure import Exposure, exposure_is_known, unmeasured_lists
from offramp.engine.scoring.obstacles import described_trap
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.wording import figure

NAMED_TRAPS = 20
STRICT_ESCAPE = 3
"""The escape that an all-clear is checked against."""
THIN_FACTOR = 3.0
"""An all-clear is thin if Z at the strict escape is more than this many times the budget."""
WHOLE_VISIT = 0.9
"""Visits count as cut short if they see less than this share of the visit length."""
NO_HARMFUL_ITEMS = "The budget is met only because no item is harmful. Check the labels."


def summarise(
    segregation: Segregation, top: int, *, assess: bool, exposure: Exposure | None = None
) -> Score:
    """What `Segregation.score` returns. A caller that needs the views too passes `exposure`."""
    catalogue, values, traps = segregation.catalogue, segregation.values(), segregation.traps()
    harmful = np.flatnonzero(values)
    worst = harmful[largest(values[harmful], top)]
    inside = np.unique(np.concatenate([np.empty(0, np.int32), *traps]))
    in_traps = int(np.count_nonzero(catalogue.harm[inside]))
    score = Score(
        max_segregation=segregation.max,
        mean_segregation=float(values[harmful].mean()) if len(harmful) else 0.0,
        harmful_items=len(harmful),
        unlabelled_items=catalogue.unlabelled(),
        closed_traps=len(traps),
        error_bound=segregation.error_bound,
        worst=[(catalogue.ids[item], float(values[item])) for item in worst],
        traps=[described_trap(segregation.transitions, items) for items in traps[:NAMED_TRAPS]],
        escape=segregation.transitions.escape,
        max_outside_traps=segregation.max_outside_traps if len(harmful) else 0.0,
        items_in_traps=in_traps,
        items_reaching_traps=int(np.count_nonzero(np.isinf(values))) - in_traps if traps else 0,
    )
    if not assess:
        return score

    def exits() -> dict[str, Any]:
        return {"exits": describe_exits(segregation)}

    # Each takes a solve over the whole graph.
    parts: list[Callable[[], dict[str, Any]]] = [
        exits,
        partial(_exposure_figures, catalogue, exposure),
    ]
    first, second = in_parallel(lambda part: part(), parts, segregation.walk.weights.size)
    return replace(score, unmeasured_lists=unmeasured_lists(catalogue), **first, **second)


def _exposure_figures(catalogue: Catalogue, exposure: Exposure | None) -> dict[str, Any]:
    if not exposure_is_known(catalogue):
        return {}
    exposure = exposure or Exposure(catalogue)
    return {
        "exposure": exposure.total,
        "exposure_share": exposure.share,
        "largest_view_share": exposure.largest_view_share,
        "relevance_lost": exposure.relevance_lost(),
        "exposure_by_category": exposure.by_category(),
    }


def strict_max(segregation: Segregation) -> float:
    """Z at the strict escape, or at the model's own if that is no lower."""
    if segregation.transitions.escape >= STRICT_ESCAPE or segregation.transitions.traps:
        return segregation.max
    return Segregation(segregation.catalogue, escape=STRICT_ESCAPE).max


def doubts_of(
    segregation: Segregation, score: Score, budget: float | None, exposure_budget: float | None
) -> dict[str, str]:
    """The reasons to doubt that a score is within its budgets, by a code for each."""
    length = segregation.catalogue.model.visit_length
    thin = thin_all_clear(segregation, score, budget) if score.harmful_items else None
    return doubts_given(thin, score, length, budget, exposure_budget)


def doubts_given(
    thin: str | None,
    score: Score,
    visit_length: float,
    budget: float | None,
    exposure_budget: float | None,
) -> dict[str, str]:
    """`doubts_of`, for a caller that has found its own `thin_all_clear`."""
    if not score.harmful_items and (budget or exposure_budget):
        return {"no_harmful_items": NO_HARMFUL_ITEMS}
    short = short_visits_warning(score.exposure, score.exposure_share, visit_length)
    found = {"thin_all_clear": thin, "short_visits": short if exposure_budget else None}
    return {code: message for code, message in found.items() if message}


def thin_all_clear(segregation: Segregation, score: Score, budget: float | None) -> str | None:
    """A warning, if Z meets the budget but that may not help a viewer, or may not be true."""
    if cut := dead_end_warning(segregation, budget):
        return cut
    if budget is None or segregation.max > budget:
        return None
    listless_share = score.exits.listless_share if score.exits else 0.0
    unknown = unknown_exits_warning(listless_share, score.escape)
    return thin_warning(strict_max(segregation), budget) or unknown


def unknown_exits_warning(listless_share: float, escape: int) -> str | None:
    """A warning for a budget that is met, if the escape means little as the exits have no lists."""
    if escape == 1 or listless_share <= 0.5:
        return None
    return (
        "The budget is met, but most of the way out ends at items with no list, so it is not "
        "known whether viewers stay out. Give the rankings of neutral items too."
    )


def thin_warning(strict: float, budget: float) -> str | None:
    """A warning for a budget that is met, if `strict_max` is far above it, or is 0."""
    if strict == 0:
        return NO_HARMFUL_ITEMS
    if strict <= THIN_FACTOR * budget:
        return None
    return (
        f"The budget is met, but viewers who leave soon come back: at escape {STRICT_ESCAPE}, Z is "
        f"{figure(strict)}. Use --escape {STRICT_ESCAPE}, so that exits have to lead away."
    )


def short_visits_warning(exposure: float | None, share: float | None, length: float) -> str | None:
    """A warning, if exposure is low partly because visits end early, at items with no list."""
    if not (exposure and share) or exposure / share >= WHOLE_VISIT * length:
        return None
    return (
        "Many visits end early, at an item with no list, so the true exposure is higher than "
        "stated. Give the rankings of those items too."
    )
