"""From a request to a plan."""

import math
import sys
import time
from collections.abc import Callable, Iterable

import numpy as np

from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Rewiring
from offramp.engine.linalg.compiled import compile_seconds
from offramp.engine.planners import OBJECTIVES, STRATEGIES, baselines
from offramp.engine.planners.exposure.stages import ExposureGoal, Outcome, lower_exposure
from offramp.engine.planners.greedy import greedy
from offramp.engine.planners.opening import open_traps
from offramp.engine.planners.planning import Planning, Progress
from offramp.engine.planners.revising import revise_lists
from offramp.engine.planners.shortfall import shortfall
from offramp.engine.planners.smooth.stages import smooth
from offramp.engine.planners.spare_choice import better_spares
from offramp.engine.results import Plan, Step
from offramp.engine.scoring.exposure import exposure_is_known
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.scoring.summary import short_visits_warning, thin_all_clear
from offramp.engine.wording import UNKNOWN_EXPOSURE

DEFAULT_K = 50
MOST_REVISIONS = 30

_PLANNERS: dict[str, Callable[[Planning], None]] = {
    "smooth": smooth,
    "greedy": greedy,
    "top-delta": baselines.top_delta,
    "top-z": baselines.top_z,
    "random": baselines.random,
    "repbublik": baselines.repbublik,
}


def plan(
    segregation: Segregation,
    *,
    k: int | None = None,
    budget: float | None = None,
    target: float | None = None,
    strategy: str = "smooth",
    objective: str = "max",
    deadline: float | None = None,
    progress: Progress | None = None,
    seed: int = 0,
    with_floor: bool = True,
    revise: bool = False,
    assess: bool = True,
    exposure_budget: float | None = None,
    exposure_target: float | None = None,
    max_relevance_loss: float | None = None,
) -> Plan:
    """Choose rewirings, apply them to the catalogue, and return them in an order it can replay.

    Rewirings that the catalogue already has are kept. Closed traps are opened first.

    Args:
        k: The most rewirings to make, trap openings included. With no budget either, it is the
            number of closed traps plus 50.
        budget: Stop once Z is at most this. If it is below the floor, each item that can meet it
            still does, the others end near their own floor, and a shortfall says what would help.
        target: Aim at this z, below the budget, for each item whose floor leaves room for it.
        objective: `max` lowers Z, `total` the sum of all z, and `exposure` the harm seen in a
            visit. That one first opens the traps, and meets the budget if there is one.
        deadline: A value of `time.monotonic` at which to return with what there is. One step is
            always made, so calling again always gets further.
        progress: Called with the number of rewirings and Z, as far as it is known.
        with_floor: If false, the floor is found only where the budget looks out of reach.
        revise: Also change earlier rewirings where they stand in the way of the budget. Those that
            this undoes are not in the result.
        assess: If false, the scores lack exposure and the exits, and no warning is looked for.
        exposure_budget: Lower exposure to this, losing as little relevance as k allows.
        exposure_target: Aim at this exposure, below its budget.
        max_relevance_loss: Lower exposure as far as this loss of relevance allows. Like
            `exposure_budget`, it implies the objective `exposure`.
    """
    started, catalogue = time.perf_counter() - compile_seconds(), segregation.catalogue
    goal = ExposureGoal(
        budget=exposure_budget,
        target=exposure_target or exposure_budget,
        max_loss=max_relevance_loss,
    )
    has_goal = exposure_budget is not None or max_relevance_loss is not None
    objective = "exposure" if has_goal and objective == "max" else objective
    _check(k, budget, target, strategy, objective, seed)
    _check_exposure(catalogue, goal, strategy, objective)
    before, target = segregation.score(assess=assess), budget if target is None else target
    if k is None:
        k = sys.maxsize if has_goal or target is not None else before.closed_traps + DEFAULT_K
    planning = Planning(
        segregation=segregation,
        k=k,
        budget=target if budget is None else budget,
        target=target,
        objective="max" if objective == "exposure" else objective,
        deadline=deadline,
        progress=progress,
        rng=np.random.default_rng(seed),
    )
    if with_floor or (planning.floor_may_matter() and segregation.last_floor < math.inf):
        planning.find_floor()
    if before.harmful_items and (objective != "exposure" or target is not None):
        _lower(planning, strategy, revise=revise)
    outcome = Outcome(None, [])
    if before.harmful_items and objective == "exposure":
        open_traps(planning)
        if planning.k == sys.maxsize and not has_goal:
            planning.k = len(planning.made) + DEFAULT_K
        outcome = lower_exposure(planning, goal, greedy=strategy == "greedy")
    missed = None if budget is None else shortfall(planning, budget, strategy)
    if also := outcome.shortfall:
        missed = missed.joined(also) if missed else also
    after, warnings = segregation.score(assess=assess), list(outcome.warnings)
    if assess and (thin := thin_all_clear(segregation, after, budget)):
        warnings.append(thin)
    visits = after.exposure, after.exposure_share, catalogue.model.visit_length
    if objective == "exposure" and (short := short_visits_warning(*visits)):
        warnings.append(short)
    return Plan(
        strategy=strategy,
        before=before,
        after=after,
        rewirings=steps_of(catalogue, planning.made),
        budget=budget,
        floor=planning.floor.value if planning.floor else None,
        shortfall=missed,
        seconds=max(time.perf_counter() - compile_seconds() - started, 0.0),
        warnings=warnings,
        exposure_budget=exposure_budget,
    )


