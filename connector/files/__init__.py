"""Graphs and event logs in files."""

from offramp.connector.files.event_log import read_events
from offramp.connector.files.exports import write_rankings, write_served
from offramp.connector.files.graphs import read_graph
from offramp.connector.files.options import ReadOptions
from offramp.connector.files.output import atomic, check_writable
from offramp.connector.files.writing import check_table

__all__ = [
    "ReadOptions",
    "atomic",
    "check_table",
    "check_writable",
    "read_events",
    "read_graph",
    "write_rankings",
    "write_served",
]
