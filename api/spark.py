"""`score` and `plan` on Spark, for graphs that no single process can hold.

This module needs the extra `spark`. Offramp must be installed on the executors too.
"""

import os
from typing import Unpack

from offramp.api.keywords import Options, check_top, in_keywords, log_notes, split_options
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.policy.policy import SETTINGS

try:
    import pandas  # noqa: F401
    import pyarrow  # noqa: F401
    from pyspark.sql import DataFrame
except ImportError as error:
    raise OfframpError(
        f"offramp.api.spark needs {error.name}. Install it with: pip install 'offramp[spark]'"
    ) from error

from offramp.connector.spark.analysis import Analysis
from offramp.connector.spark.frames import as_tables
from offramp.connector.spark.read.graphs import read_graph
from offramp.connector.spark.results import SparkPlan as Plan
from offramp.connector.spark.results import SparkScore as Score

__all__ = ["Plan", "Score", "plan", "score"]

_Table = DataFrame | str | os.PathLike[str]
_PART_ITEMS = 500_000
_LEAST_PART_ITEMS = 100


def score(
    items: _Table,
    edges: _Table,
    *,
    top: int = 10,
    part_items: int = _PART_ITEMS,
    **options: Unpack[Options],
) -> Score:
    """As `offramp.api.score`. The result also gives each item's scores as a DataFrame.

    `items` and `edges` are DataFrames, or paths that the active session can read. `part_items` is
    the most items that one task holds.
    """
    check_top(top)
    with in_keywords(), _read(items, edges, part_items, options) as analysis:
        return analysis.score(top)


def plan(
    items: _Table,
    edges: _Table,
    *,
    k: int | None = None,
    budget: float | None = None,
    strategy: str = "smooth",
    objective: str = "max",
    spares: object = None,
    exposure_budget: float | None = None,
    max_relevance_loss: float | None = None,
    part_items: int = _PART_ITEMS,
    **options: Unpack[Options],
) -> Plan:
    """As few rewirings as bring Z within `budget`. Takes what `score` takes.

    The other keywords of `offramp.api.plan` are not covered on Spark, and must keep their defaults.
    """
    uncovered = {
        "k": k is not None,
        "strategy": strategy != "smooth",
        "objective": objective != "max",
        "spares": spares is not None,
        "exposure_budget": exposure_budget is not None,
        "max_relevance_loss": max_relevance_loss is not None,
        "rewire_from": options.get("rewire_from") == "any",
    }
    for name in (name for name, given in uncovered.items() if given):
        raise InputError(
            f"{name} is not covered on Spark, which plans only to a budget on Z. Leave it out, "
            "or use offramp.api.plan on a graph that fits one process."
        )
    if budget is None:
        raise InputError("On Spark, a plan needs a budget. Pass one, as in budget=100.")
    budget = SETTINGS["budget"].parse(budget)
    with in_keywords(), _read(items, edges, part_items, options) as analysis:
        found = analysis.plan(budget)
    log_notes(found.warnings)
    return found


def _read(items: _Table, edges: _Table, part_items: int, options: Options) -> Analysis:
    if not isinstance(part_items, int) or part_items < _LEAST_PART_ITEMS:
        raise InputError(
            f"part_items is {part_items!r}, but must be a whole number from {_LEAST_PART_ITEMS}."
        )
    model, reading = split_options(options)
    graph, census, notes = read_graph(*as_tables(items, edges, reading), model, reading, part_items)
    log_notes(notes)
    return Analysis(graph, census)
