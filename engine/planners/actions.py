"""What rewirings can do to rows of a transition matrix: the actions of a Markov decision process.

A list's choice has one entry for each slot: the number of the spare that is served there, counted
from the most relevant, or `KEPT`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, Small
from offramp.engine.graph.lists import Swaps
from offramp.engine.graph.options import Limits, RewiringOptions
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.walk import Walk
from offramp.engine.planners.assignment import ASSIGNMENT_NODES, best_assignments
from offramp.engine.planners.knapsack import QUICK, THOROUGH, best_cuts
from offramp.engine.planners.lean import NO_LEAN, Lean, ratio
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.scoring.transitions import TransitionMatrix

KEPT = -1
"""In a choice: the slot serves its upstream entry."""
BARRED = -2
"""In an offer: the slot cannot be changed."""
MOST_LEVELS = 8
"""Under a lean, a list's best choice is looked for so many times, each at a lower value."""


class Lists(NamedTuple):
    """Some lists in the form that kernels take, one row each."""

    targets: Items
    """The state that each slot leads to as it is."""
    chances: Floats
    """The probability of that move."""
    exits: Items
    """The state that each spare leads to, or NO_ITEM. It has no columns if all end the walk."""
    penalties: Floats
    """Added to the value of a spare's state when spares are compared. Infinite bars the spare."""
    limits: Limits
    lean: Lean = NO_LEAN

    def of(self, rows: Items) -> "Lists":
        moves = self.targets[rows], self.chances[rows], self.exits[rows], self.penalties[rows]
        return Lists(*moves, self.limits.of(rows), self.lean.of(rows))


