"""A reordering plan over blocks, with the tolls that open closed traps and meet the budget for Z.

Each step of the tolls costs a score of the whole graph. So they are fewer and larger than the
engine's, and go by an item's own z and not by the walks that pass through it.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from offramp.connector.spark.blocks import Block
from offramp.connector.spark.reordering.draft import BlockTolls, SparkDraft, numbers
from offramp.connector.spark.rounds import BlockMessage, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.connector.spark.scoring.segregation import BlockSegregation, Values, Walks
from offramp.connector.spark.scoring.traps import Traps
from offramp.engine.arrays import Floats
from offramp.engine.planners.exposure.alternation import alternate, spend
from offramp.engine.planners.exposure.goal import ExposureGoal, Outcome
from offramp.engine.planners.exposure.order_draft import changeable, list_blocks
from offramp.engine.planners.exposure.trap_goals import SHARPNESS
from offramp.engine.planners.exposure.trap_tolls import ask_tolls
from offramp.engine.planners.request import PlanRequest
from offramp.engine.results import Score, Shortfall
from offramp.engine.wording import counted

_STEPS = 0.01 * 2.0 ** np.arange(11)
_PROGRESS = 0.99


def reorder_blocks(draft: SparkDraft, request: PlanRequest) -> tuple[BlockSegregation, Outcome]:
    """Leaves the draft at the plan, and returns the scores of its lists."""
    tolls, goal = _Tolls(draft, request.target or math.inf), request.goal
    capped = bool(goal) and alternate(draft, goal, tolls.enforce)
    if not goal or goal.overspent_by(draft):
        spend(draft, ExposureGoal())
        tolls.enforce()
    warnings = [*draft.herding_warnings(), *goal.cap_warnings(draft)]
    assert tolls.scores
    return tolls.scores, Outcome(goal.shortfall(draft, late=False, capped=capped), warnings)


def shortfall_of_z(after: Score, budget: float | None) -> Shortfall | None:
    if budget is None or after.max_segregation <= budget:
        return None
    why = f"brings Z below {after.max_segregation:.6g}"
    blocking = [name for name, z in after.worst if z > budget]
    if after.traps:
        why, blocking = f"opens {counted(after.closed_traps, 'closed trap')}", after.traps[0].items
    message = (
        f"The budget of {budget:g} is not met: no order was found that {why}. Lower τ, or rank "
        "relevant neutral items in those lists."
    )
    return Shortfall(
        cause="trap" if after.traps else "exhausted", message=message, blocking=blocking
    )


class _Tolls:
    def __init__(self, draft: SparkDraft, target: float) -> None:
        self._draft, self._target = draft, target
        self.scores: BlockSegregation | None = None

    def enforce(self) -> bool:
        """Raise the tolls until the goals are met, or else keep the last ones that helped."""
        draft = self._draft
        scores, (stuck, excess) = self._score()
        first = useful = draft.trap_tolls
        for step in _STEPS if stuck or excess else ():
            work = partial(_ask, step=step, target=self._target, worst=scores.max_outside_traps)
            held = draft.graph.blocks, scores.walks.chains, scores.walks.traps
            draft.trap_tolls = scores.values.then(work, *held).then(
                _collect, draft.graph.blocks, draft.trap_tolls
            )
            draft.sort()
            scores, now = self._score()
            if now[0] < stuck or (now[0] == stuck and now[1] < _PROGRESS * excess):
                useful, (stuck, excess) = draft.trap_tolls, now
            if not any(now):
                break
        if useful is not draft.trap_tolls:
            draft.trap_tolls = useful
            draft.sort()
            self._score()
        if useful is not first:
            draft.follow()
        return useful is not first

    def _score(self) -> tuple[BlockSegregation, tuple[float, float]]:
        """Also the states inside closed traps, and Σ log(z / target) over the items above it."""
        earlier, graph = self.scores, self._draft.graph
        self.scores = BlockSegregation.of(Walks.of(graph), earlier)
        if earlier:
            earlier.release()
        sums = self.scores.values.then(partial(_distance, target=self._target), graph.blocks)
        stuck, excess = np.sum(sums.reports(), axis=0).tolist()
        return self.scores, (stuck, excess)


def _distance(task: Task, target: float) -> Iterator[BlockMessage]:
    own, values = len(task.get(Block)), task.get(Values)
    z = values.z[:own, 0]
    yield report((values.members[:own].sum(), np.log(z[z > target] / target).sum()))


def _ask(task: Task, step: float, target: float, worst: float) -> Iterator[BlockMessage]:
    block, values, traps = task.get(Block), task.get(Values), task.find(Traps)
    highest = values.z.max(axis=1)
    urgency = np.where(highest > target, (highest / max(worst, 1.0)) ** SHARPNESS, 0.0)
    asks = [(urgency, _after_click(block, values.z))]
    if traps:
        stuck = task.get(Chain).by_item(traps.stuck).astype(np.float64)
        asks.append(
            (np.asarray(values.members.any(axis=1), np.float64), _after_click(block, stuck))
        )
    catalogue, tolls = block.catalogue(), np.zeros(len(block.ids))
    for lists in list_blocks(catalogue, changeable(catalogue)):
        for urgency, onward in asks:
            ask_tolls(tolls, lists, urgency[lists.sources], onward)
    yield BlockMessage(task.block, "asked for", step * tolls)
    yield from block.halo.to_owners(step * tolls)


def _after_click(block: Block, by_run: Floats) -> Floats:
    """By item, the value of the state that a click on it in a harmful item's list leads to."""
    if by_run.shape[1] == 1:
        return block.harm * by_run[:, 0]
    return np.where(block.harm == 1, by_run[:, 0], by_run[:, 1])


def _collect(task: Task) -> Iterator[BlockMessage]:
    block, [asked] = task.get(Block), task.received("asked for")
    block.halo.merge_ghosts(asked, task, np.maximum)
    yield task.keep(BlockTolls(numbers(task, BlockTolls, len(block)) + asked[: len(block)]))
