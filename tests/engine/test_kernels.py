"""Each compiled kernel against a plain twin."""

import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from offramp.engine import Segregation
from offramp.engine.arrays import largest
from offramp.engine.graph.options import Limits
from offramp.engine.linalg import bicgstab as sweeps
from offramp.engine.linalg.block_sweep import LANES, sweep_lanes
from offramp.engine.linalg.column_estimates import estimate_columns
from offramp.engine.linalg.components import all_escape, structure
from offramp.engine.linalg.solver import Solver
from offramp.engine.linalg.walk import Walk
from offramp.engine.planners import greedy, knapsack
from offramp.engine.planners import undo_bounds as rises
from offramp.engine.planners.smooth import region, steps, tabu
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
    scores, slots = region._best_slots(walk.columns, walk.weights, allowed, z, y)
    np.testing.assert_allclose(scores, gains.max(axis=1))
    assert (slots == gains.argmax(axis=1)).all()
    near = np.maximum(y, y[walk.columns].max(axis=1))
    nearer = np.maximum(near, near[walk.columns].max(axis=1))
    np.maximum.at(nearer, walk.columns, y[:, None])
    assert (steps._best_nearby(walk.columns, y) == nearer).all()
    assert greedy._worst_after(z, y, 0.7) == (z - 0.7 * y).argmax()
    for count in (0, 1, 7, 30, 40):
        assert (
            largest(z.round(), count).tolist()
            == np.argsort(-z.round(), stable=True)[:count].tolist()
        )


def test_toggle_and_strain(rng):
    walk, rows = random_walk(rng), [4, 9, 2]
    f = np.linalg.inv(np.eye(30) - walk.matrix())
    columns, z = f[:, rows].T.astype(np.float32, order="C"), f.sum(axis=1).astype(np.float32)
    slot = walk.weights[9].argmax()
    tabu.toggle(columns, z, 1, int(walk.columns[9, slot]), -walk.weights[9, slot])
    walk.reweigh([9], walk.weights[[9]] * (np.arange(5) != slot))
    f = np.linalg.inv(np.eye(30) - walk.matrix())
    np.testing.assert_allclose(columns, f[:, rows].T, atol=1e-5)
    np.testing.assert_allclose(z, f.sum(axis=1), 1e-5)
    moved, weights = z + 0.5 * columns[0], rng.random(30, np.float32)
    for share, sign in ((0.9, 1), (1.1, -1)):
        goal = share * float(moved.max())
        expected = (
            sign * (weights * (moved / goal) * np.clip(2 * moved / goal - 1, 0.5, 1.8) ** 64).sum()
        )
        assert tabu._strain(z, columns[0], 0.5, weights, goal, 2.0) == pytest.approx(
            expected, rel=1e-3
        )


def test_a_push_is_just_below_the_true_rise(rng):
    walk = random_walk(rng)
    slot, full = walk.weights[3].argmax(), walk.copy()
    v, p = int(walk.columns[3, slot]), walk.weights[3, slot]
    walk.reweigh([3], walk.weights[[3]] * (np.arange(5) != slot))
    z, raised = (np.linalg.solve(np.eye(30) - w.matrix(), np.ones(30)) for w in (walk, full))
    inward, pushed = rises._inward(walk.columns, walk.weights), z.copy()
    scratch = np.zeros((2, 30)), np.zeros((2, 30), np.int32)
    peak, whole = rises._push(*inward, 3, v, p, pushed, np.full(30, 100.0), *scratch, True)
    assert whole
    assert peak * 100 == pytest.approx(raised.max(), rel=0.01)
    assert (pushed <= raised + 1e-9).all()
    np.testing.assert_allclose(pushed - z, raised - z, atol=0.02 * (raised - z).max())
    assert not scratch[0].any()


def test_the_knapsack_and_the_allowed_flips_equal_brute_force(rng):
    lists, slots = 60, 6
    gains, scores = rng.random((2, lists, slots))
    free, counts = rng.random((lists, slots)) < 0.8, rng.integers(5, size=lists, dtype=np.int32)
    spares, slack = -np.sort(-0.6 * rng.random((lists, 4))), 0.3 * rng.random(lists)
    discounts = 1 / np.arange(2.0, slots + 2)
    limits = Limits(free, discounts, scores, spares, counts, slack)

    def fits(row, cut):
        at = np.flatnonzero(cut)
        if len(at) > counts[row] or not free[row, at].all():
            return False
        return discounts[at] @ (scores[row, at] - spares[row, : len(at)]) <= slack[row]

    whole, blended = np.empty((2, lists, slots))
    knapsack.best_cuts(gains, limits, np.ones(lists, bool), whole)
    knapsack.best_cuts(gains, limits, np.zeros(lists, bool), blended)
    chosen, allowed = whole > 0, np.empty((lists, slots), bool)
    for row in range(lists):
        best = max(
            gains[row] @ cut for cut in itertools.product((0, 1), repeat=slots) if fits(row, cut)
        )
        assert fits(row, whole[row])
        assert gains[row] @ whole[row] == pytest.approx(best)
        assert gains[row] @ blended[row] >= best - 1e-9
        knapsack.cuts_left(row, chosen, limits, allowed)
        flips = chosen[row] ^ np.eye(slots, dtype=bool)
        assert allowed[row].tolist() == [fits(row, flipped) for flipped in flips]
