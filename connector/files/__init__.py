"""Graphs and event logs in files."""

from offramp.connector.files.options import ReadOptions
from offramp.connector.files.read.event_log import read_events
from offramp.connector.files.read.graphs import kind_of_table, read_graph
from offramp.connector.files.write.atomic import atomic, check_writable
from offramp.connector.files.write.exports import write_rankings, write_served
from offramp.connector.files.write.tables import check_table

__all__ = [
    "ReadOptions",
    "atomic",
    "check_table",
    "check_writable",
    "kind_of_table",
    "read_events",
    "read_graph",
    "write_rankings",
    "write_served",
]
