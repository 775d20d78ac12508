"""Why a closed trap cannot be opened."""

import math

import numpy as np

from offramp.engine.arrays import Items
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.options import RewiringOptions
from offramp.engine.results import Trap

NAMED_MEMBERS = 10


def described_trap(catalogue: Catalogue, members: Items) -> Trap:
    names = catalogue.ids.names(members[:NAMED_MEMBERS])
    return Trap(size=len(members), items=names, missing=obstacle(catalogue, members))


def _opening_tau(options: RewiringOptions) -> float | None:
    """The largest τ, in thousandths, at which one of these lists can be rewired."""
    losses = options.losses().min(axis=1)
    possible = np.isfinite(losses) & (options.ideal > 0)
    if not possible.any():
        return None
    ndcg = 1 - (losses + options.lost)[possible] / options.ideal[possible]
    return max(math.floor(1000 * ndcg.max()) / 1000, 0.0)


def obstacle(catalogue: Catalogue, members: Items) -> str | None:
    """What is missing and what would help, or None if a rewiring can open the trap."""
    options = RewiringOptions.of(catalogue, members)
    if options.allowed(catalogue.model.tau).any():
        return None
    if (tau := _opening_tau(options)) is not None:
        return f"no spare is relevant enough; lower τ to {tau:g} or rank a closer neutral item"
    if not options.spare_counts.any():
        return "no member has a spare; rank a neutral item after the served slots of one"
    return "the lists that have a spare are protected; lift the protection of one"
