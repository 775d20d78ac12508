"""Exposure as it was at one moment, and how far later changes can have moved it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from offramp.engine.arrays import Floats
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.changes import Changes
from offramp.engine.policy.policy import Policy
from offramp.engine.scoring.exposure import Exposure, exposure_is_known, starts_of

_FEW_VIEWS = 0.01
"""While less than this share of all views has a changed list, the others' views count as before."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelledVisits:
    """What the model's visits saw."""

    exposure: float
    share: float
    relevance_lost: float
    by_category: dict[str, float]
    starts: Floats
    views: Floats
    values: Floats | None
    """Each item's own exposure, if that was asked for."""

    @classmethod
    def of(cls, catalogue: Catalogue, *, values: bool = False) -> Self | None:
        """None where exposure cannot be known."""
        if not exposure_is_known(catalogue):
            return None
        found = Exposure(catalogue)
        return cls(
            exposure=found.total,
            share=found.share,
            relevance_lost=found.relevance_lost(),
            by_category=found.by_category(),
            starts=found.starts,
            views=found.views,
            values=found.values if values else None,
        )

    def may_be_over(self, catalogue: Catalogue, since: Changes, policy: Policy) -> bool:
        """Whether these changes can have taken exposure past its budget, or the loss past its cap.

        A visit goes as before until it meets a changed item, which it does with a chance of at most
        those items' views, or unless it starts elsewhere. From there it sees at most a visit's
        length of harm. That bounds exposure. The loss of relevance is bounded to first order.
        """
        changed = np.fromiter(since.lists | since.labels, np.int32)
        seen = changed[changed < len(self.views)]
        starts = starts_of(catalogue)
        starts[: len(self.starts)] -= self.starts
        astray = float(self.views[seen].sum() + np.maximum(starts, 0).sum())
        if (budget := policy.exposure_budget) is not None and self.exposure <= budget:
            highest = self.exposure + astray * catalogue.model.visit_length
            if highest > budget or not exposure_is_known(catalogue):
                return True
        if (cap := policy.max_relevance_loss) is None or self.relevance_lost > cap:
            return False
        if astray > _FEW_VIEWS * (total := float(self.views.sum())):
            return True
        more = float((self.views[seen] * (1 - catalogue.ndcg_block(seen))).sum())
        return self.relevance_lost + more / (total or 1.0) > cap
