"""Which spare to add, where several are allowed: one that is known to lead away."""

from collections.abc import Mapping

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Swaps
from offramp.engine.graph.options import RewiringOptions
from offramp.engine.planners.assignment import ASSIGNMENT_NODES, best_assignments
from offramp.engine.scoring.exits import Onward
from offramp.engine.scoring.segregation import Segregation

LOOK_AHEAD = 3
"""At an escape of 1, a spare is judged by the harm that so many clicks from it lead back to."""
CLEARLY_NEUTRAL = 0.5
"""A grade below this share of the harm threshold is clearly neutral."""
WORTH_AN_EXCHANGE = 0.1
"""A served spare is exchanged if another leads back less by this share of its list's z."""


def doubts(catalogue: Catalogue, spares: Items, clicks: int) -> Floats:
    """How much each spare is to be distrusted, from 0 to 2, in the shape of `spares`.

    It counts 1 if the spare has no label or a grade near the threshold. To that comes the chance
    that a walk of so many `clicks` from it ends early, at a neutral item with no list.
    """
    items, places = np.unique(np.maximum(spares, 0), return_inverse=True)
    unclear = ~(catalogue.labels[items] < CLEARLY_NEUTRAL * catalogue.model.harm_threshold)
    unknown = _look_ahead(None, catalogue, items, clicks)[1]
    return np.asarray((unclear + unknown)[places].reshape(spares.shape))


def better_spares(
    segregation: Segregation, lists: Mapping[int, Swaps], kept: Mapping[int, Swaps]
) -> dict[int, Swaps]:
    """The same rewirings with the spares that lead back least within τ, for the lists that gain.

    Above an escape of 1, these spares are being served and bear on z. So a list changes only if its
    new spares lead back clearly less.

    Args:
        lists: The rewirings whose spares may change, by source.
        kept: Other rewirings of the catalogue, which stay as they are.
    """
    catalogue, found = segregation.catalogue, {}
    everyone = np.array([u for u, swaps in lists.items() if swaps and catalogue.harm[u]], np.int32)
    for block in blocks(len(everyone), 4096):
        sources = everyone[block]
        options = RewiringOptions.of(catalogue, sources, kept, many_spares=True)
        upstream = catalogue.upstream_block(sources)[0]
        served = catalogue.served_targets(sources, lists)
        options.free = rewired = served != upstream
        chances = np.maximum(catalogue.place_block(sources, upstream), 1e-6) * rewired
        back, doubt = _costs(segregation, sources, options.spares)
        costs = back + doubt
        # Each slot must stay rewired, and among equal spares the more relevant one wins.
        gains, prices = 1e3 * rewired, 1e-7 / np.where(options.ideal > 0, options.ideal, 1)
        choice, counts = np.empty(rewired.shape, np.int16), rewired.sum(axis=1, dtype=np.int32)
        search = (
            options.limits(catalogue.model.tau),
            counts,
            ASSIGNMENT_NODES,
            np.ones(len(sources), bool),
        )
        best_assignments(gains, chances, costs, prices, *search, choice, np.empty(len(sources)))

        differ = segregation.transitions.spares_differ
        judged, least = (back, WORTH_AN_EXCHANGE) if differ else (costs, 1e-9)
        held = (options.spares[:, None, :] == served[:, :, None]).argmax(axis=2)
        before, after = (
            (chances * np.take_along_axis(judged, spare, axis=1)).sum(axis=1) / chances.sum(axis=1)
            for spare in (held, np.maximum(choice, 0))
        )
        whole = ((choice >= 0) == rewired).all(axis=1)
        for row in np.flatnonzero(whole & (after < before - least)).tolist():
            added = options.spares[row, choice[row]].tolist()
            spare_for = dict(zip(upstream[row].tolist(), added, strict=True))
            found[int(sources[row])] = {v: spare_for[v] for v in lists[int(sources[row])]}
    return dict(found)


def _costs(segregation: Segregation, sources: Items, spares: Items) -> tuple[Floats, Floats]:
    """What each spare leads back to, as a share of its source's z, and the doubts about it."""
    catalogue, transitions, z = segregation.catalogue, segregation.transitions, segregation.z
    rows = transitions.rows[sources]
    if transitions.spares_differ:
        exits = transitions.exits(rows, spares)
        back, clicks = z[exits] / z[rows, None], transitions.escape - 1
        back += 10.0 * (transitions.trapped[exits] & ~transitions.trapped[rows, None])
    else:
        items, places = np.unique(np.maximum(spares, 0), return_inverse=True)
        back = _look_ahead(segregation, catalogue, items, LOOK_AHEAD)[0][places].reshape(
            spares.shape
        )
        back, clicks = back / np.maximum(z[rows], back.max(axis=1))[:, None], LOOK_AHEAD
    return back, doubts(catalogue, spares, clicks)


def _look_ahead(
    segregation: Segregation | None, catalogue: Catalogue, items: Items, clicks: int
) -> tuple[Floats, Floats]:
    """Follow walks from neutral items for so many clicks, until they meet a harmful item.

    Returns the expected z of that item, with 0 where none is met or no scores are given, and the
    chance of ending at a neutral item with no list.
    """
    if not clicks:
        return np.zeros(len(items)), np.zeros(len(items))
    targets, chances = Onward.of(catalogue, items)
    harm = np.where(targets == NO_ITEM, 1.0, catalogue.harm[targets])
    back, unknown = np.zeros(targets.shape), np.zeros(targets.shape)
    if clicks > 1:
        further, places = np.unique(targets[harm < 1], return_inverse=True)
        onward = _look_ahead(segregation, catalogue, further, clicks - 1)
        back[harm < 1], unknown[harm < 1] = (
            values[places] * (1 - harm[harm < 1]) for values in onward
        )
    if segregation:
        met = (targets != NO_ITEM) & (harm > 0)
        rows, top = segregation.transitions.rows[targets[met]], segregation.max_outside_traps
        z = np.where(segregation.transitions.trapped[rows], top, 0) + segregation.z[rows]
        back[met] += harm[met] * z
    listless = targets[:, 0] == NO_ITEM
    return (chances * back).sum(axis=1), (chances * unknown).sum(axis=1) + listless
