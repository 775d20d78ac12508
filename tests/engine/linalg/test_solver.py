"""Shapes on which a plain Krylov solver stalls."""

import numpy as np
import pytest
from scipy.sparse import eye_array
from scipy.sparse.linalg import splu

from offramp.engine import Segregation, plan
from tests.engine import graphs

HARD = {
    "chain": lambda: graphs.chain(20_000),
    "ring": lambda: graphs.ring(20_000),
    "corridor": lambda: graphs.corridor(4000),
    "grid": lambda: graphs.grid(70),
    "near-traps": lambda: graphs.pits(1200, 24, 6),
}


@pytest.mark.parametrize("shape", HARD)
def test_z_and_visits_equal_a_sparse_factorisation(shape):
    segregation = Segregation(HARD[shape]())
    size, worst = len(segregation.z), int(segregation.z.argmax())
    factors = splu((eye_array(size) - segregation.walk.matrix()).tocsc())
    assert segregation.max >= 20_000
    assert segregation.error_bound <= 1e-6
    np.testing.assert_allclose(segregation.z, factors.solve(np.ones(size)), 1e-6)
    visits = segregation.visits(segregation.items[worst])[segregation.items]
    expected = factors.solve(np.eye(1, size, worst)[0], "T")
    np.testing.assert_allclose(visits, expected, 1e-4, 1e-6 * expected.max())


@pytest.mark.parametrize("shape", HARD)
def test_a_plan_brings_them_down(shape):
    segregation = Segregation(HARD[shape]())
    budget = segregation.max / 20
    assert plan(segregation, k=60, budget=budget, with_floor=False).budget_met
    assert Segregation(segregation.catalogue).max == pytest.approx(segregation.max, rel=2e-6)


def test_a_z_beyond_floating_point_is_large_uncertified_and_can_be_planned_away():
    segregation = Segregation(graphs.pits(300, 4, 22, seed=1))
    assert segregation.max > 1e5
    assert segregation.error_bound > 0.01
    assert plan(segregation, budget=500).budget_met
    assert segregation.error_bound <= 1e-6
