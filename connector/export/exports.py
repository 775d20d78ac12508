"""A catalogue's served lists and rankings as tables."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from offramp.connector.export.tables import write_table
from offramp.engine.arrays import NO_ITEM, Floats, Items, blocks, places
from offramp.engine.graph.catalogue import Catalogue


def write_served(catalogue: Catalogue, path: Path) -> None:
    """The served lists as source, target, rank, score."""
    write_table(served_frames(catalogue), path)


def served_frames(catalogue: Catalogue) -> Iterator[pl.DataFrame]:
    ids = id_column(catalogue)
    for sources in _blocks(catalogue):
        targets, scores = catalogue.served_block(sources)
        filled = targets != NO_ITEM
        yield _edges(ids, sources, filled.sum(axis=1), targets[filled], scores[filled])


def write_rankings(catalogue: Catalogue, path: Path) -> None:
    """The whole rankings, spares included."""
    ids, rankings = id_column(catalogue), catalogue.rankings

    def frame(sources: Items) -> pl.DataFrame:
        lengths = rankings.length[sources]
        entries = np.repeat(rankings.start[sources], lengths) + places(lengths) - 1
        return _edges(ids, sources, lengths, rankings.targets[entries], rankings.scores[entries])

    write_table(map(frame, _blocks(catalogue)), path)


def id_column(catalogue: Catalogue) -> pl.Series:
    return pl.Series(list(catalogue.ids), dtype=pl.String)


def _blocks(catalogue: Catalogue) -> list[Items]:
    """At least one, so that a graph with no items still has its columns."""
    everything = np.arange(len(catalogue), dtype=np.int32)
    return [everything[block] for block in blocks(len(everything))] or [everything]


def _edges(
    ids: pl.Series, sources: Items, lengths: Items, targets: Items, scores: Floats
) -> pl.DataFrame:
    ends = {"source": ids.gather(np.repeat(sources, lengths)), "target": ids.gather(targets)}
    return pl.DataFrame(ends | {"rank": places(lengths), "score": scores})
