"""Why a plan misses its budget, and what would help."""

from dataclasses import replace

import numpy as np

from offramp.engine.arrays import Items, largest
from offramp.engine.graph.blockers import rules_sentence
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners.floors import Floor
from offramp.engine.planners.plan_state import PlanState
from offramp.engine.results import Shortfall
from offramp.engine.scoring.obstacles import obstacle

NAMED = 10
NAMED_IN_MESSAGE = 3


def shortfall(planning: PlanState, budget: float, strategy: str) -> Shortfall | None:
    """Why the budget is missed, or None if it is met."""
    if planning.segregation.max <= budget:
        return None
    if planning.floor_may_matter():
        planning.find_floor()
    if planning.out_of_time() and planning.remaining > 0 and planning.unfinished():
        message = f"The budget of {budget:g} is not met yet: time ran out. Plan again."
        return Shortfall(cause="deadline", message=message, cut_short="deadline")
    planning.find_floor()
    limited = planning.unfinished() and (planning.remaining <= 0 or planning.used_up_k)
    found = _most_lasting_cause(planning, budget, strategy, limited=limited)
    return replace(found, cut_short="limit" if limited else None)


def _most_lasting_cause(
    planning: PlanState, budget: float, strategy: str, *, limited: bool
) -> Shortfall:
    segregation, catalogue = planning.segregation, planning.catalogue
    tau = catalogue.model.tau
    missed = f"The budget of {budget:g} is not met"
    floor = planning.find_floor()
    if floor.closed and (found := _trap(planning, floor, budget)):
        return found
    if floor.outside_traps > budget:
        items = _blocking(planning, floor, budget)
        blocking = catalogue.ids.names(items)
        needed = planning.floors.tau_for(budget, tau)
        remedy = "No τ would do: add" if needed is None else f"Lower τ to {needed:g}, add"
        message = (
            f"The budget of {budget:g} is out of reach: at τ = {tau:g} no plan brings Z below "
            f"{floor.outside_traps:.6g}. The lists of {_some(blocking)} hold it up most."
            f"{rules_sentence(catalogue, items)} {remedy} relevant spares to those rankings, or "
            "raise the budget."
        )
        return Shortfall(cause="floor", message=message, blocking=blocking, tau_needed=needed)
    if limited:
        message = f"{missed} with the {planning.k:,} rewirings allowed. Allow more."
        return Shortfall(cause="limit", message=message)
    remedy = "Roll back earlier rewirings, lower τ" if planning.kept else "Lower τ"
    remedy = remedy if strategy == "smooth" else "Use the smooth strategy, lower τ"
    items = segregation.items[largest(segregation.z * planning.scale, NAMED)]
    message = (
        f"{missed}: no further rewiring that is allowed helps.{rules_sentence(catalogue, items)} "
        f"{remedy} or raise the budget."
    )
    worst = catalogue.ids.names(items)
    return Shortfall(cause="exhausted", message=message, blocking=worst)


def _trap(planning: PlanState, floor: Floor, budget: float) -> Shortfall | None:
    catalogue = planning.catalogue
    transitions = planning.segregation.transitions
    for members in planning.segregation.traps():
        harmful = members[catalogue.harm[members] > 0]
        if floor.doomed[transitions.rows[harmful]].any():
            missing = obstacle(transitions, members) or "every way out leads into a closed trap"
            names = catalogue.ids.names(members[:NAMED])
            message = (
                f"The budget of {budget:g} is out of reach: the trap of "
                f"{_some(names, len(members))} cannot be opened, as {missing}."
            )
            needed = planning.floors.tau_for(budget, catalogue.model.tau)
            return Shortfall(cause="trap", message=message, blocking=names, tau_needed=needed)
    return None


def _blocking(planning: PlanState, floor: Floor, budget: float) -> Items:
    """Where walks from the items above the budget spend their time, even under the best plan."""
    live = planning.segregation.transitions.live
    excess = np.maximum(floor.z - budget, 0) * live
    visits = Solver(floor.walk).solve(excess / excess.max(), 1e-6, transposed=True)
    weights = visits * floor.z * live
    rows = largest(weights, min(NAMED, int((weights > 0.01 * weights.max()).sum())))
    return planning.segregation.items[rows]


def _some(names: list[str], count: int = 0) -> str:
    more = max(count, len(names)) - NAMED_IN_MESSAGE
    return ", ".join(map(repr, names[:NAMED_IN_MESSAGE])) + (
        f" and {more:,} more" if more > 0 else ""
    )
