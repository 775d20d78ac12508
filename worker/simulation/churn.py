"""Everyday change in a recommender, without end: load for benchmarks and fault tests."""

import random
from collections.abc import Iterator, Sequence

import numpy as np

from offramp.connector.ingest.events.types import Event, LabelEvent, ListEvent, Recommendation
from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue

LABEL_SHARE = 0.005


def churn(catalogue: Catalogue, *, seed: int = 0) -> Iterator[Event]:
    """List refreshes and rare label changes, for the catalogue as it is at this call.

    Each refresh varies the item's first ranking, not its latest, and each label change is taken
    back by the next. So the graph wanders around its start, and no trap closes.
    """
    return _Churn(catalogue.upstream_copy(), random.Random(seed)).events()


def refresh(
    rng: random.Random, item: str, targets: Sequence[str], scores: Sequence[float]
) -> ListEvent:
    """A ranking with its scores moved by up to 1 %."""
    moved = sorted((score * (0.99 + 0.02 * rng.random()) for score in scores), reverse=True)
    return ListEvent(item=item, recommendations=list(map(Recommendation, targets, moved)))


class _Churn:
    def __init__(self, start: Catalogue, rng: random.Random) -> None:
        self.start, self.rng, self.slots = start, rng, start.model.slots
        self.harmful: list[bool] = (start.harm > 0).tolist()
        self.deleted = set(np.flatnonzero(start.deleted).tolist())
        self.sources = np.flatnonzero(start.rankings.length[: len(start)])
        if not len(self.sources):
            raise InputError("The graph has no ranking to refresh. Load its edges first.")

    def events(self) -> Iterator[Event]:
        ids, rng, flipped = self.start.ids, self.rng, None
        while True:
            item = int(self.sources[rng.randrange(len(self.sources))])
            targets, scores = self._ranking(item)
            if rng.random() >= LABEL_SHARE:
                self._vary(item, targets)
                yield refresh(rng, ids[item], ids.names(targets), scores)
            elif flipped is not None:
                yield LabelEvent(item=ids[flipped], harmful=self.harmful[flipped])
                flipped = None
            elif self.start.labels[item] in (0, 1) and self._exits(item, targets) >= 2:
                # With ways out of its own, the item neither closes a trap nor drains one.
                yield LabelEvent(item=ids[item], harmful=not self.harmful[item])
                flipped = item

    def _ranking(self, item: int) -> tuple[list[int], list[float]]:
        targets, scores = self.start.rankings.get(item)
        if self.deleted:
            live = ~self.start.deleted[targets]
            targets, scores = targets[live], scores[live]
        return targets.tolist(), scores.tolist()

    def _head(self, item: int) -> list[int]:
        return self._ranking(item)[0][: self.slots]

    def _exits(self, item: int, targets: list[int]) -> int:
        return sum(not self.harmful[v] and v != item for v in targets[: self.slots])

    def _vary(self, item: int, targets: list[int]) -> None:
        rng, served = self.rng, min(self.slots, len(targets))
        if served and rng.random() < 0.3:
            self._replace(item, targets, rng.randrange(served))
        for _ in range(rng.randrange(3) if served > 1 else 0):
            rank = rng.randrange(served - 1)
            targets[rank], targets[rank + 1] = targets[rank + 1], targets[rank]

    def _replace(self, item: int, targets: list[int], rank: int) -> None:
        """Put one of an entry's own recommendations, with the same label, in its place."""
        old, harmful = targets[rank], self.harmful
        taken = {item, *targets}
        alike = [v for v in self._head(old) if harmful[v] == harmful[old] and v not in taken]
        if not alike:
            return
        if harmful[item] and not self._exits(item, targets):
            # `old` may be the only way out, so another entry must still lead to it. Asking that
            # of a lower number keeps two lists from each relying on the other.
            others = (v for v in targets[: self.slots] if v < item and v != old)
            if not any(old in self._head(v) for v in others):
                return
        targets[rank] = self.rng.choice(alike)
