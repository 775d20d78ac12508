"""The part of the chain that a plan works on, where a rewiring can be tried and taken back."""

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, Small, largest
from offramp.engine.graph.options import RewiringOptions
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners.actions import BARRED, best_choices, gains_of, offer_flips
from offramp.engine.planners.batches import best_slots
from offramp.engine.planners.floors import AVOIDED
from offramp.engine.planners.plan_state import PlanState

ROWS = 20_000
"""The size of a region, unless it proves too small. With grades, times `rows_per_item`."""
SMALL_WALK = 2_000
"""Up to here, solves are too cheap to be worth any loss of accuracy."""
RARE_VISITS = 1e-3
OWN_SHARE = 0.5
LISTS_WITH_EXITS = 8
"""Where spares differ, a region has the states of the spares for one in so many of its rows."""


class Region:
    """The worst items and those that their walks visit most. Outside, z is held as it is.

    Rewirings only lower z, so the region's z errs on the high side, and the cost of planning does
    not grow with the catalogue. `choice` has this plan's rewirings, and nothing reaches the
    catalogue before `commit`. All arrays go by place in `rows`.
    """

    def __init__(self, planning: PlanState, size: int, earlier: Floats | None = None):
        """Given an `earlier` z, it also takes in the items that an undo could bring back."""
        self.planning, transitions, z = (
            planning,
            planning.segregation.transitions,
            planning.segregation.z,
        )
        lists = {source: swaps for source, swaps in planning.lists().items() if swaps}
        sources = transitions.rows[list(lists)]
        inside, visits = _select(planning, size, sources, earlier)
        self.rows = np.flatnonzero(inside).astype(np.int32)
        self.whole = len(self.rows) == len(z)
        self.goals, self.scale = planning.goals, planning.scale[self.rows]
        self.outside = float((z * planning.scale).max(where=~inside, initial=0.0))
        """The largest scale · z outside the region."""
        self.z, self.trapped = z[self.rows], transitions.trapped[self.rows]

        # The chain as it was before this plan, and then the plan's rewirings on top of it.
        actions = self.actions = planning.actions(self.rows, planning.kept)
        actions.renumber(self.rows, len(z))
        actions.base.end_at(
            np.flatnonzero(np.isin(self.rows, transitions.members)).astype(np.int32)
        )
        actions.penalties[actions.exits == NO_ITEM] = np.inf
        slots = planning.catalogue.model.slots
        actions.options.free &= actions.base.weights[:, :slots] > 0
        places = np.searchsorted(self.rows, sources).astype(np.int32)
        self.choice = actions.nothing()
        self.choice[places] = actions.choice_of(lists, places)
        self.walk, self.count = actions.base.copy(), len(planning.made)
        # A graded item's list is also that of its neutral states.
        numbers = np.full(len(z) + 1, NO_ITEM, np.int32)
        numbers[self.rows] = self.all_places()
        self._states = numbers[transitions.state_rows[actions.items]]
        self._write(places)
        self._committed, self._order = self.choice.copy(), places.tolist()

        # A rewiring that keeps a list out of a closed trap may be moved by `repack`, never undone.
        self._all_lists = actions.lists()
        shields = self.trapped[actions.base.columns[:, :slots]] & ~self.trapped[:, None]
        limits = self._all_lists.limits._replace(free=actions.options.free & ~shields)
        self.lists = self._all_lists._replace(limits=limits)
        allowed = actions.options.allowed(planning.catalogue.model.tau) & ~shields
        self.offers = np.where(allowed, 0, BARRED).astype(np.int16)
        """What each slot would become if it were flipped, or BARRED."""
        self._offer(self.all_places() if actions.differ else places)

        zeros = np.zeros(len(self.z))
        self.solver, self._b = Solver(self.walk), -self.walk.residual(self.z, zeros)
        self.entries = self._rewards = transitions.rewards()[self.rows]
        """How many walks start at each row or enter the region there. Σ z follows entries · z."""
        if actions.lean.matters:
            actions.lean.outside[:] = (self._b - self._rewards) * self._totals(self.all_places())
        if visits is not None:
            self.entries = -self.walk.residual(visits[self.rows], zeros, transposed=True)
        self.precision = 1e-4 if len(self.z) <= SMALL_WALK else 1.0
        """Scales the tolerance of every solve."""

    def all_places(self) -> Items:
        return np.arange(len(self.rows), dtype=np.int32)

    def scaled(self) -> Floats:
        """scale · z, which is to come down to the target."""
        return self.z * self.scale

    def highest(self) -> float:
        return float(self.scaled().max())

    def too_small(self) -> bool:
        """Whether most of the worst item's z comes from outside, where no rewiring here lowers it.

        The region could then reach a target only by cutting nearly all of its ways to the outside.
        """
        if self.whole:
            return False
        own, worst = self.solver.solve(self._rewards, 1e-2), self.scaled().argmax()
        return bool(own[worst] < OWN_SHARE * self.z[worst])

    def choose(self, rows: Items, choice: Small) -> None:
        """Replace the choices of these lists. z is stale until `solve`."""
        changed = (choice != self.choice[rows]).any(axis=1)
        rows, choice = rows[changed].astype(np.int32), choice[changed]
        self.count += int(np.count_nonzero(choice >= 0) - np.count_nonzero(self.choice[rows] >= 0))
        self.choice[rows] = choice
        self._write(rows)
        if (lean := self.actions.lean).matters:
            states = self._states[rows][self._states[rows] != NO_ITEM]
            self._b[states] = self._rewards[states] + lean.outside[states] / self._totals(states)
        self._order += rows.tolist()
        self._offer(rows)

    def solve(self, tolerance: float) -> None:
        self.z = self.solver.solve(self._b, tolerance * self.precision, self.z)

    def visits(self, starts: Floats, tolerance: float) -> Floats:
        """y = Fᵀ·starts. A rewiring (u, v, w) lowers starts · z by about y_u · p · (z_v − z_w)."""
        return self.solver.solve(starts, tolerance * self.precision, transposed=True)

    def best_slots(self, visits: Floats) -> tuple[Floats, Items]:
        """For each row, the largest y_u · p · (z_v − z_w) of an allowed rewiring, and its slot."""
        if self.actions.differ:
            self._offer(np.flatnonzero((visits > 0) & (self.scale > 0)).astype(np.int32))
        return best_slots(self.lists, self.offers, self.z, visits, self.choice)

    def repack(
        self, rows: Items, most: Items, z: Floats, *, cautious: bool = True
    ) -> tuple[Floats, Small]:
        """What the best choice of at most so many slots gains in each list's Σ p · z, and which.

        Unless `cautious`, a spare that is not trusted counts like any other.
        """
        lists, values = self._all_lists.of(rows), z
        if not cautious:
            lists.penalties[np.isfinite(lists.penalties)] = 0.0
        choice, held = best_choices(lists, z, most=most)[0], self.choice[rows]
        gains = gains_of(lists, choice, z) - gains_of(lists, held, z)
        shielded = self.trapped[lists.targets].any(axis=1) & ~self.trapped[rows]
        if len(at := np.flatnonzero(shielded).astype(np.int32)):
            lists, values = lists.of(at), z + AVOIDED * z.max() * self.trapped
            choice[at] = best_choices(lists, values, most=most[at])[0]
            gains[at] = gains_of(lists, choice[at], values) - gains_of(lists, held[at], values)
        return np.where(gains > 1e-5 * z[rows], gains, 0.0), choice

    def tidy(self) -> None:
        """Move each list's rewirings to its best slots and spares, which raises no z."""
        self.solve(1e-7)
        counts = np.count_nonzero(self.choice >= 0, axis=1).astype(np.int32)
        rows = np.flatnonzero(counts).astype(np.int32)
        gains, choice = self.repack(rows, counts[rows], self.z)
        self.choose(rows[gains > 0], choice[gains > 0])

    def commit(self) -> None:
        """Hand the choices to the catalogue."""
        rows = np.array(list(dict.fromkeys(self._order)), np.int32)
        rows = rows[(self.choice[rows] != self._committed[rows]).any(axis=1)]
        self.planning.replace(self.actions.swaps(self.choice[rows], rows))

    def _write(self, rows: Items) -> None:
        """Bring `walk` in line with the choices of these lists."""
        for states in self._states[rows].T:
            there = states != NO_ITEM
            self.walk.put(
                states[there], self.actions.rewired(self.choice[rows[there]], states[there])
            )

    def _totals(self, states: Items) -> Floats:
        """N of `Lean` for these rows, under the choices of their items' lists."""
        lists = self._states[states, 0]
        totals = self.actions.lean.of(states).totals(self.choice[lists])
        return np.where(lists == NO_ITEM, 1.0, totals)

    def _offer(self, rows: Items) -> None:
        offer_flips(rows, self.choice, self.lists, self.z, self.offers)


