"""Reading a graph from files or from Neo4j."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from offramp.cli.flags import flags_of
from offramp.cli.options import ModelFlags
from offramp.cli.output.terminal import note, progress
from offramp.connector.ingest.files.options import ReadOptions

if TYPE_CHECKING:
    from offramp.connector.ingest.files.formats.detection import Source
    from offramp.connector.ingest.files.read.graphs import TableGraph
    from offramp.worker.config.settings import Settings
    from offramp.worker.graph.live import LiveGraph


@dataclass
@flags_of(ReadOptions)
class ReadFlags:
    """How to read files."""

    def options(self, settings: "Settings") -> ReadOptions:
        """The flags, over what the variables and `offramp.toml` say."""
        return settings.read_options(**asdict(self))

    def event_settings(self) -> dict[str, Any]:
        """The flags as settings, for a command that also reads an event log."""
        flags = asdict(self)
        return flags | {"event_scores": flags["scores"], "event_self_links": flags["self_links"]}


def read(
    items: Path | None,
    edges: Path | None,
    settings: "Settings",
    flags: ReadFlags,
    *,
    events_follow: bool = False,
) -> "TableGraph":
    """Read the graph in two files, and print on standard error what was assumed.

    With `events_follow`, the graph may lack its lists, as events will bring them.
    """
    from offramp.connector.ingest.files import read_graph

    with progress(f"Reading {edges or items}"):
        graph = read_graph(
            items,
            edges,
            settings.model(),
            flags.options(settings),
            guard=settings.guard(),
            events_follow=events_follow,
        )
    for text in graph.notes:
        note(text)
    return graph


def read_live_graph(model: ModelFlags) -> "LiveGraph":
    """Read the graph that the settings name from Neo4j, with its rewirings."""
    from offramp.worker.admin.live import read_live
    from offramp.worker.runtime.connection import database_of

    settings = model.live()
    with database_of(settings) as database, progress("Reading the graph from Neo4j"):
        return read_live(database, settings).live


def estimate_spares(
    graph: "TableGraph", source: "Source", flags: ReadFlags, settings: "Settings"
) -> frozenset[str]:
    """Add estimated spares, print and keep the notes, and return the lists that got some."""
    from offramp.connector.ingest.files.read.spares import supply_spares

    with progress("Looking for spares"):
        estimated, notes = supply_spares(graph, source, flags.options(settings))
    for text in notes:
        note(text)
    graph.notes += notes
    return estimated
