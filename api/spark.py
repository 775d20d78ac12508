"""`score` and `plan` on Spark, for graphs that no single process can hold.

This module needs the extra `spark`. Offramp must be installed on the executors too.
"""

import os
from typing import Any

from offramp.api.keywords import count, in_keywords, log_notes, split_keywords
from offramp.connector.ingest.files.options import ReadOptions
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.planners.request import PlanRequest
from offramp.engine.policy.declaration import declared
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model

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
    **options: Any,
) -> Score:
    """As `offramp.api.score`. The result also gives each item's scores as a DataFrame.

    `items` and `edges` are DataFrames, or paths that the active session can read. `part_items` is
    the most items that one task holds.
    """
    top = count("top", top)
    with in_keywords(), _read(items, edges, part_items, *_settings(options)) as analysis:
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
    **options: Any,
) -> Plan:
    """With `reorder`, new orders for all lists; else as few swaps as bring Z within `budget`.

    Takes what `score` takes. Swaps take neither limit on exposure, and the other keywords of
    `offramp.api.plan` are not covered on Spark, so they must keep their defaults.
    """
    with in_keywords():
        model, reading = _settings(options)
        given = {
            "k": k is not None,
            "strategy": strategy != "smooth",
            "objective": objective not in ("max", "exposure" if model.reorder else "max"),
            "spares": spares is not None,
        }
        _refuse(given)
        if not model.reorder:
            given = {
                "exposure_budget": exposure_budget is not None,
                "max_relevance_loss": max_relevance_loss is not None,
                "rewire_from": model.rewire_from == "any",
                "lean": model.lean != 1,
            }
            _refuse(given, " for swaps. Pass reorder=True, leave it out")
        request = PlanRequest.of(
            None,
            reorder=model.reorder,
            budget=budget,
            objective=objective,
            exposure_budget=exposure_budget,
            max_relevance_loss=max_relevance_loss,
        )
        if request.budget is None and not model.reorder:
            raise InputError(
                "On Spark, a plan of swaps needs a budget. Pass one, as in budget=100."
            )
        with _read(items, edges, part_items, model, reading) as analysis:
            swap_budget = None if model.reorder else request.budget
            found = analysis.plan(swap_budget) if swap_budget else analysis.reorder(request)
    log_notes(found.warnings)
    return found


def _settings(options: dict[str, Any]) -> tuple[Model, ReadOptions]:
    """Blocks hold no attributes or categories, and plan without protections."""
    policy, reading = split_keywords(options)
    _refuse({name: getattr(policy.guard, each.attribute) for name, each in declared(Guard).items()})
    return policy.model, reading


def _refuse(given: dict[str, Any], remedy: str = ". Leave it out") -> None:
    for name in filter(given.get, given):
        raise InputError(
            f"{name} is not covered on Spark{remedy}, or use offramp.api on a graph that fits one "
            "process."
        )


def _read(
    items: _Table, edges: _Table, part_items: int, model: Model, reading: ReadOptions
) -> Analysis:
    if not isinstance(part_items, int) or part_items < _LEAST_PART_ITEMS:
        raise InputError(
            f"part_items is {part_items!r}, but must be a whole number from {_LEAST_PART_ITEMS}."
        )
    graph, census, notes = read_graph(*as_tables(items, edges, reading), model, reading, part_items)
    log_notes(notes)
    return Analysis(graph, census)
