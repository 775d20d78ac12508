"""Reading a graph from files or from Neo4j."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from offramp.cli.options import ModelFlags
from offramp.cli.output.terminal import note, progress

if TYPE_CHECKING:
    from offramp.connector.ingest.files.formats.detection import Source
    from offramp.connector.ingest.files.options import ReadOptions
    from offramp.connector.ingest.files.read.graphs import TableGraph
    from offramp.worker.config.settings import Settings
    from offramp.worker.cycle.workspace import Workspace


def _reading(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Reading files")


def _column(what: str) -> Any:
    return _reading("NAME", f"The column of {what}: a name, a dotted path or a number.")


@dataclass
class ReadFlags:
    """The fields of `ReadOptions`."""

    harmful_labels: Annotated[str | None, _reading("A,B", "Categories that are harmful.")] = None
    neutral_labels: Annotated[
        str | None, _reading("C,D", "Neutral ones. With this, any other label is an error.")
    ] = None
    id_column: Annotated[str | None, _column("item ids")] = None
    label_column: Annotated[str | None, _column("labels")] = None
    title_column: Annotated[str | None, _column("titles, or none")] = None
    source_column: Annotated[str | None, _column("sources")] = None
    target_column: Annotated[str | None, _column("targets")] = None
    rank_column: Annotated[str | None, _column("ranks, or none")] = None
    score_column: Annotated[str | None, _column("scores or counts, or none")] = None
    clicks_column: Annotated[str | None, _column("probabilities for --clicks measured")] = None
    traffic_column: Annotated[str | None, _column("each item's traffic")] = None
    version_column: Annotated[str | None, _column("versions, or none")] = None
    deleted_column: Annotated[str | None, _column("marks of deleted rows, or none")] = None
    withdrawn_column: Annotated[str | None, _column("marks of withdrawn labels, or none")] = None
    scores: Annotated[
        str | None, _reading("KIND", "What the scores are: similarity, distance or count.")
    ] = None
    self_links: Annotated[
        str | None, _reading("keep|drop", "What to do with an item in its own ranking.")
    ] = None
    allow_mismatch: Annotated[
        bool,
        Option(
            "--allow-mismatch",
            help="Go on although the tables seem not to fit, or to hold unserved entries.",
            rich_help_panel="Reading files",
        ),
    ] = False
    encoding: Annotated[str | None, _reading("NAME", "Of text that is not Unicode.")] = None
    decimal: Annotated[str | None, _reading("MARK", "The decimal mark: . or ,")] = None
    sheets: Annotated[str | None, _reading("A,B", "The sheets of a workbook to read.")] = None
    edge_type: Annotated[
        str | None, _reading("TYPE", "The relationships to read from a Neo4j export.")
    ] = None

    def options(self) -> "ReadOptions":
        from offramp.connector.ingest.files.options import ReadOptions

        return ReadOptions.of(**asdict(self))

    def event_settings(self) -> dict[str, Any]:
        """The flags that apply to an event log too, under their names as settings."""
        labels = {"harmful_labels": self.harmful_labels, "neutral_labels": self.neutral_labels}
        return labels | {"event_scores": self.scores, "event_self_links": self.self_links}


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
            items, edges, settings.model(), flags.options(), events_follow=events_follow
        )
    graph.catalogue.protect(settings.guard())
    for text in graph.notes:
        note(text)
    return graph


def read_live_graph(model: ModelFlags) -> "Workspace":
    """Read the graph that the settings name from Neo4j, with its rewirings."""
    from offramp.worker.admin.live import database_of, read_live

    settings = model.live()
    with database_of(settings) as database, progress("Reading the graph from Neo4j"):
        return read_live(database, settings)


def estimate_spares(graph: "TableGraph", source: "Source", flags: ReadFlags) -> frozenset[str]:
    """Add estimated spares, print and keep the notes, and return the lists that got some."""
    from offramp.connector.ingest.files.read.spares import supply_spares

    with progress("Looking for spares"):
        estimated, notes = supply_spares(graph, source, flags.options())
    for text in notes:
        note(text)
    graph.notes += notes
    return estimated
