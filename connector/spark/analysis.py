"""One call of `score` or `plan` on a graph that has been read."""

import time
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

from offramp.connector.spark.blocks import Graph
from offramp.connector.spark.census import Census
from offramp.connector.spark.exports import plan_steps, score_table, served_table
from offramp.connector.spark.partitioning.placing import partition
from offramp.connector.spark.planning.passes import plan_graph
from offramp.connector.spark.planning.shortfall import shortfall
from offramp.connector.spark.results import SparkPlan, SparkScore
from offramp.connector.spark.scoring.exits import listless_share
from offramp.connector.spark.scoring.exposure import measure_exposure
from offramp.connector.spark.scoring.segregation import DRAFT_ERROR, Segregation, Walks
from offramp.connector.spark.scoring.summary import summarise
from offramp.engine.errors import OfframpError
from offramp.engine.results import Plan
from offramp.engine.scoring.segregation import ERROR_LIMIT
from offramp.engine.scoring.summary import STRICT_ESCAPE, thin_warning, unknown_exits_warning

_TOP = 10


class Analysis:
    """Divides the graph for each purpose once, and frees Spark's cache on exit."""

    def __init__(self, graph: Graph, census: Census) -> None:
        self._graph, self._census = graph, census
        self._relevant = partition(graph, graph.model.escape)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._graph.blocks.release_all()

    @cached_property
    def _whole(self) -> Graph:
        """All items, as a visit goes through neutral ones too."""
        return partition(self._graph, None)

    def score(self, top: int) -> SparkScore:
        return self._summary(Segregation.of(Walks.of(self._relevant)), top)

    def plan(self, budget: float) -> SparkPlan:
        started = time.perf_counter()
        before = Segregation.of(Walks.of(self._relevant))
        planned = plan_graph(before, budget)
        after, rewirings = planned.segregation, planned.segregation.walks.rewirings
        _check_verdict(after, budget)
        first = self._summary(before, _TOP)
        last = first if after is before else self._summary(after, _TOP)
        thin = self._doubt(after, budget) if after.max <= budget else None
        found = Plan(
            strategy="smooth",
            before=first,
            after=last,
            rewirings=plan_steps(self._relevant, rewirings),
            budget=budget,
            floor=planned.floor,
            shortfall=shortfall(planned, last, budget),
            seconds=time.perf_counter() - started,
            warnings=[thin] if thin else [],
        )
        return SparkPlan(found, partial(served_table, self._graph, rewirings))

    def _summary(self, segregation: Segregation, top: int) -> SparkScore:
        score, known = summarise(segregation, self._census, top), self._census.exposure_is_known
        whole = self._whole if known else self._graph
        if known:
            exposure = measure_exposure(whole, self._census, segregation.walks.rewirings)
            score = replace(score, **exposure._asdict())
        return SparkScore(score, partial(score_table, segregation, whole, with_exposure=known))

    def _doubt(self, segregation: Segregation, budget: float) -> str | None:
        """A warning, if Z meets the budget only because viewers who may come back count as out."""
        escape, thin = segregation.walks.escape, thin_warning(self._strict_max(segregation), budget)
        if thin or escape == 1 or not self._census.counts["neutral with no list"]:
            return thin
        return unknown_exits_warning(listless_share(segregation), escape)

    def _strict_max(self, segregation: Segregation) -> float:
        """Z at the strict escape, or at the model's own if that is no lower."""
        if segregation.walks.escape >= STRICT_ESCAPE or not self._census.counts["harmful"]:
            return segregation.max
        walks = Walks.of(self._whole, segregation.walks.rewirings, STRICT_ESCAPE)
        return float("inf") if walks.traps else Segregation.of(walks, error=DRAFT_ERROR).max


def _check_verdict(after: Segregation, budget: float) -> None:
    """A z too large to certify can come out too low, and must not pass for one within budget."""
    bound = after.error_bound
    if bound > 2 * ERROR_LIMIT and budget * (1 - bound) < after.max <= budget:
        raise OfframpError(
            f"Z is {after.max:.6g} with an error bound of {bound:.2g}, so it is not known whether "
            f"the budget of {budget:g} is met. Lower the budget."
        )
