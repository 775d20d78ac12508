"""Why a plan over all blocks misses its budget, as far as that is known."""

from offramp.connector.spark.planning.passes import Planned
from offramp.engine.results import Score, Shortfall
from offramp.engine.wording import listed


def shortfall(planned: Planned, after: Score, budget: float) -> Shortfall | None:
    """None if the budget is met. The floor of the whole graph is not known, so it is not blamed."""
    if after.max_segregation <= budget:
        return None
    if planned.proof and (planned.proof.cause == "trap" or not after.traps):
        return planned.proof
    missed = f"The budget of {budget:g} is not met"
    if after.traps:
        trap = next((trap for trap in after.traps if trap.missing), after.traps[0])
        missing = trap.missing or "every way out leads into a closed trap"
        names = listed(map(repr, trap.items), 3)
        message = f"{missed}: the trap of {names} cannot be opened, as {missing}."
        return Shortfall(cause="trap", message=message, blocking=trap.items)
    message = (
        f"{missed}: no rewiring that helps further was found in the regions around the worst "
        "items. Raise part_items, lower τ or raise the budget."
    )
    worst = [name for name, z in after.worst if z > budget]
    return Shortfall(cause="exhausted", message=message, blocking=worst)
