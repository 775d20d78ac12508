"""Each compiled kernel against a plain twin."""

import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from offramp.engine import Segregation, generate
from offramp.engine.arrays import largest
from offramp.engine.graph.options import Limits
from offramp.engine.linalg import bicgstab as sweeps
from offramp.engine.linalg import locality, prefetch
from offramp.engine.linalg.block_sweep import LANES, sweep_lanes
from offramp.engine.linalg.column_estimates import estimate_columns
from offramp.engine.linalg.components import all_escape, structure
from offramp.engine.linalg.solver import Solver
from offramp.engine.linalg.walk import Walk
from offramp.engine.planners import batches, greedy, undo_bounds
from offramp.engine.planners.actions import BARRED, Lists, best_choices, list_values, offer_flips
from offramp.engine.planners.lean import Lean
from offramp.engine.planners.smooth import tabu
from offramp.engine.scoring.exposure import Exposure
from tests.engine import graphs
from tests.engine.oracle import reaching, transitions


def random_walk(rng, size=30, slots=5, leaking=1.0):
    weights = rng.random((size, slots)) * (rng.random((size, slots)) < 0.8)
    leaks = np.where((rng.random(size) < leaking) | (weights.sum(axis=1) == 0), 0.1, 0.0)
    total = weights.sum(axis=1) + leaks
    columns = rng.integers(size, size=(size, slots), dtype=np.int32)
    return Walk(columns, weights / total[:, None], leaks / total)


@pytest.fixture(params=range(6))
def rng(request):
    return np.random.default_rng(request.param)


def test_rows_are_read_as_the_model_says(rng):
    catalogue = graphs.random_graph(rng.integers(1000))
    matrix = Segregation(catalogue).transitions
    walk = matrix.read(np.arange(len(matrix.items), dtype=np.int32))
    expected = transitions(catalogue)[0].toarray()[np.ix_(matrix.items, matrix.items)]
    np.testing.assert_allclose(walk.matrix().toarray(), expected)
    np.testing.assert_allclose(walk.leaks, 1 - expected.sum(axis=1), atol=1e-15)


def test_residuals_and_parts_of_a_walk(rng):
    walk, (x, b) = random_walk(rng), rng.random((2, 30))
    m, rows = walk.matrix().toarray(), rng.permutation(30)[:12].astype(np.int32)
    np.testing.assert_allclose(walk.residual(x, b), b - x + m @ x)
    np.testing.assert_allclose(walk.residual(x, b, transposed=True), b - x + m.T @ x)
    np.testing.assert_allclose(walk.among(rows).matrix().toarray(), m[np.ix_(rows, rows)])
    np.testing.assert_allclose(walk.among(rows).leaks, 1 - m[np.ix_(rows, rows)].sum(axis=1))


def test_sweeps(rng):
    walk, (x, b) = random_walk(rng, slots=rng.integers(1, 7)), rng.random((2, 30, LANES))
    m = walk.matrix().toarray()
    lower = np.linalg.inv(np.eye(30) - np.tril(m, -1))
    g = lower @ np.triu(m)
    one, back, passed = x[:, 0].copy(), x[:, 0].copy(), np.empty(30)
    sweeps._sweep(walk.columns, walk.weights, one, b[:, 0].copy())
    sweeps._sweep_back(walk.columns, walk.weights, back, passed)
    weights, lanes, right = (a.astype(np.float32) for a in (walk.weights, x.ravel(), b.ravel()))
    sweep_lanes(walk.columns, weights, lanes, right)
    np.testing.assert_allclose(one, (g @ x + lower @ b)[:, 0])
    np.testing.assert_allclose(lanes.reshape(30, LANES), g @ x + lower @ b, 1e-5)
    np.testing.assert_allclose([back, passed], [g.T @ x[:, 0], lower.T @ x[:, 0]], atol=1e-14)


def test_the_krylov_steps_converge_without_any_fallback(rng):
    walk, b = random_walk(rng), rng.random(30)
    f, rows = np.linalg.inv(np.eye(30) - walk.matrix()), np.array([3, 0, 29], np.int32)
    for transposed, expected in ((False, f @ b), (True, f.T @ b)):
        found, _ = sweeps.correction(walk, b, 1e-11, 60, transposed=transposed)
        np.testing.assert_allclose(found, expected, 1e-8)
    lanes = sweeps.unit_lanes(walk.columns, walk.weights.astype(np.float32), rows, 1e-6, 100)
    np.testing.assert_allclose(lanes, f[:, rows].T, atol=1e-4)


def test_estimated_columns():
    walk, rows = random_walk(np.random.default_rng(0), 600), np.arange(17, dtype=np.int32)
    estimate_columns(Solver(walk), rows, 1e-6, found := np.empty((17, 600), np.float32))
    expected = np.linalg.inv(np.eye(600) - walk.matrix())[:, rows].T
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_traps_and_order(seed):
    walk = random_walk(np.random.default_rng(seed), 12, 1 + seed % 2, leaking=0.05)
    m, found = walk.matrix(), structure(walk)
    parts, stuck = connected_components(m, connection="strong")[1], ~reaching(m, walk.leaks > 0)
    u, v = m.nonzero()
    closed = set(parts[stuck]) - set(parts[u[parts[u] != parts[v]]])
    expected = sorted(np.flatnonzero(parts == part).tolist() for part in closed)
    assert sorted(trap.tolist() for trap in found.traps) == expected
    assert (found.trapped == reaching(m, stuck)).all()
    place = np.argsort(found.order)
    assert ((place[u] > place[v]) | (parts[u] == parts[v])).all()
    assert [all_escape(walk, np.array([row], np.int32)) for row in range(12)] == (~stuck).tolist()


