import math
import time

import numpy as np
import pytest

from offramp.engine import Segregation, give_back, plan
from offramp.engine.datasets.generator import generate
from tests.engine import graphs
from tests.engine.oracle import copy_of, true_traps, true_z
from tests.toys import toy


def planned(catalogue, **limits):
    segregation = Segregation(catalogue)
    plan(segregation, with_floor=False, **limits)
    return segregation


@pytest.mark.parametrize("seed", range(40))
def test_all_that_can_be_undone_is_and_nothing_else(seed):
    catalogue = graphs.random_graph(seed)
    segregation = planned(catalogue, k=8, strategy="random")
    limit = segregation.max_outside_traps * [0.8, 1.0001, 1.3, 100][seed % 4]
    before, traps = set(catalogue.rewirings()), true_traps(catalogue)
    ceilings = np.maximum(true_z(catalogue) * (1 + 3e-6), limit)
    undone = give_back(segregation, limit)
    assert sorted(undone) == sorted(before - set(catalogue.rewirings()))
    assert (true_z(catalogue) <= ceilings).all()
    assert true_traps(catalogue) == traps
    for source, removed, _ in () if traps else catalogue.rewirings():
        twin = copy_of(catalogue)
        twin.undo(source, removed)
        assert (true_z(twin) > ceilings).any() or len(twin.rewirings()) < len(
            catalogue.rewirings()
        ) - 1


def test_no_limit_is_high_enough_to_close_a_trap():
    segregation = planned(graphs.pits(400, 5, 0), k=20)
    assert len(give_back(segregation, math.inf)) == 15
    assert not segregation.traps()


def test_an_unopenable_trap_does_not_stop_the_rest_from_being_given_back():
    catalogue = toy("a b c", {"a": "a", "b": "cx", "c": "y"}, slots=1)
    rewiring, segregation = catalogue.rewire(1, 2), Segregation(catalogue)
    assert give_back(segregation, 1.5) == []
    assert give_back(segregation, 2) == [rewiring]


def test_a_ceiling_lets_items_above_the_limit_rise_by_a_hair():
    rankings = {"top": ["top", "b"], "b": "cdx", "c": "xy", "d": "xy"}
    catalogue = toy("top b c d", rankings, slots=2, clicks=(2000, 1))
    rewiring, segregation = catalogue.rewire(1, 2), Segregation(catalogue)
    assert give_back(segregation, 100) == []
    assert give_back(segregation, 100, ceiling=segregation.max + 0.5) == []
    assert give_back(segregation, 100, ceiling=3000) == [rewiring]


def test_only_candidates_are_undone_and_none_after_the_deadline():
    segregation = planned(generate("news", 1000), k=10)
    some = segregation.catalogue.rewirings()[:3]
    assert give_back(segregation, 1e6, deadline=time.monotonic() - 1) == []
    assert sorted(give_back(segregation, 1e6, candidates=some * 2)) == sorted(some)
    assert give_back(segregation, 1e6, candidates=some) == []


def test_needed_rewirings_are_seen_to_be_so_with_hardly_a_solve():
    segregation = planned(generate("news", 8000), budget=12)
    solves, active = segregation.solves, len(segregation.catalogue.rewirings())
    assert active > 50
    assert give_back(segregation, 12) == []
    assert segregation.solves - solves < active / 10
    assert 0 < len(give_back(segregation, 18)) < active
    assert segregation.max <= 18
