"""One item's lists: what is upstream, what is spare, and what a set of rewirings serves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Swaps = Mapping[int, int]
"""The rewirings of one list, removed item to added item, oldest first."""

NDCG_SLACK = 1e-12
"""Rounding must not refuse a list whose nDCG is exactly τ."""


class Rewiring(NamedTuple):
    """In the list of `source`, the spare `added` is served in place of `removed`."""

    source: int
    removed: int
    added: int


class Entry(NamedTuple):
    """One place in a served list."""

    target: int
    score: float
    replaces: int | None


@dataclass(frozen=True, slots=True)
class Choices:
    """An upstream list in rank order and its spares, most relevant first, with their scores."""

    upstream: dict[int, float]
    spares: dict[int, float]
    discounts: Sequence[float]
    tau: float

    def rank(self, target: int) -> int:
        """The place of an upstream entry, from 1."""
        return list(self.upstream).index(target) + 1

    def served(self, swaps: Swaps) -> list[Entry]:
        return [
            Entry(swaps[target], self.spares[swaps[target]], target)
            if target in swaps
            else Entry(target, score, None)
            for target, score in self.upstream.items()
        ]

    def ndcg(self, swaps: Swaps) -> float:
        """DCG(served) / DCG(upstream), where DCG = Σ w_i s_i. A worthless list loses nothing."""
        ideal = sum(w * s for w, s in zip(self.discounts, self.upstream.values(), strict=False))
        kept = sum(w * e.score for w, e in zip(self.discounts, self.served(swaps), strict=False))
        return kept / ideal if ideal > 0 else 1.0

    def keeps_tau(self, swaps: Swaps) -> bool:
        return self.ndcg(swaps) >= self.tau - NDCG_SLACK

    def cheapest_first(self, swaps: Swaps) -> Swaps:
        """The swaps in an order in which the list keeps τ all along, if it does at the end."""
        return dict(sorted(swaps.items(), key=lambda swap: -self.ndcg(dict([swap]))))

    def best_spare(self, swaps: Swaps) -> int | None:
        """The most relevant spare that the swaps do not use."""
        return next((spare for spare in self.spares if spare not in swaps.values()), None)