def test_picking_candidates(rng):
    walk, (z, y), allowed = random_walk(rng), rng.random((2, 30)), rng.random((30, 5)) < 0.5
    gains = y[:, None] * allowed * walk.weights * z[walk.columns]
    lists = Lists(walk.columns, walk.weights, np.empty((30, 0), np.int32), np.empty((30, 0)), 0)
    scores, slots = batches.best_slots(lists, np.where(allowed, 0, -2).astype(np.int16), z, y)
    np.testing.assert_allclose(scores, gains.max(axis=1))
    assert (slots == gains.argmax(axis=1)).all()
    near = np.maximum(y, y[walk.columns].max(axis=1))
    nearer = np.maximum(near, near[walk.columns].max(axis=1))
    np.maximum.at(nearer, walk.columns, y[:, None])
    assert (batches._best_nearby(walk.columns, y) == nearer).all()
    assert greedy._worst_after(z, y, 0.7, np.ones(30)) == (z - 0.7 * y).argmax()
    for count in (0, 1, 7, 30, 40):
        assert (
            largest(z.round(), count).tolist()
            == np.argsort(-z.round(), stable=True)[:count].tolist()
        )


def test_moving_a_chance_and_the_penalty(rng):
    walk, rows = random_walk(rng), [4, 9, 2]
    f = np.linalg.inv(np.eye(30) - walk.matrix())
    columns, z = f[:, rows].T.astype(np.float32, order="C"), f.sum(axis=1).astype(np.float32)
    slot = walk.weights[9].argmax()
    tabu.move_chance(
        columns, z, 1, 9, int(walk.columns[9, slot]), 17, walk.weights[9, slot], 1.0, 0.0
    )
    walk.columns[9, slot] = 17
    f = np.linalg.inv(np.eye(30) - walk.matrix())
    np.testing.assert_allclose(columns, f[:, rows].T, atol=1e-5)
    np.testing.assert_allclose(z, f.sum(axis=1), 1e-5)
    moved, weights = z + 0.5 * columns[0], rng.random(30, np.float32)
    for share, sign in ((0.9, 1), (1.1, -1)):
        goal = share * float(moved.max())
        expected = (
            sign * (weights * (moved / goal) * np.clip(2 * moved / goal - 1, 0.5, 1.8) ** 64).sum()
        )
        assert tabu._penalty(z, columns[0], 0.5, weights, goal, 2.0) == pytest.approx(
            expected, rel=1e-3
        )


def test_a_push_is_just_below_the_true_rise(rng):
    walk = random_walk(rng)
    slot, full = walk.weights[3].argmax(), walk.copy()
    v, p = int(walk.columns[3, slot]), walk.weights[3, slot]
    walk.leaks[3], walk.weights[3, slot] = walk.leaks[3] + p, 0
    z, raised = (np.linalg.solve(np.eye(30) - w.matrix(), np.ones(30)) for w in (walk, full))
    inward, pushed = walk.transposed(), z.copy()
    scratch = np.zeros((2, 30)), np.zeros((2, 30), np.int32)
    peak, whole = undo_bounds._push(
        *inward, 3, v, -1, p, 1.0, 0.0, pushed, np.full(30, 100.0), *scratch, True
    )
    assert whole
    assert peak * 100 == pytest.approx(raised.max(), rel=0.01)
    assert (pushed <= raised + 1e-9).all()
    np.testing.assert_allclose(pushed - z, raised - z, atol=0.02 * (raised - z).max())
    assert not scratch[0].any()


def random_lists(rng, differ, count=40, slots=5, width=4):
    """Lists whose slots lead to the states 0 to `slots`, and whose spares to those after."""
    free, counts = rng.random((count, slots)) < 0.8, rng.integers(width + 1, size=count)
    spares, slack = -np.sort(-0.8 * rng.random((count, width))), 0.3 * rng.random(count)
    discounts, scores = 1 / np.arange(2.0, slots + 2), rng.random((count, slots))
    limits = Limits(free, discounts, scores, spares, counts.astype(np.int32), slack)
    targets = np.tile(np.arange(slots, dtype=np.int32), (count, 1))
    exits = np.tile(np.arange(slots, slots + width * differ, dtype=np.int32), (count, 1))
    values = np.append(rng.uniform(1, 3, slots), rng.uniform(0, 2.5, width) * differ)
    return Lists(targets, rng.random((count, slots)), exits, np.zeros(exits.shape), limits), values


