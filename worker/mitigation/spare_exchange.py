"""Exchanging spares that have stopped leading away."""

from offramp.connector.store.state import Control
from offramp.engine.planners.spare_choice import better_spares
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation.limits import rate_allowance, spend

REASON = "another spare leads away better"


def exchange_spares(live: LiveGraph, control: Control, now: float, *, for_z: bool = True) -> bool:
    """Above an escape of 1, serve a better spare wherever one is clearly so. Returns if any was.

    An exchange counts as a rewiring for `max_per_hour`.
    """
    catalogue, changed = live.catalogue, {}
    if catalogue.model.escape == 1:
        return False
    left = most = rate_allowance(live, control, now, for_z=for_z).rewirings
    for source, swaps in better_spares(live.segregation, catalogue.all_swaps(), {}).items():
        if (count := len(swaps.items() - catalogue.swaps(source).items())) <= left:
            changed[source], left = swaps, left - count
    if changed:
        catalogue.set_many_swaps(changed)
        live.record(now, REASON)
        spend(control, now, most - left)
    return bool(changed)
