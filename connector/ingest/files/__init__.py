"""Graphs and event logs in files."""

from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.event_log import read_events
from offramp.connector.ingest.files.read.graphs import kind_of_table, read_graph

__all__ = ["ReadOptions", "kind_of_table", "read_events", "read_graph"]
