"""Swaps as the moves of a draft."""

from collections.abc import Callable

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Small, blocks
from offramp.engine.graph.lists import Swaps
from offramp.engine.planners.actions import Actions, best_choices, gains_of
from offramp.engine.planners.exposure.local_draft import LocalDraft
from offramp.engine.planners.spare_choice import doubts
from offramp.engine.scoring.exposure import Exposure
from offramp.engine.scoring.segregation import Segregation

UNCLEAR_HARM = 0.5
"""When spares are compared, one with no label or a doubtful grade counts as this harmful."""


class SwapDraft(LocalDraft[Small]):
    """Rewirings on top of the catalogue's, which reach it only through `swaps`.

    `choice`, `lists` and `actions` have a row for each of `rows`.
    """

    def __init__(self, segregation: Segregation) -> None:
        super().__init__(now := Exposure(segregation.catalogue))
        self.rows, self._at_start = _rewirable(now), (now.views, now.values)
        self.actions = Actions(now.transitions, self.rows, self.catalogue.all_swaps())
        self.actions.penalties[:] = _penalties(segregation, self.actions, now)
        self.actions.bar_rises(segregation)
        self.lists, self.choice = self.actions.lists(), self.actions.nothing()
        self._earlier_losses, ideal = self.losses[self.rows], self.actions.options.ideal
        self.loss_per_dcg = np.where(ideal > 0, 1 / np.where(ideal > 0, ideal, 1), 0.0)

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.choice >= 0))

    def improve(self, price: float) -> int:
        values, prices = self.priced_values(price), price * self.loss_per_dcg
        best = best_choices(
            self.lists, values, prices=prices, thorough=self.exact, held=self.choice
        )
        return self.choose(best[0])

    def state(self) -> Small:
        return self.choice.copy()

    def idle_state(self) -> Small:
        return self.actions.nothing()

    def adopt(self, state: Small) -> None:
        self.choose(state)

    def path(self, dear: Small, cheap: Small) -> tuple[int, Callable[[int], Small]]:
        """Each step takes the cheap choice in one more list, the least viewed first."""
        differing = np.flatnonzero((cheap != dear).any(axis=1))
        differing = differing[np.argsort(self.views[self.rows[differing]], stable=True)]

        def after(steps: int) -> Small:
            choice = dear.copy()
            choice[differing[:steps]] = cheap[differing[:steps]]
            return choice

        return len(differing), after

    def choose(self, choice: Small, places: Items | None = None) -> int:
        """Replace the choices of all lists, or of those at `places`. Returns how many changed."""
        places = np.arange(len(self.rows), dtype=np.int32) if places is None else places
        changed = (choice != self.choice[places]).any(axis=1)
        places, choice, limits = places[changed], choice[changed], self.lists.limits
        self.choice[places] = choice
        self.walk.put(self.rows[places], self.actions.rewired(choice, places))
        served = np.take_along_axis(limits.spare_scores[places], np.maximum(choice, 0), axis=1)
        lost = (limits.discounts * (limits.scores[places] - served)).sum(axis=1, where=choice >= 0)
        self.losses[self.rows[places]] = (
            self._earlier_losses[places] + lost * self.loss_per_dcg[places]
        )
        return len(places)

    def swaps(self) -> dict[int, Swaps]:
        """The chosen rewirings by source, best first: by what each would gain if made alone."""
        places = np.flatnonzero((self.choice >= 0).any(axis=1)).astype(np.int32)
        choice, (views, values) = self.choice[places], self._at_start
        if len(places):
            gains = gains_of(self.lists.of(places), choice, values)
            gains *= views[self.rows[places]] / np.count_nonzero(choice >= 0, axis=1)
            places = places[np.argsort(-gains, stable=True)]
        return self.actions.swaps(self.choice[places], places)


def _rewirable(exposure: Exposure) -> Items:
    """The items whose list has an entry that may be rewired, and a spare."""
    catalogue, everyone = exposure.catalogue, exposure.transitions.all_rows()
    found = [everyone[:0]]
    for block in blocks(len(everyone)):
        items = everyone[block]
        free = catalogue.rewirable(items, catalogue.upstream_block(items)[0]).any(axis=1)
        found.append(items[free & (catalogue.spare_block(items, 1)[0][:, 0] != NO_ITEM)])
    return np.concatenate(found)


def _penalties(segregation: Segregation, actions: Actions, exposure: Exposure) -> Floats:
    """What to add to each spare's value, so that none is preferred for what is not known of it.

    A spare with no list counts like an average neutral item. Above an escape of 1, one that would
    raise some z is barred.
    """
    catalogue, spares = segregation.catalogue, actions.options.spares
    listed = catalogue.rankings.length[: len(catalogue)] > 0
    usual = exposure.values[(catalogue.harm == 0) & listed]
    penalties = UNCLEAR_HARM * doubts(catalogue, spares, 0)
    penalties += ~listed[spares] * (usual.mean() if len(usual) else 0.0)
    transitions, z = segregation.transitions, segregation.z
    if transitions.spares_differ:
        z = np.where(transitions.trapped, np.inf, z)
        targets = catalogue.upstream_block(actions.items)[0]
        lowest = z[transitions.rows[targets]].min(
            axis=1, initial=np.inf, where=actions.options.free
        )
        penalties[z[transitions.state_rows[spares, 1]] >= lowest[:, None]] = np.inf
    return np.where(spares == NO_ITEM, np.inf, penalties)
