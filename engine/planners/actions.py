"""What rewirings can do to rows of a transition matrix: the actions of a Markov decision process.

A list's choice has one entry for each slot: the number of the spare that is served there, counted
from the most relevant, or `KEPT`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, Singles, Small
from offramp.engine.graph.lists import Swaps
from offramp.engine.graph.options import Limits, RewiringOptions
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.walk import Walk
from offramp.engine.planners.assignment import ASSIGNMENT_NODES, best_assignments
from offramp.engine.planners.knapsack import QUICK, THOROUGH, best_cuts
from offramp.engine.scoring.transitions import TransitionMatrix

KEPT = -1
"""In a choice: the slot serves its upstream entry."""
BARRED = -2
"""In an offer: the slot cannot be changed."""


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

    def of(self, rows: Items) -> "Lists":
        moves = self.targets[rows], self.chances[rows], self.exits[rows], self.penalties[rows]
        return Lists(*moves, self.limits.of(rows))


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

    def lists(self, tau: float | None = None) -> Lists:
        """The arrays for kernels, by default at the model's τ."""
        limits = self.options.limits(self.catalogue.model.tau if tau is None else tau)
        return Lists(self.base.columns, self.base.weights, self.exits, self.penalties, limits)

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
        _rewire(choice, exits, walk.columns, walk.weights, walk.leaks)
        return walk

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


def gains_of(lists: Lists, choice: Small, values: Floats) -> Floats:
    """By how much a choice lowers each list's Σ p · value."""
    gains = slot_values(lists, values)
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
) -> tuple[Small, Floats]:
    """The choice that lowers each list's Σ p · value most within τ, penalties included.

    Also returns the most by which each choice may fall short of the best, which is 0 unless the
    search was cut off.

    Args:
        most: The most rewirings in each list.
        exact: The lists to search exactly. It is cleared where that takes too long.
        prices: What a unit of lost DCG costs in each list. Only for lists whose spares differ.
        thorough: If false, only the searches that are quickly done run to their end.
    """
    gains = slot_values(lists, values)
    most = (
        lists.limits.spare_counts if most is None else np.minimum(most, lists.limits.spare_counts)
    )
    exact = np.ones(len(gains), bool) if exact is None else exact
    choice, gaps = np.empty(gains.shape, np.int16), np.empty(len(gains))
    if lists.exits.shape[1]:
        onward = spare_values(lists, values) + lists.penalties
        prices = np.zeros(len(gains)) if prices is None else prices
        effort = ASSIGNMENT_NODES if thorough else QUICK
        best_assignments(
            gains, lists.chances, onward, prices, lists.limits, most, effort, exact, choice, gaps
        )
    else:
        best_cuts(gains, lists.limits, most, THOROUGH if thorough else QUICK, exact, choice, gaps)
    return choice, gaps


@kernel()
def offer_flips(
    rows: Items, choice: Small, lists: Lists, values: Floats | Singles, offers: Small
) -> None:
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


@kernel()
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
