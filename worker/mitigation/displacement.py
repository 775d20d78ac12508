"""Under `max_active`: keeping the swaps that do most. Those for Z come first."""

from collections.abc import Callable, Container

from offramp.engine.graph.lists import Rewiring
from offramp.engine.planners.cap import Breach, trim
from offramp.engine.planners.exposure.giving_back import give_back_least_useful
from offramp.engine.scoring.exposure import exposure_is_known
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.mitigation.budgets import Budgets

_FEWEST_TRIED = 8


def keep_to(
    segregation: Segregation, most: int, budgets: Budgets, favoured: Container[Rewiring] = ()
) -> None:
    """Give back the least useful rewirings, until no more than `most` are active."""
    catalogue = segregation.catalogue
    surplus = catalogue.rewiring_count() - most
    if surplus > 0 and budgets.lower_exposure and exposure_is_known(catalogue):
        give_back_least_useful(catalogue, surplus, budgets.undo_for_z(segregation))
    trim(segregation, most, budgets.highest_z, favoured)


def displace(
    segregation: Segregation, budgets: Budgets, most: int, new: int, plan: Callable[[int], object]
) -> bool:
    """Plan up to `new` rewirings for Z beyond `most`, then give back the least useful of all.

    That is kept only if it leaves a smaller breach. Returns whether it was.
    """
    catalogue = segregation.catalogue
    swaps, active = catalogue.all_swaps(), set(catalogue.rewirings())
    before = Breach.of(segregation, budgets.highest_z)
    plan(min(new, max(most // 4, _FEWEST_TRIED)))
    keep_to(segregation, most, budgets, favoured=active)
    after = Breach.of(segregation, budgets.highest_z)
    if after < before._replace(excess=before.excess * (1 - 1e-4)):
        return True
    catalogue.restore(swaps)
    return False
