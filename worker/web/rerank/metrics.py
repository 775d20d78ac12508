"""What Prometheus scrapes from `offramp serve`."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    Metric,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from offramp.connector.penalties.feed import Feed
from offramp.engine.serving.records import Mode
from offramp.engine.serving.shelf import Outcome

_PREFIX = "offramp_rerank_"
_BUCKETS = 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25


class RerankMetrics(Collector):
    def __init__(self, feed: Feed) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._feed = feed
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(self)
        self.seconds = Histogram(
            f"{_PREFIX}seconds", "From a body to its answer.", buckets=_BUCKETS, registry=registry
        )
        self.refusals = Counter(
            f"{_PREFIX}refusals", "Requests that got a 4xx.", ["status"], registry=registry
        )

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        feed, counts = self._feed, self._feed.ranker.counts
        lists = CounterMetricFamily(f"{_PREFIX}lists", "Lists, by outcome.", labels=["outcome"])
        for outcome in get_args(Outcome):
            lists.add_metric([outcome], getattr(counts, outcome))
        yield lists
        for name, meaning, count in (
            ("limited_lists", "Lists in which tau held the penalties back.", counts.limited),
            ("unsorted_lists", "Lists whose scores disagreed with their order.", counts.unsorted),
            ("candidates", "Candidates that were looked up.", counts.candidates),
            ("unknown_candidates", "Candidates with no record.", counts.unknown),
            ("ndcg_lost", "The sum of 1 - nDCG over all lists.", counts.ndcg_lost),
        ):
            yield CounterMetricFamily(_PREFIX + name, meaning, count)
        modes = GaugeMetricFamily(f"{_PREFIX}mode", "1 for the mode in force.", labels=["mode"])
        for mode in get_args(Mode):
            modes.add_metric([mode], mode == feed.ranker.constants.mode)
        yield modes
        for name, meaning, value in (
            ("items", "Items that have a record.", len(feed.ranker)),
            ("stale_seconds", "Since the penalties were last known current.", feed.stale_seconds),
            ("written_timestamp_seconds", "When the newest penalty was written.", feed.written_at),
        ):
            if value is not None:
                yield GaugeMetricFamily(_PREFIX + name, meaning, value)
