"""Estimated spares, for rankings that came without any.

An estimate never scores above the last entry of the list, as the recommender did not put it there.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, blocks
from offramp.engine.candidates.neighbours import Space
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Choices
from offramp.engine.graph.rankings import Rankings
from offramp.engine.policy.model import Model

SPARES = 5
"""For each ranking."""
_CELLS = 2_000_000
"""Candidates held at once."""


class _WithEstimates(Catalogue):
    """For one plan: the estimates do not follow later changes of labels or rankings.

    They are kept apart from the rankings, where those added to a short list would be served.
    """

    estimates: Rankings

    def upstream_copy(self, model: Model | None = None) -> Self:
        twin = super().upstream_copy(model)
        twin.estimates = self.estimates
        return twin

    def choices(self, item: int) -> Choices:
        own, (targets, scores) = super().choices(item), self.estimates.get(item)
        spares = dict(zip(targets.tolist(), scores.tolist(), strict=True))
        return replace(own, spares=spares) if spares else own

    def most_spares(self, sources: Items) -> int:
        return max(super().most_spares(sources), SPARES)

    def spare_block(self, sources: Items, width: int) -> tuple[Items, Floats]:
        targets, scores = super().spare_block(sources, width)
        rows = self.estimates.length[sources] > 0
        targets[rows], scores[rows] = self.estimates.heads(sources[rows], width, self.deleted)
        return targets, scores


def without_spares(catalogue: Catalogue) -> Items:
    """The lists that have an entry to rewire, and no spare to put in its place."""
    harmful = np.flatnonzero(catalogue.harm).astype(np.int32)
    needy = [harmful[:0]]
    for block in blocks(len(harmful), _CELLS // catalogue.model.slots):
        sources = harmful[block]
        lacking = sources[catalogue.spare_block(sources, 1)[0][:, 0] == NO_ITEM]
        targets, _ = catalogue.upstream_block(lacking)
        needy.append(lacking[catalogue.rewirable(lacking, targets).any(axis=1)])
    return np.concatenate(needy)


def add_spares(catalogue: Catalogue, space: Space | None = None) -> tuple[Catalogue, Items]:
    """A catalogue with spares from a space, or else from two hops away, and the lists that got any.

    Those lists had none, so each rewiring of them uses an estimate.
    """
    needy, slots = without_spares(catalogue), catalogue.model.slots
    allowed = (catalogue.harm == 0) & ~catalogue.barred
    lengths, targets, scores = np.zeros(len(catalogue), np.int32), [needy[:0]], [np.empty(0)]
    candidates = 2 * slots * slots if space is None else slots + SPARES
    for block in blocks(len(needy), _CELLS // candidates):
        sources = needy[block]
        served, relevance = catalogue.upstream_block(sources)
        if space is None:
            found, estimates = _two_hops(catalogue, served, relevance)
        else:
            found, estimates = _similar(space, allowed, sources, served, relevance)
        usable = (found != NO_ITEM) & allowed[found] & ~catalogue.barred_block(sources, found)
        for taken in served.T:
            usable &= found != taken[:, None]
        found, estimates = _best(found, np.where(usable, estimates, -1))
        kept = estimates >= 0
        lowest = relevance.min(axis=1, keepdims=True, initial=np.inf, where=served != NO_ITEM)
        lengths[sources] = kept.sum(axis=1)
        targets.append(found[kept])
        scores.append(np.minimum(estimates, lowest)[kept])
    data = catalogue.ids, catalogue.labels, catalogue.rankings, catalogue.deleted, catalogue.traffic
    fuller = _WithEstimates(catalogue.model, *data)
    fuller.estimates = Rankings(lengths, np.concatenate(targets), np.concatenate(scores))
    fuller.take_rules(catalogue)
    return fuller, needy[lengths[needy] > 0]


def _two_hops(catalogue: Catalogue, served: Items, relevance: Floats) -> tuple[Items, Floats]:
    """By way of v, w scores s(u, v) · s(v, w) / max s(v, ·)."""
    width = 2 * catalogue.model.slots
    found, onward = catalogue.rankings.heads(served.ravel(), width, catalogue.deleted)
    found[served.ravel() == NO_ITEM] = NO_ITEM
    best = onward.max(axis=1, keepdims=True)
    estimates = relevance.reshape(-1, 1) * onward / np.where(best > 0, best, 1)
    return found.reshape(len(served), -1), estimates.reshape(len(served), -1)


def _similar(
    space: Space, allowed: Mask, sources: Items, served: Items, relevance: Floats
) -> tuple[Items, Floats]:
    """Similarities, brought to the list's own scale by the ratio of the two over its entries."""
    found, similarity = space.nearest(sources, allowed, len(served.T) + SPARES)
    queries = space.queries[sources]
    own = np.column_stack([np.einsum("ij,ij->i", queries, space.candidates[v]) for v in served.T])
    own[served == NO_ITEM] = 0
    total = np.where(own > 0, own, 0).sum(axis=1, keepdims=True)
    scale = np.where(own > 0, relevance, 0).sum(axis=1, keepdims=True) / np.where(total, total, 1)
    found[~queries.any(axis=1)] = NO_ITEM
    return found, np.maximum(similarity, 0) * scale


def _best(found: Items, estimates: Floats) -> tuple[Items, Floats]:
    """The best distinct candidates of each row. An estimate of −1 marks none."""
    rows, items, scores = np.arange(len(found)), [], []
    for _ in range(SPARES):
        at = estimates.argmax(axis=1)
        items.append(found[rows, at])
        scores.append(estimates[rows, at])
        estimates[found == items[-1][:, None]] = -1
    return np.column_stack(items), np.column_stack(scores)