class Actions:
    """The choices that some rows have on top of the rewirings `made`."""

    def __init__(self, transitions: TransitionMatrix, rows: Items, made: Mapping[int, Swaps]):
        catalogue, self.differ = transitions.catalogue, transitions.spares_differ
        self.catalogue, self.items, self.made = catalogue, transitions.items[rows], made
        self.base = transitions.read(rows, made)
        """These rows if every slot is kept."""
        self.options = RewiringOptions.of(catalogue, self.items, made, many_spares=self.differ)
        self.exits = transitions.exits(rows, self.options.spares[:, : None if self.differ else 0])
        self.penalties = np.zeros(self.exits.shape)
        self.lean = Lean.read(catalogue, self.items, made)
        self._clicking = np.where(transitions.runs[rows], 1 - catalogue.harm[self.items], 1.0)

    def lists(self, tau: float | None = None) -> Lists:
        """The arrays for kernels, by default at the model's τ."""
        limits = self.options.limits(self.catalogue.model.tau if tau is None else tau)
        moves = self.base.columns, self.base.weights, self.exits, self.penalties
        return Lists(*moves, limits, self.lean)

    def nothing(self) -> Small:
        """The choice that keeps every slot."""
        return np.full(self.options.free.shape, KEPT, np.int16)

    def renumber(self, rows: Items, size: int) -> None:
        """Number the states by their place in `rows`, which are these rows. Others count as out."""
        numbers = np.full(size + 1, NO_ITEM, np.int32)  # The last entry serves NO_ITEM itself.
        numbers[rows] = np.arange(len(rows))
        self.base.renumber(rows, size)
        self.exits = numbers[self.exits]

    def rewired(self, choice: Small, places: Items | None = None) -> Walk:
        """These rows, or those at `places` among them, under a choice for each."""
        walk = self.base.copy() if places is None else self.base.take(places)
        exits = self.exits if places is None else self.exits[places]
        if self.lean.matters:
            self._spread(
                walk, choice, np.arange(len(choice), dtype=np.int32) if places is None else places
            )
        _rewire(choice, exits, walk.columns, walk.weights, walk.leaks)
        return walk

    def _spread(self, walk: Walk, choice: Small, places: Items) -> None:
        """Spread the clicks that the chosen spares do not draw over their lists."""
        lean, weights = self.lean.of(places), walk.weights[:, : choice.shape[1]]
        totals, swapped = lean.totals(choice), choice >= 0
        # A click on a harmful entry can end the walk too, and those that are freed no longer do.
        ended = self._clicking[places, None] * lean.freed - weights * (1 - lean.shares)
        least = walk.leaks * lean.shares.min(axis=1, initial=1.0)
        leaks = np.maximum(walk.leaks - ended.sum(axis=1, where=swapped), least)
        walk.leaks[:] = np.where(walk.leaks > 0, leaks / totals, 0.0)
        weights *= np.where(swapped, lean.shares, 1.0) / totals[:, None]

    def bar_rises(self, segregation: Segregation) -> None:
        """Bar the swaps that would raise some z by a lean. For actions of any matrix.

        The clicks that a spare does not draw go to the other entries, which may lead deeper.
        """
        transitions, z = segregation.transitions, segregation.z
        for states in transitions.state_rows[self.items].T if self.lean.matters else ():
            at = np.flatnonzero(states != NO_ITEM).astype(np.int32)
            walk, lean = transitions.read(states[at], self.made), self.lean.of(at)
            chances = walk.weights[:, : lean.shares.shape[1]]
            values = chances * z[walk.columns[:, : chances.shape[1]]]
            gains = values - lean.freed * values.sum(axis=1, keepdims=True)
            self.options.free[at] &= gains >= 0
            if self.differ:
                bounds = ratio(gains, chances * lean.shares)
                lowest = bounds.min(axis=1, initial=np.inf, where=self.options.free[at])
                exits = transitions.exits(states[at], self.options.spares[at])
                rises = (exits != NO_ITEM) & (z[exits] > lowest[:, None])
                self.penalties[at] = np.where(rises, np.inf, self.penalties[at])

    def swaps(self, choice: Small, places: Items) -> dict[int, Swaps]:
        """The rewirings, by source, that a choice for the rows at `places` stands for."""
        if not self.differ:  # The most relevant spare takes the best rank.
            choice = np.where(choice >= 0, np.cumsum(choice >= 0, axis=1) - 1, KEPT)
        sources = self.items[places]
        lists: dict[int, dict[int, int]] = {source: {} for source in sources.tolist()}
        at, slots = np.nonzero(choice >= 0)
        removed = self.catalogue.upstream_block(sources)[0][at, slots]
        added = self.options.spares[places[at], choice[at, slots]]
        for u, v, w in zip(sources[at].tolist(), removed.tolist(), added.tolist(), strict=True):
            lists[u][v] = w
        return dict(lists)

    def choice_of(self, lists: Mapping[int, Swaps], places: Items) -> Small:
        """The reverse of `swaps`."""
        sources = self.items[places]
        upstream = self.catalogue.upstream_block(sources)[0]
        served = self.catalogue.served_targets(sources, lists)
        choice = np.full(served.shape, KEPT, np.int16)
        at, slots = np.nonzero(served != upstream)
        spares = self.options.spares[places[at]] == served[at, slots, None]
        choice[at, slots] = spares.argmax(axis=1)
        return choice


def spare_values(lists: Lists, values: Floats) -> Floats:
    """The value of the state that each spare leads to."""
    return np.where(lists.exits == NO_ITEM, 0.0, values[lists.exits])


def slot_values(lists: Lists, values: Floats) -> Floats:
    """What each slot adds to its list's value as it is."""
    slots = lists.limits.free.shape[1]
    return lists.chances[:, :slots] * values[lists.targets[:, :slots]]


def list_values(lists: Lists, choice: Small, values: Floats, *, penalised: bool = False) -> Floats:
    """Under a lean, each list's Σ p · value with a choice, and maybe its spares' penalties."""
    parts, served = slot_values(lists, values), np.zeros(1)
    if lists.exits.shape[1]:
        onward = spare_values(lists, values) + (lists.penalties if penalised else 0.0)
        onward = np.where(choice >= 0, np.take_along_axis(onward, np.maximum(choice, 0), 1), 0.0)
        served = lists.chances[:, : choice.shape[1]] * lists.lean.shares * onward
    total = np.where(choice >= 0, served, parts).sum(axis=1) + lists.lean.outside
    return np.asarray(total / lists.lean.totals(choice))


