"""`score` and `plan` on data in memory or in files."""

import difflib
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, TypedDict, Unpack

import polars as pl

from offramp.api.sources import as_source, as_sources
from offramp.connector.files.options import ReadOptions
from offramp.connector.files.read.graphs import TableGraph, read_graph
from offramp.connector.files.read.spares import spares_source, supply_spares
from offramp.connector.files.write.plans import GraphPlan
from offramp.connector.files.write.scores import score_table
from offramp.engine import planners
from offramp.engine.errors import InputError
from offramp.engine.graph.model import Model
from offramp.engine.results import Score
from offramp.engine.scoring.segregation import Segregation

log = logging.getLogger("offramp.api")

_PLAN_ONLY = "spares", "exposure_budget", "max_relevance_loss"


class Options(TypedDict, total=False):
    """The fields of `Model` and of `ReadOptions`, which are also the command line's flags."""

    slots: int
    tau: float
    clicks: str | Sequence[float]
    stop: float
    harm_threshold: float
    unlabelled: str
    escape: int
    labelled_spares: bool
    visit_length: float
    rewire_from: str
    harmful_labels: str | Sequence[object]
    neutral_labels: str | Sequence[object]
    id_column: str | int
    label_column: str | int
    title_column: str | int
    source_column: str | int
    target_column: str | int
    rank_column: str | int
    score_column: str | int
    clicks_column: str | int
    traffic_column: str | int
    version_column: str | int
    deleted_column: str | int
    withdrawn_column: str | int
    scores: str
    self_links: str
    allow_mismatch: bool
    encoding: str
    decimal: str
    sheets: str | Sequence[str]
    edge_type: str


def score(
    items: object, edges: object = None, *, top: int = 10, **options: Unpack[Options]
) -> Score:
    """The segregation of a graph, with its `top` worst items.

    `items` is a path, a data frame, a mapping from id to label, or the labels of a matrix's rows.
    `edges` is a path, a data frame, a square matrix of scores or a NetworkX graph. A graph whose
    nodes have labels can be given alone. What is assumed on the way is logged as a warning.

    >>> edges = {"source": ["a", "b"], "target": ["b", "c"], "rank": [1, 1], "score": [0.9, 0.8]}
    >>> score({"a": True, "b": True, "c": False}, edges).worst
    [('a', 2.0), ('b', 1.0)]
    """
    if top < 0:
        raise InputError(f"top is {top}, but must be 0 or more.")
    with _in_keywords():
        graph, _ = _read(items, edges, options)
        return Segregation(graph.catalogue).score(top)


def item_scores(items: object, edges: object = None, **options: Unpack[Options]) -> pl.DataFrame:
    """The `id`, `segregation` and `exposure` of every item. Takes what `score` takes.

    An item's exposure is the harm seen in a visit that starts there, or null if it cannot be known.
    """
    with _in_keywords():
        graph, _ = _read(items, edges, options)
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
    **options: Unpack[Options],
) -> GraphPlan:
    """At most `k` rewirings, or as few as bring Z within `budget`. The inputs stay as they are.

    Takes what `score` takes. `spares` is "two-hops", or embeddings as a path, a data frame or an
    array, and estimates spares for the lists that have none. `exposure_budget` and
    `max_relevance_loss` each imply the objective "exposure".
    """
    with _in_keywords():
        source = spares_source(spares) if isinstance(spares, str | None) else as_source(spares)
        graph, reading = _read(items, edges, options)
        estimated, notes = supply_spares(graph, source, reading)
        _log(notes)
        segregation = Segregation(graph.catalogue)
        found = planners.plan(
            segregation,
            k=k,
            budget=budget,
            strategy=strategy,
            objective=objective,
            exposure_budget=exposure_budget,
            max_relevance_loss=max_relevance_loss,
        )
    _log(found.warnings)
    return GraphPlan(found, graph, estimated)


def _read(items: object, edges: object, options: Options) -> tuple[TableGraph, ReadOptions]:
    given: dict[str, Any] = dict(options)
    for name in given.keys() - Options.__annotations__.keys():
        close = difflib.get_close_matches(name, Options.__annotations__, n=1)
        raise TypeError(f"There is no option {name!r}." + "".join(f" Try {c!r}." for c in close))
    model = Model(**{f.name: given.pop(f.name) for f in fields(Model) if f.name in given})
    reading = ReadOptions.of(**given)
    graph = read_graph(*as_sources(items, edges, reading), model, reading)
    _log(graph.notes)
    log.info("%s", "\n".join(graph.summary.lines() if graph.summary else ()))
    return graph, reading


def _log(notes: list[str]) -> None:
    for note in notes:
        log.warning("%s", _keywords(note))


@contextmanager
def _in_keywords() -> Iterator[None]:
    """Raise each InputError again with keywords in place of its flags."""
    try:
        yield
    except InputError as error:
        raise InputError(_keywords(str(error))) from None


def _keywords(message: str) -> str:
    """Rewrite the flags in a message as the keywords that stand for them in Python.

    >>> _keywords("Pass --rank-column none.")
    "Pass rank_column='none'."
    """
    longest_first = sorted((*Options.__annotations__, *_PLAN_ONLY), key=len, reverse=True)
    flags = "|".join(name.replace("_", "-") for name in longest_first)
    words = "none|two-hops|harmful|neutral|cp1252|shift_jis|a,b|similarity|distance|keep|measured"
    words += "|any"
    value = rf"(?: ({words}|[A-Z]{{4,}}|\d+|[.,])(?!\w))?"
    message = message.replace("--allow-mismatch", "allow_mismatch=True")
    return re.sub(
        f"--({flags}){value}",
        lambda flag: flag[1].replace("-", "_") + (f"={flag[2]!r}" if flag[2] else ""),
        message,
    )
