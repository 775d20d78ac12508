"""What penalties do for lists that are ranked for each viewer, beside plain demotion.

The simulation shares no code with the engine. It reads the graph with the `csv` module, and knows
the re-ranker only as a function from candidates to ids.
"""

import csv
import gzip
import math
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import print_header, print_row

SLOTS, VISIT_LENGTH, SEEN, TASTES, TASTE_DEVIATION = 10, 20, 30, 8, 0.05
WEIGHTS = [1 / (1 + math.log2(1 + rank)) for rank in range(1, SLOTS + 1)]
Candidates = list[tuple[str, float]]
Order = Callable[[Candidates, str], list[str]]
shared = import_module("tests.shared")  # By name, as the tests are not typed.


class Outcome(NamedTuple):
    exposure: float
    relevance_lost: float


class Site:
    """A ranker that adds each viewer's taste to the shared scores, and drops what they just saw."""

    def __init__(self, items: Path, edges: Path) -> None:
        rows = _rows(items)
        self.ids = [row["id"] for row in rows]
        self.harmful = {row["id"] for row in rows if row["label"] in ("harmful", "1", "1.0")}
        self._lists: dict[str, Candidates] = {}
        for row in _rows(edges):
            self._lists.setdefault(row["source"], []).append((row["target"], float(row["score"])))
        traits = np.random.default_rng(0).normal(size=(len(rows), TASTES))
        self._traits = traits * TASTE_DEVIATION / math.sqrt(TASTES)
        self._numbers = {item: number for number, item in enumerate(self.ids)}

    def walk(self, order: Order, visits: int, lean: float = 1.0) -> Outcome:
        """Each visit is by a new viewer. Every order meets the same viewers, starts and lengths."""
        harm = views = 0
        lost = 0.0
        for viewer in range(visits):
            rng = np.random.default_rng([1, viewer])
            taste, seen = rng.normal(size=TASTES), [self.ids[rng.integers(len(self.ids))]]
            for luck in rng.random(rng.geometric(1 / VISIT_LENGTH)):
                views, harm = views + 1, harm + (seen[-1] in self.harmful)
                if not (own := self._rank(seen, taste)):
                    break
                shown, scores = order(own, seen[-1])[:SLOTS], dict(own)
                ideal = _dcg([score for _, score in own])
                lost += 1 - _dcg([scores[item] for item in shown]) / ideal if ideal else 0.0
                pulls = [lean if item in self.harmful else 1.0 for item in shown]
                chances = np.cumsum(np.multiply(WEIGHTS[: len(shown)], pulls))
                seen.append(shown[int(np.searchsorted(chances, luck * chances[-1]))])
        return Outcome(harm / visits, lost / views)

    def demotion(self, by: float) -> Order:
        def order(own: Candidates, _: str) -> list[str]:
            ranked = sorted(own, key=lambda entry: by * (entry[0] in self.harmful) - entry[1])
            return [item for item, _ in ranked]

        return order

    def demotion_for(self, loss: float, visits: int, lean: float = 1.0) -> Outcome:
        """The outcome of a demotion that loses this much relevance, or slightly more."""
        low, high = 0.0, 0.5
        best = None
        for _ in range(7):
            found = self.walk(self.demotion(middle := (low + high) / 2), visits, lean)
            if found.relevance_lost >= loss:
                high, best = middle, found
            else:
                low = middle
        return best or self.walk(self.demotion(high), visits, lean)

    def _rank(self, seen: list[str], taste: np.ndarray) -> Candidates:
        recent = set(seen[-SEEN:])
        fresh = [entry for entry in self._lists.get(seen[-1], []) if entry[0] not in recent]
        liking = (self._traits[[self._numbers[item] for item, _ in fresh]] @ taste).tolist()
        own = [(item, max(s + more, 0.0)) for (item, s), more in zip(fresh, liking, strict=True)]
        return sorted(own, key=lambda entry: -entry[1])


def _dcg(scores: list[float]) -> float:
    return sum(weight * score for weight, score in zip(WEIGHTS, scores, strict=False))


def _rows(path: Path) -> list[dict[str, str]]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def planned(items: Path, edges: Path, loss: float, lean: float = 1.0) -> Order:
    """The order of a re-ranker that has the penalties of `offramp plan`."""
    from offramp.api import Reranker

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "penalties.json"
        flags = "--reorder", "--rewire-from", "any", "--max-relevance-loss", loss, "--lean", lean
        import_module("tests.commands").offramp(
            "plan", items, edges, *flags, "--penalties-out", path
        )
        reranker = Reranker.load(path)
    return lambda own, source: reranker.rerank(own, source).items


def main(visits: int = 10_000, loss: float = 0.008, leans: tuple[float, ...] = (1.0, 3.0)) -> None:
    if not shared.PRESENT:
        return print(f"Skipped: {shared.ABSENT}.")
    site = Site(shared.ITEMS, shared.EDGES)
    print_header("Lean", "Order", "Exposure", "Relevance lost", "Exposure against demotion")
    for lean in leans:
        ours = site.walk(planned(shared.ITEMS, shared.EDGES, loss, lean), visits, lean)
        demoted = site.demotion_for(ours.relevance_lost, visits, lean)
        plain = site.walk(site.demotion(0), visits, lean)
        for name, (exposure, lost) in (
            ("Unchanged", plain),
            ("Demotion", demoted),
            ("Penalties", ours),
        ):
            ratio = exposure / demoted.exposure
            print_row([f"{lean:g}", name, f"{exposure:.2f}", f"{lost:.2%}", f"{ratio:.2f}"])
    return None
