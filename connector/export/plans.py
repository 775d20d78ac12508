"""A plan as a table or a file."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from offramp.connector.export import penalties as penalties_file
from offramp.connector.export.exports import served_frames, write_served
from offramp.connector.export.tables import format_of, write_table, writing
from offramp.connector.graph import Graph
from offramp.engine.analysis.penalty_records import constants_of, records_of
from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.policy import Policy
from offramp.engine.results import ListChange, Plan

NO_PENALTIES = "Only a plan that reorders has penalties."

_SWAP_ENDS = ("source", "removed", "added")
_SWAP_COLUMNS = pl.Schema(
    [
        *((end, str) for end in _SWAP_ENDS),
        ("rank", int),
        ("ndcg", float),
        ("estimated", bool),
        ("unlabelled", bool),
    ]
)
_LIST_ENDS = ("source", "before", "after")
_LIST_COLUMNS = pl.Schema(
    [
        ("source", str),
        ("rank", int),
        ("before", str),
        ("after", str),
        ("ndcg", float),
        ("estimated", bool),
    ]
)
_DEFAULT = Policy()
_LISTS_A_FRAME = 20_000


def doubts_json(doubts: Mapping[str, str]) -> list[dict[str, str]]:
    """In the shape that a live graph's status has."""
    return [{"code": code, "message": message} for code, message in doubts.items()]


def write_penalties(catalogue: Catalogue, policy: Policy, path: Path) -> None:
    """Save the penalties of a reordered catalogue, with the policy's holdout."""
    rule = constants_of(catalogue, holdout=policy.holdout, holdout_salt=policy.holdout_salt)
    penalties_file.write(path, rule, records_of(catalogue))


class GraphPlan(Plan):
    """A plan that still has its graph, and so can give its titles and its served lists."""

    def __init__(
        self, plan: Plan, graph: Graph, estimated: frozenset[str], policy: Policy = _DEFAULT
    ) -> None:
        super().__init__(**vars(plan))
        self._graph, self._policy = graph, policy
        self.estimated = estimated
        """The sources whose spares are Offramp's estimates and not the recommender's own."""

    def as_json(self) -> dict[str, Any]:
        own = {"rewirings": self.steps(), "doubts": doubts_json(self.doubts), "modelled": True}
        return super().as_json() | own

    def steps(self) -> list[dict[str, Any]]:
        """The `rewirings` of `as_json`."""
        return [vars(s) | {"estimated": s.source in self.estimated} for s in self.rewirings]

    def titles_of(self, ids: set[str]) -> dict[str, str | None]:
        return self._graph.titles_of(ids)

    def table(self) -> pl.DataFrame:
        """The changes, with the items' titles if there are any.

        A row is a swap; or for a plan that reorders, one rank of a changed list, before and after.
        """
        return pl.concat(self._frames())

    def served(self) -> pl.DataFrame:
        """All served lists once the plan is applied: source, target, rank, score."""
        return pl.concat(served_frames(self._graph.catalogue))

    def write(self, path: str | Path) -> None:
        """The whole plan as .json, or its table in any other format."""
        if format_of(Path(path)) != ".json":
            write_table(self._frames(), Path(path))
            return
        with writing(Path(path)) as file:
            file.write(json.dumps(self.as_json(), allow_nan=False, indent=1).encode() + b"\n")

    def write_served(self, path: str | Path) -> None:
        write_served(self._graph.catalogue, Path(path))

    def write_penalties(self, path: str | Path) -> None:
        """The file that `Reranker.load` and `offramp serve` read, with the plan's holdout."""
        if not self.reordering:
            raise InputError(f"{NO_PENALTIES} Pass reorder=True.")
        write_penalties(self._graph.catalogue, self._policy, Path(path))

    def _frames(self) -> Iterator[pl.DataFrame]:
        if not self.reordering:
            yield self._titled(pl.DataFrame(self.steps(), _SWAP_COLUMNS), _SWAP_ENDS)
            return
        lists = self.reordering.lists
        for start in range(0, max(len(lists), 1), _LISTS_A_FRAME):
            yield self._titled(self._ranks(lists[start : start + _LISTS_A_FRAME]), _LIST_ENDS)

    def _ranks(self, lists: Sequence[ListChange]) -> pl.DataFrame:
        rows = [
            (change.source, rank, *entries, change.ndcg, change.source in self.estimated)
            for change in lists
            for rank, entries in enumerate(zip(change.before, change.after, strict=True), 1)
        ]
        return pl.DataFrame(rows, _LIST_COLUMNS, orient="row")

    def _titled(self, frame: pl.DataFrame, ends: Sequence[str]) -> pl.DataFrame:
        if not len(self._graph.titles):
            return frame
        titles = self.titles_of({name for end in ends for name in frame[end]})
        return frame.with_columns(
            pl.Series(f"{end}_title", [titles.get(name) for name in frame[end]], pl.String)
            for end in ends
        )
