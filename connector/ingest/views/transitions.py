"""How often viewers went from each item to each other, for a site that has no rankings."""

import polars as pl

from offramp.connector.ingest.files.formats.detection import Source
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.building import Embedder, Progress
from offramp.connector.ingest.files.read.items import ItemTable
from offramp.connector.ingest.views.log import LogSource, ViewLog, open_log
from offramp.connector.ingest.views.options import LogOptions, Period
from offramp.engine.arrays import NO_ITEM
from offramp.engine.candidates.als import factorise
from offramp.engine.candidates.neighbours import Space


def count_transitions(log: ViewLog) -> pl.DataFrame:
    """The `source`, `target` and `count` of each move within a visit, by item number."""
    counts = pl.DataFrame(schema={"source": pl.Int32, "target": pl.Int32, "count": pl.Float64})
    for part in log.parts():
        moves = pl.DataFrame({"source": part.sources, "target": part.items})
        moves = moves.filter(pl.col("source") != NO_ITEM, pl.col("source") != pl.col("target"))
        both = pl.concat([counts, moves.with_columns(count=1.0)])
        counts = both.group_by("source", "target").sum()
    return counts.sort("source", "target")


def from_views(options: LogOptions, period: Period) -> Embedder:
    """For `build`: rank as from a table of counts, which is made from the log."""

    def embed(
        views: Source, listed: ItemTable, reading: ReadOptions, progress: Progress
    ) -> tuple[Space, list[str]]:
        with open_log(LogSource(views, options, reading, period), listed.ids) as log:
            counts = count_transitions(log)
        if counts.is_empty():
            raise log.table.error("no visit goes from one item to another. Check its sessions.")
        listed.extend(log.new_ids)
        sources, targets, seen = (column.to_numpy() for column in counts)
        size = len(listed.ids)
        return factorise(sources, targets, seen, size, lambda s: progress(s, "factors")), log.notes

    return embed
