"""Under `max_active`: moving the rewirings that are allowed to where they do most."""

from collections.abc import Callable

from offramp.engine.planners.trimming import Breach, trim
from offramp.engine.scoring.segregation import Segregation

_FEWEST_TRIED = 8


def displace(
    segregation: Segregation, budget: float, cap: int, most: int, plan: Callable[[int], object]
) -> bool:
    """Plan up to `most` rewirings beyond the cap, then give back the least useful of all.

    That is kept only if it leaves a smaller breach. Returns whether it was.
    """
    catalogue = segregation.catalogue
    swaps, active, before = (
        catalogue.all_swaps(),
        catalogue.rewirings(),
        Breach.of(segregation, budget),
    )
    plan(min(most, max(cap // 4, _FEWEST_TRIED)))
    trim(segregation, cap, budget, favoured=set(active))
    if Breach.of(segregation, budget) < before._replace(excess=before.excess * (1 - 1e-4)):
        return True
    catalogue.restore(swaps)
    return False
