"""One call of `score` or `plan` on a graph that has been read."""

import time
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

from offramp.connector.spark.blocks import BlockGraph
from offramp.connector.spark.census import Census
from offramp.connector.spark.exports import penalty_table, plan_steps, score_table, served_table
from offramp.connector.spark.partitioning.placing import partition
from offramp.connector.spark.planning.passes import plan_graph
from offramp.connector.spark.planning.shortfall import shortfall
from offramp.connector.spark.reordering.draft import SparkDraft
from offramp.connector.spark.reordering.effects import effects_of, lean_figures
from offramp.connector.spark.reordering.trap_tolls import reorder_blocks, shortfall_of_z
from offramp.connector.spark.results import SparkPlan, SparkScore
from offramp.connector.spark.scoring.exits import listless_share
from offramp.connector.spark.scoring.exposure import SolvedVisits, measure_exposure
from offramp.connector.spark.scoring.segregation import DRAFT_ERROR, BlockSegregation, Walks
from offramp.connector.spark.scoring.summary import summarise
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.planners.request import PlanRequest
from offramp.engine.results import Plan, Score
from offramp.engine.scoring.segregation import ERROR_LIMIT
from offramp.engine.scoring.summary import (
    STRICT_ESCAPE,
    doubts_given,
    thin_warning,
    unknown_exits_warning,
)
from offramp.engine.wording import UNKNOWN_EXPOSURE, counted

_TOP = 10


class Analysis:
    """Divides the graph for each purpose once, and frees Spark's cache on exit."""

    def __init__(self, graph: BlockGraph, census: Census) -> None:
        self._graph, self._census = graph, census

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._graph.blocks.release_all()

    @cached_property
    def _relevant(self) -> BlockGraph:
        """The items that bear on z."""
        return partition(self._graph, self._graph.model.escape)

    @cached_property
    def _whole(self) -> BlockGraph:
        """All items, as a visit goes through neutral ones too."""
        return partition(self._graph, None)

    def score(self, top: int) -> SparkScore:
        return self._summary(BlockSegregation.of(Walks.of(self._relevant)), top)

    def plan(self, budget: float) -> SparkPlan:
        started = time.perf_counter()
        before = BlockSegregation.of(Walks.of(self._relevant))
        planned = plan_graph(before, budget)
        after, rewirings = planned.segregation, planned.segregation.walks.rewirings
        _check_verdict(after, budget)
        first = self._summary(before, _TOP)
        last = first if after is before else self._summary(after, _TOP)
        doubts = self._doubts(after, last, budget, None)
        found = Plan(
            strategy="smooth",
            before=first,
            after=last,
            rewirings=plan_steps(self._relevant, rewirings),
            budget=budget,
            floor=planned.floor,
            shortfall=shortfall(planned, last, budget),
            seconds=time.perf_counter() - started,
            warnings=list(doubts.values()),
            doubts=doubts,
        )
        return SparkPlan(found, partial(served_table, self._graph, rewirings))

    def reorder(self, request: PlanRequest) -> SparkPlan:
        started, goal, known = time.perf_counter(), request.goal, self._census.exposure_is_known
        if goal and not known:
            raise InputError(UNKNOWN_EXPOSURE)
        before = BlockSegregation.of(Walks.of(self._whole))
        draft = SparkDraft(self._whole, self._census)
        upstream = draft.visits
        after, outcome = reorder_blocks(draft, request)
        if request.budget:
            _check_verdict(after, request.budget)
        first, last = (
            self._summary(before, _TOP, upstream),
            self._summary(after, _TOP, draft.visits),
        )
        doubts = self._doubts(after, last, request.budget, goal.budget)
        reordering, views = effects_of(draft, upstream)
        leaning = None
        if self._graph.model.lean == 1:
            leaning = lean_figures(self._whole, draft.graph, self._census)
        found = Plan(
            strategy="smooth",
            before=first,
            after=last,
            rewirings=[],
            budget=request.budget,
            floor=None,
            shortfall=outcome.after(shortfall_of_z(last, request.budget)).shortfall,
            seconds=time.perf_counter() - started,
            warnings=[*request.notes, *outcome.warnings, *doubts.values()],
            exposure_budget=goal.budget,
            max_relevance_loss=goal.max_loss,
            reordering=reordering,
            views=views if known else None,
            at_lean=leaning,
            doubts=doubts,
        )
        penalties = partial(penalty_table, draft.graph, draft.penalties)
        return SparkPlan(found, partial(served_table, draft.graph, None), penalties)

    def _summary(
        self, segregation: BlockSegregation, top: int, visits: SolvedVisits | None = None
    ) -> SparkScore:
        """With `visits`, the blocks of the segregation have all items."""
        score, known = summarise(segregation, self._census, top), self._census.exposure_is_known
        whole = segregation.walks.graph if visits else self._whole if known else self._graph
        if known:
            rewirings = segregation.walks.rewirings
            exposure = (
                visits.figures if visits else measure_exposure(whole, self._census, rewirings)
            )
            score = replace(score, **exposure._asdict())
        return SparkScore(score, partial(score_table, segregation, whole, with_exposure=known))

    def _doubts(
        self,
        after: BlockSegregation,
        score: Score,
        budget: float | None,
        exposure_budget: float | None,
    ) -> dict[str, str]:
        """The reasons to doubt a budget that is met, as in the engine."""
        thin = self._doubt(after, budget) if budget and after.max <= budget else None
        return doubts_given(thin, score, self._graph.model.visit_length, budget, exposure_budget)

    def _doubt(self, segregation: BlockSegregation, budget: float) -> str | None:
        """A warning, if Z meets the budget only because viewers who may come back count as out."""
        if ends := self._census.counts["harmful with no list"]:
            return (
                f"Z may be too low: walks end at {counted(ends, 'harmful item')} with no list. "
                "That is no escape. Give their rankings, and check their ids."
            )
        escape, thin = segregation.walks.escape, thin_warning(self._strict_max(segregation), budget)
        if thin or escape == 1 or not self._census.counts["neutral with no list"]:
            return thin
        return unknown_exits_warning(listless_share(segregation), escape)

    def _strict_max(self, segregation: BlockSegregation) -> float:
        """Z at the strict escape, or at the model's own if that is no lower."""
        if segregation.walks.escape >= STRICT_ESCAPE or not self._census.counts["harmful"]:
            return segregation.max
        whole = segregation.walks.graph if self._graph.model.reorder else self._whole
        walks = Walks.of(whole, segregation.walks.rewirings, STRICT_ESCAPE)
        return float("inf") if walks.traps else BlockSegregation.of(walks, error=DRAFT_ERROR).max


def _check_verdict(after: BlockSegregation, budget: float) -> None:
    """A z too large to certify can come out too low, and must not pass for one within budget."""
    bound = after.error_bound
    if bound > 2 * ERROR_LIMIT and budget * (1 - bound) < after.max <= budget:
        raise OfframpError(
            f"Z is {after.max:.6g} with an error bound of {bound:.2g}, so it is not known whether "
            f"the budget of {budget:g} is met. Lower the budget."
        )