def worth(lists, values, row, choice, price=0.0):
    """What a choice gains, or None if it is not allowed."""
    limits, at = lists.limits, np.flatnonzero(np.array(choice) >= 0)
    spares = np.array(choice)[at]
    if len(set(spares)) < len(at) or (spares >= limits.spare_counts[row]).any():
        return None
    loss = limits.discounts[at] @ (limits.scores[row, at] - limits.spare_scores[row, spares])
    if loss > limits.slack[row] or not limits.free[row, at].all():
        return None
    return lists.chances[row, at] @ (values[at] - values[len(choice) + spares]) - price * loss


@pytest.mark.parametrize("differ", [False, True])
def test_the_best_choice_of_a_list_equals_brute_force(rng, differ):
    lists, values = random_lists(rng, differ, count=12, slots=4)
    most, prices = rng.integers(1, 5, 12, np.int32), 3 * rng.random(12) * differ
    choice, gaps = best_choices(lists, values, most=most, prices=prices)
    quick, margins = best_choices(lists, values, most=most, prices=prices, exact=np.zeros(12, bool))
    for row in range(12):
        every = [
            c for c in itertools.product(range(-1, 4), repeat=4) if 4 - c.count(-1) <= most[row]
        ]
        best = max(worth(lists, values, row, c, prices[row]) or 0 for c in every)
        assert worth(lists, values, row, choice[row], prices[row]) == pytest.approx(best)
        assert worth(lists, values, row, quick[row], prices[row]) + margins[row] >= best - 1e-9
    assert not gaps.any()


@pytest.mark.parametrize("differ", [False, True])
def test_under_a_lean_too_though_a_swap_may_then_lose(rng, differ):
    lists, values = random_lists(rng, differ, count=30, slots=3, width=3)
    values[:3] = rng.permutation([0.2, 1.5, 3])
    chances, shares = (
        lists.chances / lists.chances.sum(axis=1)[:, None],
        rng.uniform(0.1, 0.5, (30, 3)),
    )
    lists = lists._replace(chances=chances, lean=Lean(shares, chances * (1 - shares), np.zeros(30)))
    least = np.full(30, np.inf)
    for one in itertools.product(range(-1, 3), repeat=3):
        allowed = [worth(lists, values, row, one) is not None for row in range(30)]
        reached = list_values(lists, np.tile(np.int16(one), (30, 1)), values)
        least = np.where(allowed, np.minimum(least, reached), least)
    for held in None, best_choices(lists, values[::-1].copy())[0]:
        choice, gaps = best_choices(lists, values, held=held)
        np.testing.assert_allclose(list_values(lists, choice, values), least, atol=1e-9)
        assert not gaps.any()
        quick, gaps = best_choices(lists, values, held=held, exact=np.zeros(30, bool))
        assert (list_values(lists, quick, values) - gaps <= least + 1e-9).all()


@pytest.mark.parametrize("differ", [False, True])
def test_each_slot_is_offered_the_best_flip_that_is_allowed(rng, differ):
    lists, values = random_lists(rng, differ)
    choice = best_choices(lists, values, most=np.full(40, 2, np.int32))[0]
    offer_flips(np.arange(40, dtype=np.int32), choice, lists, values, offers := choice.copy())

    def flipped(row, slot, to):
        new = np.where(np.arange(5) == slot, to, choice[row])
        new = new if differ else np.where(new >= 0, np.cumsum(new >= 0) - 1, -1)
        return worth(lists, values, row, new)

    for row, slot in itertools.product(range(40), range(5)):
        options = [-1] if choice[row, slot] >= 0 else range(4 if differ else 1)
        allowed = [to for to in options if flipped(row, slot, to) is not None]
        best = max(allowed, key=lambda to: flipped(row, slot, to), default=BARRED)
        assert offers[row, slot] == best


def test_a_graph_large_enough_for_the_prefetch_is_solved_as_scipy_sees_it():
    catalogue = generate("news", prefetch.LEAST_VALUES + 1000)
    catalogue.set_ranking(len(catalogue) - 1, [], [])
    visit = Exposure(catalogue)
    m = visit.transitions.walk.matrix()
    np.testing.assert_allclose(visit.values - m @ visit.values, visit.harm, atol=1e-6)
    np.testing.assert_allclose(visit.views - m.T @ visit.views, visit.starts, rtol=1e-6)


def test_a_local_order_brings_neighbours_together_and_changes_no_result(monkeypatch):
    def far_edges(walk):
        return (abs(walk.columns - np.arange(len(walk))[:, None]) > 500).sum()

    catalogue = generate("news", 20_000)
    plain, visit = Segregation(catalogue), Exposure(catalogue)
    expected = plain.values(), visit.views, visit.values
    monkeypatch.setattr(locality, "LEAST_ROWS", 0)
    local, again = Segregation(catalogue), Exposure(catalogue)
    for found, known in zip((local.values(), again.views, again.values), expected, strict=True):
        np.testing.assert_allclose(found, known, rtol=1e-5)
    walk = visit.transitions.walk
    order = locality.local_order(walk)
    assert sorted(order) == list(range(len(walk))) and (local.items != plain.items).any()
    assert far_edges(walk.among(order)) < 0.7 * far_edges(walk)
