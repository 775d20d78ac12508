"""From a request to a plan."""

import math
import sys
import time
from collections.abc import Callable

import numpy as np

from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Rewiring
from offramp.engine.linalg.compiled import compile_seconds
from offramp.engine.planners import OBJECTIVES, STRATEGIES, baselines
from offramp.engine.planners.greedy import greedy
from offramp.engine.planners.opening import open_traps
from offramp.engine.planners.planning import Planning, Progress
from offramp.engine.planners.shortfall import shortfall
from offramp.engine.planners.smooth.stages import smooth
from offramp.engine.results import Plan, Step
from offramp.engine.scoring.segregation import Segregation

DEFAULT_K = 50
MODEST = 100
"""The most rewirings, besides trap openings, that a plan spends on a budget below the floor."""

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
) -> Plan:
    """Choose rewirings, apply them to the catalogue, and return them in an order it can replay.

    Rewirings that the catalogue already has are kept. Closed traps are opened first.

    Args:
        k: The most rewirings to make, trap openings included. With no budget either, it is the
            number of closed traps plus 50.
        budget: Stop once Z is at most this. A budget below the floor gets at most 100 rewirings
            besides the openings, and a shortfall that says what would help.
        target: Aim at this Z, below the budget, where the floor leaves room for it.
        objective: `max` lowers Z, and `total` the sum of all z.
        deadline: A value of `time.monotonic` at which to return with what there is. One step is
            always made, so calling again always gets further.
        progress: Called with the number of rewirings and Z, as far as it is known.
        with_floor: If false, the floor is found only where the budget looks out of reach.
    """
    started, catalogue = time.perf_counter() - compile_seconds(), segregation.catalogue
    _check(k, budget, target, strategy, objective, seed)
    before, target = segregation.score(), budget if target is None else target
    if k is None:
        k = before.closed_traps + DEFAULT_K if target is None else sys.maxsize
    # Only smooth can tell when more would be in vain. Others stop at a modest number in all.
    spent = 0 if strategy == "smooth" else len(catalogue.rewirings())
    planning = Planning(
        segregation=segregation,
        k=k,
        modest=before.closed_traps + max(MODEST - spent, 0),
        budget=target if budget is None else budget,
        target=target,
        objective=objective,
        deadline=deadline,
        progress=progress,
        rng=np.random.default_rng(seed),
    )
    if with_floor:
        planning.find_floor()
    open_traps(planning)
    if before.harmful_items and not planning.on_target():
        _PLANNERS[strategy](planning)
    missed = None if budget is None else shortfall(planning, budget, strategy)
    return Plan(
        strategy=strategy,
        before=before,
        after=segregation.score(),
        rewirings=[step_of(catalogue, rewiring) for rewiring in planning.made],
        budget=budget,
        floor=planning.floor.value if planning.floor else None,
        shortfall=missed,
        seconds=max(time.perf_counter() - compile_seconds() - started, 0.0),
    )


def step_of(catalogue: Catalogue, rewiring: Rewiring) -> Step:
    """An active rewiring, by id."""
    source, removed, added = catalogue.ids.names(rewiring)
    rank = catalogue.choices(rewiring.source).rank(rewiring.removed)
    ndcg = catalogue.ndcg(rewiring.source)
    return Step(source=source, removed=removed, added=added, rank=rank, ndcg=ndcg)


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
    for name, z in (("budget", budget), ("target", target)):
        if z is not None and not 0 < z < math.inf:
            raise InputError(f"The {name} is {z}, but must be a number of clicks above 0.")
    if budget is not None and target is not None and target > budget:
        raise InputError(f"The target is {target:g}, but must be at most the budget, {budget:g}.")
