"""One item's lists: what is upstream, what is spare, and what a set of rewirings serves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import mul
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
        """DCG(served) / DCG(upstream), where DCG = Σ w_i s_i. It is 1 if all scores are 0."""
        ideal = sum(map(mul, self.discounts, self.upstream.values()))
        scores = [self.spares[swaps[v]] if v in swaps else s for v, s in self.upstream.items()]
        kept = sum(map(mul, self.discounts, scores))
        return kept / ideal if ideal > 0 else 1.0

    def keeps_tau(self, swaps: Swaps) -> bool:
        return self.ndcg(swaps) >= self.tau - NDCG_SLACK

    def cheapest_first(self, swaps: Swaps) -> Swaps:
        """The swaps in an order in which the list keeps τ all along, if it does at the end."""
        weights = dict(zip(self.upstream, self.discounts, strict=False))

        def loss(swap: tuple[int, int]) -> float:
            return weights[swap[0]] * (self.upstream[swap[0]] - self.spares[swap[1]])

        return dict(sorted(swaps.items(), key=loss))

    def best_spare(self, swaps: Swaps) -> int | None:
        """The most relevant spare that the swaps do not use."""
        return next((spare for spare in self.spares if spare not in swaps.values()), None)
