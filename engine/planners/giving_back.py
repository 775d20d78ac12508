"""Undoing the rewirings that a budget no longer needs."""

import time
from collections.abc import Iterable

import numpy as np

from offramp.engine.lists import Rewiring
from offramp.engine.segregation import Segregation


def give_back(
    segregation: Segregation,
    limit: float,
    *,
    deadline: float | None = None,
    candidates: Iterable[Rewiring] | None = None,
) -> list[Rewiring]:
    catalogue, undone = segregation.catalogue, []
    active = set(catalogue.rewirings())
    for rewiring in catalogue.rewirings() if candidates is None else list(candidates):
        if rewiring not in active or (deadline is not None and time.monotonic() > deadline):
            continue
        ceiling = np.maximum(segregation.values() * (1 + 2e-6), limit)
        swaps, traps = dict(catalogue.swaps(rewiring.source)), len(segregation.traps())
        catalogue.undo(rewiring.source, rewiring.removed)
        if (segregation.values() <= ceiling).all() and len(segregation.traps()) <= traps:
            undone.append(rewiring)
        else:
            catalogue.set_swaps(rewiring.source, swaps)
    return undone
