"""`visits`, `calibrate` and `experiment` on a log of views, in memory or in a file."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeVar

from offramp.api.keywords import GRAPH_KEYWORDS, count, in_keywords, log_notes, split_keywords
from offramp.api.sources import as_source, as_sources
from offramp.connector.graph import Graph
from offramp.connector.ingest.files.read.graphs import read_graph
from offramp.connector.ingest.views.analyses import calibration_of, trial_of, visits_of
from offramp.connector.ingest.views.log import LogSource
from offramp.connector.ingest.views.options import HARM_SETTINGS, LogOptions, Period
from offramp.engine.evidence.calibration import Calibration
from offramp.engine.evidence.finding import Finding
from offramp.engine.evidence.trial import Trial, predicted_change
from offramp.engine.evidence.visits import VisitReport
from offramp.engine.policy.declaration import declared
from offramp.engine.policy.policy import Policy

_Found = TypeVar("_Found", bound=Finding)


def visits(items: object, views: object, *, top: int = 10, **options: Any) -> VisitReport:
    """What viewers saw. `items` is as for `score`, and `views` a path or a data frame.

    `since` and `until` limit the log to a period. The other keywords are the command's flags.

    >>> log = {"viewer": ["ann", "ann", "bob"], "session": [1, 1, 2], "item": ["a", "b", "b"]}
    >>> visits({"a": True, "b": False}, log).exposure
    0.5
    """
    with in_keywords():
        graph, log, _ = _read(items, None, views, options, HARM_SETTINGS)
        return _noted(visits_of(graph.catalogue, log, count("top", top)), graph)


def calibrate(
    items: object, edges: object, views: object, *, arm: str = "holdout", **options: Any
) -> Calibration:
    """Fit the model to a log of viewers who were shown these rankings.

    The result's `settings` are keywords for `score` and `plan`. In the log of a trial, only the
    viewers of `arm` count: "holdout", "treated" or "both".
    """
    with in_keywords():
        graph, log, _ = _read(items, edges, views, options, GRAPH_KEYWORDS, with_edges=True)
        found = calibration_of(graph.catalogue, log, arm)
    log_notes([*found.warnings, *filter(None, [found.doubt])])
    return _noted(found, graph)


def experiment(items: object, views: object, *, predicted: object = None, **options: Any) -> Trial:
    """Compare the arms of a holdout. Give the share that was set as `holdout`.

    `predicted` is the plan that was served, or the change of exposure that it stated, such as −0.2.
    """
    with in_keywords():
        stated = predicted_change(
            predicted.as_json() if hasattr(predicted, "as_json") else predicted
        )
        graph, log, policy = _read(items, None, views, options, (*HARM_SETTINGS, "holdout"))
        found = trial_of(graph.catalogue, log, policy.holdout, stated)
    log_notes([found.bias] if found.bias else [])
    return _noted(found, graph)


def _read(
    items: object,
    edges: object,
    views: object,
    options: dict[str, Any],
    accepted: Collection[str],
    *,
    with_edges: bool = False,
) -> tuple[Graph, LogSource, Policy]:
    period = Period.of(options.pop("since", None), options.pop("until", None))
    own = LogOptions(**{name: options.pop(name) for name in options.keys() & declared(LogOptions)})
    policy, reading = split_keywords(options, [*accepted, *declared(LogOptions)])
    table, lists = as_sources(items, edges if with_edges else views, reading)
    graph = read_graph(
        table, lists if with_edges else None, policy.model, reading, guard=policy.guard
    )
    return graph, LogSource(as_source(views), own, reading, period), policy


def _noted(found: _Found, graph: Graph) -> _Found:
    log_notes(notes := [*graph.notes, *found.notes])
    return replace(found, notes=notes)
