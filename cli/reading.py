"""Reading a graph from files, and showing its score."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from offramp.cli.terminal import note, number, print_table, progress, say

if TYPE_CHECKING:
    from offramp.connector.graph import Graph
    from offramp.engine.model import Model
    from offramp.engine.results import Score


@dataclass
class ReadFlags:
    harmful_labels: Annotated[str | None, Option(rich_help_panel="Reading")] = None


def read(items: Path, edges: Path, model: "Model", flags: ReadFlags) -> "Graph":
    """The graph in two files. What was assumed on the way goes to standard error."""
    from offramp.connector.files import read_graph

    with progress(f"Reading {edges}"):
        graph = read_graph(items, edges, model)
    for text in graph.notes:
        note(text)
    return graph


def print_score(score: "Score", graph: "Graph | None" = None) -> None:
    say(f"Largest segregation: {number(score.max_segregation)}")
    print_table(None, ["Item", ">Segregation"], score.worst)
