"""Exchanging spares that have stopped leading away."""

from offramp.engine.planners.spare_choice import better_spares
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation.limits import rate_allowance, spend

REASON = "another spare leads away better"


def exchange_spares(workspace: Workspace, now: float) -> bool:
    """Above an escape of 1, serve a better spare wherever one is clearly so. Returns if any was.

    An exchange counts as a rewiring for `max_per_hour`.
    """
    catalogue, changed = workspace.catalogue, {}
    if catalogue.model.escape == 1:
        return False
    left = most = rate_allowance(workspace, now).rewirings
    for source, swaps in better_spares(workspace.segregation, catalogue.all_swaps(), {}).items():
        if (count := len(swaps.items() - catalogue.swaps(source).items())) <= left:
            changed[source], left = swaps, left - count
    if changed:
        catalogue.set_many_swaps(changed)
        workspace.record(now, REASON)
        spend(workspace.state, now, most - left)
    return bool(changed)
