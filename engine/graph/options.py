"""What τ, the spares and the guard allow in many lists at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, among
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import NDCG_SLACK, Swaps

MORE_SPARES = 48
"""Where the choice of spare matters, planners look at this many beyond the number of slots."""


class Limits(NamedTuple):
    """The arrays of `RewiringOptions` that kernels take, with the slack at one τ."""

    free: Mask
    discounts: Floats
    scores: Floats
    spare_scores: Floats
    spare_counts: Items
    slack: Floats

    def of(self, rows: Items) -> "Limits":
        lists = self.scores[rows], self.spare_scores[rows], self.spare_counts[rows]
        return Limits(self.free[rows], self.discounts, *lists, self.slack[rows])


@dataclass(eq=False)
class RewiringOptions:
    """One row a list. A spare of score s in slot i loses w_i · (scores[i] − s) of DCG."""

    discounts: Floats
    free: Mask
    """The slots that hold a harmful item and are not protected."""
    scores: Floats
    spares: Items
    """The unused spares, most relevant first, padded with NO_ITEM."""
    spare_scores: Floats
    spare_counts: Items
    ideal: Floats
    """The DCG of the upstream list."""
    lost: Floats
    """The DCG that rewirings have cost so far."""

    @classmethod
    def of(
        cls,
        catalogue: Catalogue,
        sources: Items,
        made: Mapping[int, Swaps] | None = None,
        *,
        many_spares: bool = False,
    ) -> "RewiringOptions":
        """The options that are left after these rewirings, by default the catalogue's own.

        Each list gets as many of its spares as it has slots, or `MORE_SPARES` more.
        """
        model, made = catalogue.model, catalogue.all_swaps() if made is None else made
        most = min(model.slots + MORE_SPARES * many_spares, catalogue.most_spares(sources))
        targets, scores = catalogue.upstream_block(sources)
        spares, spare_scores = catalogue.spare_block(sources, most)
        free = catalogue.rewirable(sources, targets)
        ideal, lost = np.einsum("ij,j->i", scores, model.discounts), np.zeros(len(sources))
        for row in among(sources, made):
            choices, swaps = catalogue.choices(sources[row]), made[sources[row]]
            lost[row] = ideal[row] * (1 - choices.ndcg(swaps))
            free[row, [choices.rank(removed) - 1 for removed in swaps]] = False
            unused = [w for w in choices.spares if w not in swaps.values()][:most]
            spares[row] = NO_ITEM
            spares[row, : len(unused)] = unused
            spare_scores[row, : len(unused)] = [choices.spares[w] for w in unused]
        counts = np.count_nonzero(spares != NO_ITEM, axis=1).astype(np.int32)
        width = slice(counts.max(initial=1))
        spares, spare_scores = spares[:, width].copy(), spare_scores[:, width].copy()
        return cls(model.discounts, free, scores, spares, spare_scores, counts, ideal, lost)

    def slack(self, tau: float) -> Floats:
        """The DCG that each list may still lose."""
        return np.where(self.ideal > 0, self.ideal * (1 - tau + NDCG_SLACK / 2) - self.lost, np.inf)

    def limits(self, tau: float) -> Limits:
        lists = self.scores, self.spare_scores, self.spare_counts
        return Limits(self.free, self.discounts, *lists, self.slack(tau))

    def losses(self) -> Floats:
        """What rewiring each slot with the best spare would lose; infinite where it cannot be."""
        possible = self.free & (self.spare_counts > 0)[:, None]
        return np.where(possible, self.discounts * (self.scores - self.spare_scores[:, :1]), np.inf)

    def allowed(self, tau: float) -> Mask:
        """The slots that one more rewiring may take."""
        losses = self.losses()
        return np.isfinite(losses) & (losses <= self.slack(tau)[:, None])
