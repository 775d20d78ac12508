"""A plan as a table or a file."""

import json
from pathlib import Path
from typing import Any

import polars as pl

from offramp.connector.export.exports import served_frames, write_served
from offramp.connector.export.tables import format_of, write_table, writing
from offramp.connector.graph import Graph
from offramp.engine.results import Plan

_ENDS = ("source", "removed", "added")
_COLUMNS = pl.Schema(
    [
        *((end, str) for end in _ENDS),
        ("rank", int),
        ("ndcg", float),
        ("estimated", bool),
        ("unlabelled", bool),
    ]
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
        titles = self._graph.titles_of({name for end in _ENDS for name in frame[end]})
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