def slot_gains(lists: Lists, choice: Small, values: Floats) -> Floats:
    """What a spare that ends the walk would gain in each slot, beside the swaps of a choice."""
    gains = slot_values(lists, values)
    if lists.lean.matters:
        gains -= lists.lean.freed * list_values(lists, choice, values)[:, None]
    return gains


def gains_of(lists: Lists, choice: Small, values: Floats) -> Floats:
    """By how much a choice lowers each list's Σ p · value."""
    gains = slot_values(lists, values)
    if lists.lean.matters:
        return np.asarray(gains.sum(1) + lists.lean.outside - list_values(lists, choice, values))
    if lists.exits.shape[1]:
        onward = np.take_along_axis(spare_values(lists, values), np.maximum(choice, 0), axis=1)
        gains -= lists.chances[:, : gains.shape[1]] * onward
    return np.asarray(gains.sum(axis=1, where=choice >= 0))


def best_choices(
    lists: Lists,
    values: Floats,
    *,
    most: Items | None = None,
    exact: Mask | None = None,
    prices: Floats | None = None,
    thorough: bool = True,
    held: Small | None = None,
) -> tuple[Small, Floats]:
    """The choice that lowers each list's Σ p · value most within τ, penalties included.

    Also returns the most by which each choice may fall short of the best, which is 0 unless the
    search was cut off.

    Args:
        most: The most rewirings in each list.
        exact: The lists to search exactly. It is cleared where that takes too long.
        prices: What a unit of lost DCG costs in each list. Only for lists whose spares differ.
        thorough: If false, only the searches that are quickly done run to their end.
        held: An allowed choice to improve on, which makes the search quicker under a lean.
    """
    counts = lists.limits.spare_counts
    most = counts if most is None else np.minimum(most, counts)
    exact = np.ones(len(counts), bool) if exact is None else exact
    prices = np.zeros(len(counts)) if prices is None else prices
    if lists.lean.matters:
        return _best_ratios(lists, values, most, exact, prices, thorough, held)
    gains = slot_values(lists, values)
    return _best_sums(lists, gains, lists.chances, values, most, exact, prices, thorough)


def _best_sums(
    lists: Lists,
    gains: Floats,
    chances: Floats,
    values: Floats,
    most: Items,
    exact: Mask,
    prices: Floats,
    thorough: bool,
) -> tuple[Small, Floats]:
    """The best choices where a swap is worth its slot's gain, less chance · the spare's value."""
    choice, gaps = np.empty(gains.shape, np.int16), np.empty(len(gains))
    if lists.exits.shape[1]:
        onward = spare_values(lists, values) + lists.penalties
        effort = ASSIGNMENT_NODES if thorough else QUICK
        best_assignments(
            gains, chances, onward, prices, lists.limits, most, effort, exact, choice, gaps
        )
    else:
        best_cuts(gains, lists.limits, most, THOROUGH if thorough else QUICK, exact, choice, gaps)
    return choice, gaps


def _best_ratios(
    lists: Lists,
    values: Floats,
    most: Items,
    exact: Mask,
    prices: Floats,
    thorough: bool,
    held: Small | None,
) -> tuple[Small, Floats]:
    """Under a lean a list's value is a ratio, which Dinkelbach's method lowers by sums.

    Each round looks for the best choice at the value V of the last one. If no choice has
    N · (V − V(S)) above ε, then none is below V − ε / N, which gives the gap.
    """
    best = np.full(lists.limits.free.shape, KEPT, np.int16) if held is None else held.copy()
    costs = list_values(lists, best, values, penalised=True) + prices * _losses(lists.limits, best)
    gaps = np.zeros(len(best))
    rows = np.flatnonzero(lists.limits.free.any(axis=1) & (most > 0)).astype(np.int32)
    for _ in range(MOST_LEVELS):
        if not len(rows):
            break
        some, flags = lists.of(rows), exact[rows]
        lean, limits = some.lean, some.limits
        level = list_values(some, best[rows], values, penalised=True)
        gains = slot_values(some, values) - lean.freed * level[:, None]
        chances = some.chances[:, : gains.shape[1]] * lean.shares
        scaled = prices[rows] * lean.totals(best[rows])
        choice, gap = _best_sums(some, gains, chances, values, most[rows], flags, scaled, thorough)
        cost = list_values(some, choice, values, penalised=True) + prices[rows] * _losses(
            limits, choice
        )
        fall = costs[rows] - cost
        least = 1 - np.maximum(lean.freed, 0).sum(axis=1, where=limits.free)
        left = np.maximum(gap + fall * lean.totals(choice), 0) / least
        exact[rows], gaps[rows] = flags, np.where(left > 1e-11 * level, left, 0.0)
        better = fall > 1e-12 * level
        rows = rows[better]
        best[rows], costs[rows] = choice[better], cost[better]
    return best, gaps


