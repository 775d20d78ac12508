"""Graphs and event logs in files. The readers load on first use, as they need Polars."""

from typing import TYPE_CHECKING

from offramp.connector.ingest.files.options import ReadOptions
from offramp.engine.lazy import exports

__all__ = ["ReadOptions", "kind_of_table", "read_events", "read_graph"]

if TYPE_CHECKING:
    from offramp.connector.ingest.files.read.event_log import read_events
    from offramp.connector.ingest.files.read.graphs import kind_of_table, read_graph
else:
    __getattr__ = exports(
        f"{__name__}.read",
        {"kind_of_table": "graphs", "read_events": "event_log", "read_graph": "graphs"},
    )
