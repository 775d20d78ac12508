"""A simulated trial, in which every list that a viewer sees comes from a real re-ranker."""

import random
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import accumulate

import polars as pl

from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.scoring.exposure import starts_of
from offramp.engine.serving.reranker import PenaltyRanker, Reranked

START = datetime(2025, 3, 1, tzinfo=UTC)
DAYS = 14
_COMES_BACK = 0.55
"""The chance of another visit."""
_MEAN_SECONDS = 90
_COLUMNS = ("viewer", "session", "time", "item", "arm", "watch_seconds")


def simulate_trial(
    catalogue: Catalogue, reranker: PenaltyRanker, viewers: int = 600, seed: int = 0
) -> pl.DataFrame:
    """The log of viewers who follow the catalogue's model, and of whom some come back.

    The re-ranker gets each item's upstream ranking, and decides the viewer's arm. These viewers
    watch as long whatever they are shown, so such a trial has no cost to find.
    """
    rows = list(_views(catalogue, reranker, viewers, random.Random(seed)))
    log = pl.DataFrame(rows, _COLUMNS, orient="row")
    times = pl.from_epoch(pl.col("time") + int(START.timestamp())).dt.replace_time_zone("UTC")
    return log.with_columns(times).sort("time", maintain_order=True)


def _views(
    catalogue: Catalogue, reranker: PenaltyRanker, viewers: int, rng: random.Random
) -> Iterator[tuple[str, int, int, str, str, int]]:
    model, ids = catalogue.model, list(catalogue.ids)
    numbers = {name: item for item, name in enumerate(ids)}
    appeal = dict(zip(ids, (1 + (model.lean - 1) * catalogue.harm).tolist(), strict=True))
    starts, weights = list(accumulate(starts_of(catalogue).tolist())), model.chances[-1].tolist()

    def click(item: str, viewer: str) -> str | None:
        targets, scores = catalogue.rankings.get(numbers[item])
        pairs = zip(targets.tolist(), scores.tolist(), strict=True)
        candidates = [(ids[v], score) for v, score in pairs if not catalogue.deleted[v]]
        order: Reranked[str] = reranker.rerank(candidates, source=item, viewer=viewer)
        shown = order.items[: model.slots]
        chances = [weight * appeal[entry] for weight, entry in zip(weights, shown, strict=False)]
        return rng.choices(shown, chances)[0] if shown else None

    for number in range(viewers):
        viewer, session = f"v{number}", 0
        arm = reranker.arm(viewer)
        while not session or rng.random() < _COMES_BACK:
            session, time = session + 1, rng.randrange(DAYS * 86_400)
            item: str | None = rng.choices(ids, cum_weights=starts)[0]
            while item is not None:
                seconds = 1 + int(rng.expovariate(1 / _MEAN_SECONDS))
                yield viewer, session, time, item, arm, seconds
                time += seconds
                item = click(item, viewer) if rng.random() >= 1 / model.visit_length else None
