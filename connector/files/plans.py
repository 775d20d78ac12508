"""Planning on a graph that was read from tables, and the plan as a table or a file."""

import json
import re
from pathlib import Path
from typing import Any

import polars as pl

from offramp.connector.files.formats import Source
from offramp.connector.files.graphs import TableGraph
from offramp.connector.files.options import ReadOptions
from offramp.connector.files.table import counted
from offramp.connector.files.vectors import read_vectors
from offramp.connector.files.writing import (
    format_of,
    id_column,
    served_frames,
    write_served,
    write_table,
    writing,
)
from offramp.connector.graph import Graph
from offramp.engine.errors import InputError
from offramp.engine.neighbours import Space
from offramp.engine.results import Plan
from offramp.engine.spares import add_spares, without_spares

TWO_HOPS = "two-hops"
_ENDS = ("source", "removed", "added")
_COLUMNS = pl.Schema(
    [*((end, str) for end in _ENDS), ("rank", int), ("ndcg", float), ("estimated", bool)]
)


class GraphPlan(Plan):
    """A plan that still has its graph, and so can give its titles and its served lists."""

    def __init__(self, plan: Plan, graph: Graph, estimated: frozenset[str]) -> None:
        super().__init__(**vars(plan))
        self._graph = graph
        self.estimated = estimated
        """The sources whose spares are Offramp's estimates and not the recommender's own."""

    def as_json(self) -> dict[str, Any]:
        document = super().as_json()
        for step in document["rewirings"]:
            step["estimated"] = step["source"] in self.estimated
        return document

    def table(self) -> pl.DataFrame:
        """The rewirings, with the items' titles if there are any."""
        frame = pl.DataFrame(self.as_json()["rewirings"], _COLUMNS)
        titles = titles_of(self._graph, {name for end in _ENDS for name in frame[end]})
        return frame.with_columns(
            pl.Series(f"{end}_title", [titles.get(name) for name in frame[end]], pl.String)
            for end in (_ENDS if len(self._graph.titles) else ())
        )

    def served(self) -> pl.DataFrame:
        """All served lists once the plan is applied: source, target, rank, score."""
        return pl.concat(served_frames(self._graph.catalogue))

    def write(self, path: str | Path) -> None:
        """The whole plan as .json, or its table in any other format."""
        if format_of(Path(path)) != ".json":
            write_table([self.table()], Path(path))
            return
        with writing(Path(path)) as file:
            file.write(json.dumps(self.as_json(), allow_nan=False, indent=1).encode() + b"\n")

    def write_served(self, path: str | Path) -> None:
        write_served(self._graph.catalogue, Path(path))


def titles_of(graph: Graph, names: set[str]) -> dict[str, str | None]:
    """By one pass over the ids, as a look-up by text would build a dictionary of them all."""
    ids = enumerate(graph.catalogue.ids) if len(graph.titles) and names else ()
    return {name: graph.title(item) for item, name in ids if name in names}


def supply_spares(
    graph: TableGraph, spares: Source | None, options: ReadOptions
) -> tuple[frozenset[str], list[str]]:
    """Add estimated spares if asked to. Returns the sources that got some, and notes."""
    notes: list[str] = []
    estimated: list[str] = []
    if spares is not None:
        space = None
        if not isinstance(spares, str):
            ids = id_column(graph.catalogue)
            vectors, notes = read_vectors(spares, ids, graph.listed, options)
            space = Space.of_embeddings(vectors)
        graph.catalogue, sources = add_spares(graph.catalogue, space)
        estimated = graph.catalogue.ids.names(sources.tolist())
        origin = "from two hops away" if space is None else "from the embeddings"
        notes.append(f"Estimated spares {origin} for {counted(len(estimated), 'list')}.")
    if lacking := len(without_spares(graph.catalogue)):
        offer = f", or estimate some with --spares {TWO_HOPS} or --spares EMBEDDINGS"
        notes.append(
            f"{counted(lacking, 'harmful list')} cannot be rewired, having no spares: neutral "
            f"entries after rank {graph.catalogue.model.slots} (--slots). "
            f"Export longer rankings{offer if spares is None else ''}."
        )
    return frozenset(estimated), notes


def spares_source(spares: str | None) -> Source | None:
    """Either the word for two hops, in any spelling, or the path of embeddings."""
    if spares is None:
        return None
    if re.fullmatch(r"(two|2)[-_ ]?hops?", spares.lower()):
        return TWO_HOPS
    if not Path(spares).exists():
        raise InputError(f"--spares is {spares!r}, but must be {TWO_HOPS} or a file of embeddings.")
    return Path(spares)
