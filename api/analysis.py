"""`score` and `plan` on data in memory or in files."""

from typing import Any

import polars as pl

from offramp.api.keywords import GRAPH_KEYWORDS, count, in_keywords, log, log_notes, split_keywords
from offramp.api.plans import implied_by, plan_graph
from offramp.api.sources import as_source, as_sources
from offramp.connector.export.plans import GraphPlan
from offramp.connector.export.scores import score_table
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.graphs import TableGraph, read_graph
from offramp.connector.ingest.files.read.spares import spares_source, supply_spares
from offramp.engine.policy.policy import Policy
from offramp.engine.results import Score
from offramp.engine.scoring.segregation import Segregation

_HOLDOUT = "holdout", "holdout_salt"


def score(items: object, edges: object = None, *, top: int = 10, **options: Any) -> Score:
    """The segregation of a graph, with its `top` worst items.

    `items` is a path, a data frame, a mapping from id to label, or the labels of a matrix's rows.
    `edges` is a path, a data frame, a square matrix of scores or a NetworkX graph. A graph whose
    nodes have labels can be given alone. What is assumed on the way is logged as a warning.

    >>> edges = {"source": ["a", "b"], "target": ["b", "c"], "rank": [1, 1], "score": [0.9, 0.8]}
    >>> score({"a": True, "b": True, "c": False}, edges).worst
    [('a', 2.0), ('b', 1.0)]
    """
    top = count("top", top)
    with in_keywords():
        graph = _read(items, edges, *split_keywords(options))
        return Segregation(graph.catalogue).score(top)


def item_scores(items: object, edges: object = None, **options: Any) -> pl.DataFrame:
    """The `id`, `segregation` and `exposure` of every item. Takes what `score` takes.

    An item's exposure is the harm seen in a visit that starts there, or null if it cannot be known.
    """
    with in_keywords():
        graph = _read(items, edges, *split_keywords(options))
        return score_table(Segregation(graph.catalogue))


def plan(
    items: object,
    edges: object = None,
    *,
    k: int | None = None,
    budget: float | None = None,
    strategy: str = "smooth",
    objective: str = "max",
    spares: object = None,
    exposure_budget: float | None = None,
    max_relevance_loss: float | None = None,
    **options: Any,
) -> GraphPlan:
    """At most `k` swaps, or the changes that meet the budgets. The inputs stay as they are.

    Takes what `score` takes. With `reorder=True` a list may be any of its candidates in any order,
    and the result can write the penalties for a `Reranker`, with `holdout` and `holdout_salt`.
    `spares` is "two-hops", or embeddings as a path, a data frame or an array, and estimates spares
    for the lists that have none. `exposure_budget` and `max_relevance_loss` each imply the
    objective "exposure".
    """
    budgets = {
        "budget": budget,
        "exposure_budget": exposure_budget,
        "max_relevance_loss": max_relevance_loss,
    }
    with in_keywords():
        given = options | budgets | implied_by(strategy, options)
        policy, reading = split_keywords(given, (*GRAPH_KEYWORDS, *budgets, *_HOLDOUT))
        request = {"k": count("k", k), "strategy": strategy, "objective": objective}
        source = spares_source(spares) if isinstance(spares, str | None) else as_source(spares)
        graph = _read(items, edges, policy, reading)
        estimated, notes = supply_spares(graph, source, reading)
        log_notes(notes)
        chosen = [name for name, value in given.items() if value is not None]
        found = plan_graph(graph, policy, given=chosen, estimated=estimated, **request)
    log_notes(found.warnings)
    return found


def _read(items: object, edges: object, policy: Policy, reading: ReadOptions) -> TableGraph:
    graph = read_graph(
        *as_sources(items, edges, reading), policy.model, reading, guard=policy.guard
    )
    log_notes(graph.notes)
    log.info("%s", "\n".join(graph.summary.lines() if graph.summary else ()))
    return graph
