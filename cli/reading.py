"""Reading a graph from files, and showing its score."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from offramp.cli.terminal import note, number, print_table, progress, say

if TYPE_CHECKING:
    from offramp.connector.files.graphs import TableGraph
    from offramp.connector.files.options import ReadOptions
    from offramp.connector.graph import Graph
    from offramp.engine.model import Model
    from offramp.engine.results import Score

TRAPS_SHOWN = 5


def _reading(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Reading files")


def _column(what: str) -> Any:
    return _reading("NAME", f"The column of {what}: its name, or its number from 1.")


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
    encoding: Annotated[str | None, _reading("NAME", "Of text that is not Unicode.")] = None
    decimal: Annotated[str | None, _reading("MARK", "The decimal mark: . or ,")] = None
    sheets: Annotated[str | None, _reading("A,B", "The sheets of a workbook to read.")] = None
    edge_type: Annotated[
        str | None, _reading("TYPE", "The relationships to read from a Neo4j export.")
    ] = None

    def options(self) -> "ReadOptions":
        from offramp.connector.files.options import ReadOptions

        return ReadOptions.of(**asdict(self))


def read(items: Path, edges: Path, model: "Model", flags: ReadFlags) -> "TableGraph":
    """The graph in two files. What was assumed on the way goes to standard error."""
    from offramp.connector.files import read_graph

    with progress(f"Reading {edges}"):
        graph = read_graph(items, edges, model, flags.options())
    for text in graph.notes:
        note(text)
    return graph


def print_score(score: "Score", graph: "Graph | None" = None) -> None:
    from offramp.connector.files.plans import titles_of

    say(
        f"Largest segregation (Z): {number(score.max_segregation)} clicks to a neutral item", "bold"
    )
    say(f"Mean over {score.harmful_items:,} harmful items: {number(score.mean_segregation)}")
    print_traps(score)
    if score.worst:
        titles = titles_of(graph, {name for name, _ in score.worst}) if graph else {}
        columns = ["Item", ">Segregation", "Title"][: 3 if titles else 2]
        say()
        print_table(None, columns, [(n, z, titles.get(n))[: len(columns)] for n, z in score.worst])


def print_traps(score: "Score") -> None:
    if score.closed_traps:
        say(f"Closed traps, from which no click leads out: {score.closed_traps:,}", "red")
    for trap in score.traps[:TRAPS_SHOWN]:
        members = ", ".join(trap.items[:4]) + (", …" if trap.size > 4 else "")
        obstacle = f" (cannot be opened: {trap.missing})" if trap.missing else ""
        say(f"  {trap.size:,} in all: {members}{obstacle}")
