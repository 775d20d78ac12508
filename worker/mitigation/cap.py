"""Under `max_active`: keeping the rewirings that do most. The budget for Z comes first."""

from collections.abc import Callable, Container

from offramp.engine.graph.lists import Rewiring
from offramp.engine.planners.exposure.giving_back import give_back_least_useful
from offramp.engine.planners.trimming import Breach, trim
from offramp.engine.scoring.exposure import exposure_is_known, total_exposure
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.mitigation.budgets import Budgets

_FEWEST_TRIED = 8
_WORTH_A_CHANGE = 0.995
"""For exposure's sake, rewirings are displaced only if that brings it below this share."""


def keep_to(
    segregation: Segregation, cap: int, budgets: Budgets, favoured: Container[Rewiring] = ()
) -> None:
    """Give back the least useful rewirings, until no more than `cap` are active."""
    catalogue = segregation.catalogue
    surplus = catalogue.rewiring_count() - cap
    if surplus > 0 and budgets.exposure is not None and exposure_is_known(catalogue):
        give_back_least_useful(catalogue, surplus, budgets.undo_for_z(segregation))
    trim(segregation, cap, budgets.highest_z, favoured)


def displace(
    segregation: Segregation, budgets: Budgets, cap: int, most: int, plan: Callable[[int], object]
) -> bool:
    """Plan up to `most` rewirings beyond the cap, then give back the least useful of all.

    That is kept only if it leaves a smaller breach. Returns whether it was.
    """
    catalogue = segregation.catalogue

    def exposure() -> float:
        return (total_exposure(catalogue) or 0.0) if budgets.exposure else 0.0

    swaps, active = catalogue.all_swaps(), set(catalogue.rewirings())
    before, exposure_before = Breach.of(segregation, budgets.highest_z), exposure()
    plan(min(most, max(cap // 4, _FEWEST_TRIED)))
    keep_to(segregation, cap, budgets, favoured=active)
    after = Breach.of(segregation, budgets.highest_z)
    if after < before._replace(excess=before.excess * (1 - 1e-4)) or (
        after <= before and exposure() < _WORTH_A_CHANGE * exposure_before
    ):
        return True
    catalogue.restore(swaps)
    return False
