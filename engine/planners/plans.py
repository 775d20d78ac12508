"""From a request to a plan."""

import importlib
import math
import sys
import time

import numpy as np

from offramp.engine.errors import InputError
from offramp.engine.planners import OBJECTIVES, STRATEGIES
from offramp.engine.planners.floors import find_floor
from offramp.engine.planners.opening import open_traps
from offramp.engine.planners.planning import Planning, Progress
from offramp.engine.results import Plan, Shortfall, Step
from offramp.engine.segregation import Segregation

DEFAULT_K = 50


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
    started, catalogue = time.perf_counter(), segregation.catalogue
    if strategy not in STRATEGIES or objective not in OBJECTIVES:
        raise InputError(f"Unknown strategy {strategy!r} or objective {objective!r}.")
    before = segregation.score()
    target = budget if target is None else target
    floor = find_floor(segregation, catalogue.model.tau) if with_floor else None
    hopeless = floor is not None and budget is not None and floor.outside_traps > budget
    if k is None:
        k = DEFAULT_K + before.closed_traps if target is None or hopeless else sys.maxsize
    planning = Planning(
        segregation=segregation,
        k=k,
        target=target,
        objective=objective,
        deadline=deadline,
        progress=progress,
        rng=np.random.default_rng(seed),
    )
    open_traps(planning)
    module = strategy if strategy in ("smooth", "greedy") else "baselines"
    run = getattr(
        importlib.import_module(f"offramp.engine.planners.{module}"), strategy.replace("-", "_")
    )
    run(planning)
    after, shortfall = segregation.score(), None
    if budget is not None and after.max_segregation > budget:
        cause = "exhausted"
        if planning.remaining <= 0:
            cause = "limit"
        if planning.late():
            cause = "deadline"
        if hopeless:
            cause = "floor"
        if any(trap.missing for trap in after.traps) and not math.isfinite(after.max_segregation):
            cause = "trap"
        shortfall = Shortfall(cause=cause, message=f"The budget is not met: {cause}.")
    ids = catalogue.ids
    steps = [
        Step(
            source=ids[u],
            removed=ids[v],
            added=ids[w],
            rank=catalogue.choices(u).rank(v),
            ndcg=catalogue.ndcg(u),
        )
        for u, v, w in planning.made
    ]
    return Plan(
        strategy=strategy,
        before=before,
        after=after,
        rewirings=steps,
        budget=budget,
        floor=floor.value if floor else None,
        shortfall=shortfall,
        seconds=time.perf_counter() - started,
    )
