"""A score and a plan whose large tables stay in Spark."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl
from pyspark.sql import DataFrame

from offramp.connector.export.plans import GraphPlan
from offramp.connector.graph import Graph
from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.model import Model
from offramp.engine.results import Plan, Score


class SparkScore(Score):
    """A score that can also give the scores of all items."""

    def __init__(self, score: Score, item_scores: Callable[[], DataFrame]) -> None:
        super().__init__(**vars(score))
        self._item_scores = item_scores

    def item_scores(self) -> DataFrame:
        """The `id`, `segregation` and `exposure` of every item. The last takes one more solve."""
        return self._item_scores()


class SparkPlan(Plan):
    """A plan that can also give all served lists."""

    before: SparkScore
    after: SparkScore

    def __init__(
        self,
        plan: Plan,
        served: Callable[[], DataFrame],
        penalties: Callable[[], DataFrame] | None = None,
    ) -> None:
        super().__init__(**vars(plan))
        self._served, self._penalties = served, penalties
        self._saved = GraphPlan(plan, Graph(Catalogue(Model())), frozenset())

    def as_json(self) -> dict[str, Any]:
        return self._saved.as_json()

    def table(self) -> pl.DataFrame:
        """The rewirings, on the driver."""
        return self._saved.table()

    def write(self, path: str | Path) -> None:
        """The whole plan as .json, or its table in any other format, on the driver's disk."""
        self._saved.write(path)

    def served(self) -> DataFrame:
        """All served lists once the plan is applied: source, target, rank, score."""
        return self._served()

    def penalties(self) -> DataFrame:
        """The `id`, `harm` and `penalty` of every item."""
        if self._penalties is None:
            raise InputError("A plan of swaps has no penalties. Plan with reorder=True.")
        return self._penalties()