def rows_per_item(planning: PlanState) -> float:
    """How many rows a harmful item has on average: 1 with plain labels, `escape` with grades."""
    catalogue, items = planning.catalogue, planning.segregation.items
    return max(float(np.count_nonzero(catalogue.harm[items])) / max(catalogue.harmful(), 1), 1.0)


def _select(
    planning: PlanState, size: int, sources: Items, earlier: Floats | None
) -> tuple[Mask, Floats | None]:
    """Which rows matter most, and for the total objective the visits from all of them."""
    transitions, target = planning.segregation.transitions, planning.target
    z = planning.segregation.z * planning.scale
    # With the rows of too few items, a region could lower z only by cutting off the outside.
    first, size = size == ROWS, int(size * rows_per_item(planning))
    # With a target, a first look at where it is missed often spares most of even a small chain.
    if len(z) <= (SMALL_WALK if first and target is not None else size):
        return np.ones(len(z), bool), None
    total, level = planning.objective == "total", target or z.max()
    starts = transitions.rewards() if total else (z / z.max()) ** 4
    if target is not None and not total:
        starts = np.where(z > 0.9 * min(target, z.max()), starts + 0.01, 0.0)
    if earlier is not None and not total:
        starts += 0.1 * (earlier * planning.scale > level)
        starts[sources] += 1
    visits = planning.segregation.solver.solve(starts, RARE_VISITS, transposed=True)
    inside = np.zeros(len(z), bool)
    inside[largest(visits * planning.segregation.z if total else visits, size)] = True
    if first:
        inside &= visits > RARE_VISITS
    worst = largest(z, size // 4)
    inside[worst[starts[worst] > 0]] = True
    removed = transitions.read(sources, {})
    inside[sources] = inside[removed.columns[removed.weights > 0]] = True
    if transitions.spares_differ:
        lists = np.union1d(largest(visits * z * inside, size // LISTS_WITH_EXITS), sources)
        lists = transitions.state_rows[transitions.items[lists[inside[lists]]]]
        inside[lists := lists[lists != NO_ITEM]] = True
        spares = RewiringOptions.of(
            planning.catalogue, transitions.items[lists], {}, many_spares=True
        ).spares
        states = transitions.exits(lists, spares)
        for _ in range(transitions.escape - 1):
            states = np.unique(states[states != NO_ITEM])
            inside[states] = True
            states = transitions.walk.columns[states]
            states = states[(transitions.runs[states] > 0) & (planning.segregation.z[states] > 0)]
    return inside, visits if total else None
