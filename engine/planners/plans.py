"""From a request to a plan."""

import math
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Rewiring
from offramp.engine.linalg.compiled import compile_seconds
from offramp.engine.planners import baselines
from offramp.engine.planners.exposure.goal import Outcome
from offramp.engine.planners.exposure.reordering import Reorderer
from offramp.engine.planners.exposure.stages import lower_exposure
from offramp.engine.planners.greedy import greedy
from offramp.engine.planners.plan_state import PlanState, Progress
from offramp.engine.planners.report import PlanReport
from offramp.engine.planners.request import PlanRequest
from offramp.engine.planners.revision import revise_lists
from offramp.engine.planners.shortfall import shortfall
from offramp.engine.planners.smooth.stages import smooth
from offramp.engine.planners.spare_choice import better_spares
from offramp.engine.planners.traps import open_traps
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.policy import Policy
from offramp.engine.results import Plan, Step
from offramp.engine.scoring.segregation import Segregation

DEFAULT_K = 50
MOST_REVISIONS = 30

_PLANNERS: dict[str, Callable[[PlanState], None]] = {
    "smooth": smooth,
    "greedy": greedy,
    "top-delta": baselines.top_delta,
    "top-z": baselines.top_z,
    "random": baselines.random,
    "repbublik": baselines.repbublik,
}


def plan(
    segregation: Segregation,
    policy: Policy | None = None,
    *,
    k: int | None = None,
    budget: float | None = None,
    target: float | None = None,
    strategy: str | None = None,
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

    Rewirings that the catalogue already has are kept. Closed traps are opened first, and then come
    the budget for Z, the cap on relevance and exposure. Where the model reorders, all lists are
    ordered anew, and the result has `reordering` in place of `rewirings`.

    Args:
        policy: Gives the budgets, the cap and the strategy where no keyword does, and its guard.
        k: The most rewirings to make, trap openings included. With no budget either, it is the
            number of closed traps plus 50. It does not apply to reordering.
        budget: Stop once Z is at most this. If it is below the floor, each item that can meet it
            still does, the others end near their own floor, and a shortfall says what would help.
        target: Aim at this z, below the budget, for each item whose floor leaves room for it.
        strategy: By default `smooth`. `demote` is the baseline for reordering.
        objective: `max` lowers Z, `total` the sum of all z, and `exposure` the harm seen in a
            visit. That one first opens the traps, and meets the budget if there is one.
        deadline: A value of `time.monotonic` at which to return with what there is. One step is
            always made, so calling again always gets further. Reordering always finishes Z.
        progress: Called with the number of swaps and Z, as far as it is known.
        with_floor: If false, the floor is found only where the budget looks out of reach.
        revise: Also change earlier rewirings where they stand in the way of the budget. Those that
            this undoes are not in the result.
        assess: If false, the scores lack exposure and the exits, and no doubt is looked for.
        exposure_budget: Lower exposure to this, losing as little relevance as k allows.
        exposure_target: Aim at this exposure, below its budget.
        max_relevance_loss: Lower exposure as far as this loss of relevance allows. Like
            `exposure_budget`, it implies the objective `exposure`.
    """
    started, catalogue = time.perf_counter() - compile_seconds(), segregation.catalogue
    request = PlanRequest.of(
        policy,
        reorder=catalogue.model.reorder,
        k=k,
        budget=budget,
        target=target,
        strategy=strategy,
        objective=objective,
        seed=seed,
        exposure_budget=exposure_budget,
        exposure_target=exposure_target,
        max_relevance_loss=max_relevance_loss,
    )
    request.check_against(catalogue)
    if policy is not None:
        _adopt(catalogue, policy)
    report = PlanReport(segregation, request, assess=assess)
    if catalogue.model.reorder:
        found = report.finish(_reorder(segregation, request, deadline))
    else:
        planning = _planning(segregation, request, deadline, progress)
        if with_floor or (planning.floor_may_matter() and segregation.last_floor < math.inf):
            planning.start_floor()
        found = replace(
            report.finish(_swap(planning, request, revise=revise)),
            rewirings=steps_of(catalogue, planning.made),
            floor=planning.floor.value if planning.floor else None,
        )
    return replace(found, seconds=max(time.perf_counter() - compile_seconds() - started, 0.0))


def _adopt(catalogue: Catalogue, policy: Policy) -> None:
    if policy.model != catalogue.model:
        raise InputError(
            "The policy has another model than the catalogue. Read the graph under policy.model, "
            "or plan on catalogue.upstream_copy(policy.model)."
        )
    if policy.guard != catalogue.guard:
        if catalogue.guard != Guard():
            raise InputError(
                "The policy has other protections or rules than the catalogue. Call "
                "catalogue.protect(policy.guard) if the policy's are to count."
            )
        catalogue.protect(policy.guard)


def _reorder(segregation: Segregation, request: PlanRequest, deadline: float | None) -> Outcome:
    if not segregation.catalogue.living():
        return Outcome(None, [])
    reorderer = Reorderer(
        segregation=segregation,
        goal=request.goal,
        budget=request.budget,
        target=request.target,
        late=lambda: deadline is not None and time.monotonic() >= deadline,
    )
    return reorderer.by_demotion() if request.strategy == "demote" else reorderer.by_penalties()


def _planning(
    segregation: Segregation,
    request: PlanRequest,
    deadline: float | None,
    progress: Progress | None,
) -> PlanState:
    k, bounded = request.k, request.goal or request.target is not None
    if k is None:
        k = sys.maxsize if bounded else len(segregation.transitions.traps) + DEFAULT_K
    return PlanState(
        segregation=segregation,
        k=k,
        budget=request.target if request.budget is None else request.budget,
        target=request.target,
        objective="max" if request.objective == "exposure" else request.objective,
        deadline=deadline,
        progress=progress,
        rng=np.random.default_rng(request.seed),
    )


def _swap(planning: PlanState, request: PlanRequest, *, revise: bool) -> Outcome:
    """Swap for Z, and then for exposure."""
    harmful, for_exposure = planning.catalogue.harmful(), request.objective == "exposure"
    outcome, strategy = Outcome(None, []), request.strategy
    if harmful and (not for_exposure or request.target is not None):
        _lower(planning, strategy, revise=revise)
    if harmful and for_exposure:
        open_traps(planning)
        if planning.k == sys.maxsize and not request.goal:
            planning.k = len(planning.made) + DEFAULT_K
        outcome = lower_exposure(planning, request.goal, greedy=strategy == "greedy")
    missed = None if request.budget is None else shortfall(planning, request.budget, strategy)
    return outcome.after(missed)


def _lower(planning: PlanState, strategy: str, *, revise: bool) -> None:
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
