"""What Prometheus scrapes. Every series of Offramp's own has the label `graph`."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from offramp.connector.store.records import Reading
from offramp.connector.store.state import Doubt
from offramp.engine.policy.controls import Mode
from offramp.worker.monitoring.alerts.alert import SEVERITIES, Alert
from offramp.worker.monitoring.clearance import Clearance

_Value = Callable[[Reading], float | None]

_GAUGES: dict[str, tuple[str, _Value]] = {
    "max_segregation": ("Z; +Inf with a closed trap.", lambda r: r.max_segregation),
    "budget": ("The largest Z allowed.", lambda r: r.budget),
    "exposure": ("The harm seen in a visit.", lambda r: r.exposure),
    "exposure_budget": ("The largest exposure allowed.", lambda r: r.exposure_budget),
    "exposure_timestamp_seconds": ("The time that exposure describes.", lambda r: r.exposure_at),
    "relevance_lost": ("1 - nDCG, over the lists that visits see.", lambda r: r.relevance_lost),
    "max_relevance_loss": ("The most relevance that may be lost.", lambda r: r.max_relevance_loss),
    "reordered_lists": ("Lists that are not in upstream's order.", lambda r: r.reordered_lists),
    "price": ("The price of relevance that gave the penalties.", lambda r: r.price),
    "backlog_lists": ("Lists that a plan has yet to rewrite.", lambda r: r.backlog),
    "return_rate": ("How often a viewer who leaves comes straight back.", lambda r: r.return_rate),
    "active_rewirings": ("Rewirings in the served lists.", lambda r: r.active_rewirings),
    "closed_traps": ("Sets of harmful items with no way out.", lambda r: r.closed_traps),
    "harmful_items": ("Items labelled harmful.", lambda r: r.harmful.count if r.harmful else None),
    "unread_fields": ("Fields of events that are not read.", lambda r: r.unread_fields),
    "lag_events": ("Events in the topic that are not yet consumed.", lambda r: r.lag),
    "stale_seconds": ("How long Neo4j or Kafka has been out of reach.", lambda r: r.stale_seconds),
    "paused": ("1 while rewiring is paused.", lambda r: r.paused),
    "last_cycle_timestamp_seconds": ("When the last cycle ended.", lambda r: r.at),
}
_COUNTERS: dict[str, tuple[str, _Value]] = {
    "events": ("Events consumed, the rejected included.", lambda r: r.events),
    "rejected_events": ("Events sent to the dead-letter topic.", lambda r: r.rejected),
    "ignored_events": ("Events older than the stored version.", lambda r: len(r.ignored)),
    "rewirings": ("Rewirings made, or lists that plans reordered.", lambda r: r.rewired),
    "undos": ("Rewirings undone, or lists put back.", lambda r: r.undone),
}
_HISTOGRAMS: dict[str, tuple[str, _Value]] = {
    "plan_seconds": ("The time that planning took.", lambda r: r.plan_seconds),
    "commit_seconds": ("The time that a write to Neo4j took.", lambda r: r.commit_seconds),
}
_BUCKETS = 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, math.inf
_MODES = get_args(Mode)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, ["graph", *labels], "offramp", registry=registry)

        self._gauges = {gauge(name, text): value for name, (text, value) in _GAUGES.items()}
        self._counters = {
            Counter(name, text, ["graph"], "offramp", registry=registry): value
            for name, (text, value) in _COUNTERS.items()
        }
        self._histograms = {
            Histogram(name, text, ["graph"], "offramp", registry=registry, buckets=_BUCKETS): value
            for name, (text, value) in _HISTOGRAMS.items()
        }
        self._mode = gauge("mode", "1 for the mode that the graph is in.", "mode")
        self._open = gauge("alert_open", "1 while an alert of this kind is open.", "kind")
        self._doubt = gauge("doubt", "1 for each reason not to trust the verdict.", "code")
        self._all_clear = gauge("all_clear", "1 while each budget is met, with no doubt.")
        self._doubt_codes: dict[str, set[str]] = {}

    def observe(
        self,
        graph: str,
        reading: Reading,
        open_alerts: Iterable[Alert],
        doubts: Sequence[Doubt] = (),
    ) -> None:
        self._set_doubts(graph, {doubt.code for doubt in doubts})
        self._all_clear.labels(graph).set(bool(Clearance(reading.budget_met(), doubts).all_clear))
        for gauge, value in self._gauges.items():
            if (number := value(reading)) is None:
                gauge.remove(graph)
            else:
                gauge.labels(graph).set(number)
        for counter, value in self._counters.items():
            counter.labels(graph).inc(value(reading) or 0)
        for histogram, value in self._histograms.items():
            series = histogram.labels(graph)
            if seconds := value(reading):
                series.observe(seconds)
        for mode in _MODES:
            self._mode.labels(graph, mode).set(mode == reading.mode)
        kinds = {alert.kind for alert in open_alerts}
        for kind in SEVERITIES:
            self._open.labels(graph, kind).set(kind in kinds)

    def forget(self, graph: str) -> None:
        """Drop the series of a graph that has moved to another worker."""
        self._set_doubts(graph, set())
        for metric in (self._all_clear, *self._gauges, *self._counters, *self._histograms):
            metric.remove(graph)
        for mode in _MODES:
            self._mode.remove(graph, mode)
        for kind in SEVERITIES:
            self._open.remove(graph, kind)

    def _set_doubts(self, graph: str, codes: set[str]) -> None:
        for code in self._doubt_codes.get(graph, set()) - codes:
            self._doubt.remove(graph, code)
        for code in codes:
            self._doubt.labels(graph, code).set(1)
        self._doubt_codes[graph] = codes

    def text(self) -> str:
        return generate_latest(self._registry).decode()