def _losses(limits: Limits, choice: Small) -> Floats:
    """The DCG that a choice costs each list."""
    served = np.take_along_axis(limits.spare_scores, np.maximum(choice, 0), axis=1)
    return np.asarray((limits.discounts * (limits.scores - served)).sum(axis=1, where=choice >= 0))


@kernel(twin=True, allocates=False)
def offer_flips(rows: Items, choice: Small, lists: Lists, values: Floats, offers: Small) -> None:
    """Write what each slot of these lists would become if it alone were flipped, or `BARRED`.

    A kept slot is offered the unused spare of least value that τ allows there, and a rewired one
    `KEPT`. An undo can break τ too, where a spare is more relevant than the item it replaces.
    """
    free, discounts, scores, spare_scores, spare_counts, slack = lists.limits
    exits, penalties, slots = lists.exits, lists.penalties, choice.shape[1]
    for row in rows:
        if exits.shape[1] == 0:
            # Any spare does the same, so the most relevant ones go to the best ranks.
            for flipped in range(slots):
                used, loss = 0, 0.0
                for slot in range(slots if free[row, flipped] else 0):
                    if (choice[row, slot] >= 0) != (slot == flipped):
                        if used < spare_counts[row]:
                            loss += discounts[slot] * (scores[row, slot] - spare_scores[row, used])
                        used += 1
                fits = used <= spare_counts[row] and (loss <= slack[row] or used == 0)
                other = KEPT if choice[row, flipped] >= 0 else 0
                offers[row, flipped] = other if free[row, flipped] and fits else BARRED
            continue
        room, used = slack[row], 0
        for slot in range(slots):
            offers[row, slot] = BARRED
            if choice[row, slot] >= 0:
                room -= discounts[slot] * (scores[row, slot] - spare_scores[row, choice[row, slot]])
                used += 1
        for slot in range(slots):
            if free[row, slot] and choice[row, slot] >= 0:
                own = discounts[slot] * (scores[row, slot] - spare_scores[row, choice[row, slot]])
                offers[row, slot] = KEPT if room + own >= 0 or used == 1 else BARRED
        for spare in range(spare_counts[row]):
            usable = penalties[row, spare] < 1e30
            for slot in range(slots if used else 0):
                usable &= choice[row, slot] != spare
            value = values[exits[row, spare]] + penalties[row, spare] if usable else 0.0
            for slot in range(slots if usable else 0):
                loss = discounts[slot] * (scores[row, slot] - spare_scores[row, spare])
                if free[row, slot] and choice[row, slot] < 0 and loss <= room:
                    held = offers[row, slot]
                    if held < 0 or value < values[exits[row, held]] + penalties[row, held]:
                        offers[row, slot] = spare


@kernel(twin=True, allocates=False)
def _rewire(choice: Small, exits: Items, columns: Items, weights: Floats, leaks: Floats) -> None:
    for row in range(len(choice)):
        for slot in range(choice.shape[1]):
            if choice[row, slot] < 0:
                continue
            if exits.shape[1] and exits[row, choice[row, slot]] != NO_ITEM:
                columns[row, slot] = exits[row, choice[row, slot]]
            else:
                leaks[row] += weights[row, slot]
                weights[row, slot] = 0.0