def _lower(planning: Planning, strategy: str, *, revise: bool) -> None:
    """Open the traps and run a strategy. With `revise`, go on until nothing more can be done."""
    for revision in range(MOST_REVISIONS):
        open_traps(planning)
        if not planning.on_target():
            _PLANNERS["smooth" if revision else strategy](planning)
        missed = planning.segregation.max > (planning.budget or math.inf)
        if not (revise and missed) or planning.remaining <= 0 or planning.out_of_time():
            break
        if not revise_lists(planning) and (revision or strategy == "smooth"):
            break
    if strategy == "smooth" and not planning.segregation.transitions.spares_differ:
        planning.replace(better_spares(planning.segregation, planning.lists(), planning.kept))


def steps_of(catalogue: Catalogue, rewirings: Iterable[Rewiring]) -> list[Step]:
    """Active rewirings, by id."""
    steps, ids, last = [], catalogue.ids, None
    for source, removed, added in rewirings:
        if source != last:
            choices, name, last = catalogue.choices(source), ids[source], source
            ndcg = choices.ndcg(catalogue.swaps(source))
        steps.append(
            Step(
                source=name,
                removed=ids[removed],
                added=ids[added],
                rank=choices.rank(removed),
                ndcg=ndcg,
                unlabelled=math.isnan(catalogue.labels[added]),
            )
        )
    return steps


def check_budget(z: float | None, name: str = "budget") -> None:
    if z is not None and not 0 < z < math.inf:
        raise InputError(f"The {name} is {z}, but must be a number of clicks above 0.")


def _check(
    k: int | None,
    budget: float | None,
    target: float | None,
    strategy: str,
    objective: str,
    seed: int,
) -> None:
    for name, word, known in (
        ("strategy", strategy, STRATEGIES),
        ("objective", objective, OBJECTIVES),
    ):
        if word not in known:
            raise InputError(f"The {name} is {word!r}, but must be one of {', '.join(known)}.")
    if objective == "total" and strategy != "smooth":
        raise InputError(f"The strategy {strategy} has no total objective. Use smooth for it.")
    for name, count in (("k", k), ("The seed", seed)):
        if count is not None and count < 0:
            raise InputError(f"{name} is {count}, but must be 0 or more.")
    check_budget(budget)
    check_budget(target, "target")
    if budget is not None and target is not None and target > budget:
        raise InputError(f"The target is {target:g}, but must be at most the budget, {budget:g}.")


def _check_exposure(
    catalogue: Catalogue, goal: ExposureGoal, strategy: str, objective: str
) -> None:
    if objective != "exposure":
        if goal != ExposureGoal():
            raise InputError(
                f"The objective {objective} takes no limit on exposure or relevance. "
                "Use --objective exposure."
            )
        return
    if strategy not in ("smooth", "greedy"):
        raise InputError(f"The strategy {strategy} has no exposure objective. Use smooth for it.")
    if goal.budget is not None and not 0 < goal.budget < math.inf:
        raise InputError(f"The exposure budget is {goal.budget}, but must be a number above 0.")
    if goal.max_loss is not None and not 0 <= goal.max_loss < 1:
        raise InputError(
            f"The most relevance to lose is {goal.max_loss}, but must be a share from 0 to "
            "below 1, such as 0.006 for 0.6 %."
        )
    if not exposure_is_known(catalogue):
        raise InputError(UNKNOWN_EXPOSURE)
