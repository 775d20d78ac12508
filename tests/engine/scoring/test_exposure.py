import math

import numpy as np
import pytest

from offramp.engine import Catalogue, Model, Segregation
from offramp.engine.scoring.exposure import Exposure, measure
from tests.engine import graphs
from tests.engine.oracle import allowed_rewirings, true_visit, true_z
from tests.toys import toy


@pytest.mark.parametrize("seed", range(45))
def test_measured_clicks_and_traffic_equal_a_dense_solve(seed):
    model = {"escape": 1 + seed % 3, "visit_length": 3 + seed, "rewire_from": "any"}
    catalogue = graphs.with_measurements(
        graphs.random_graph(seed, clicks="measured", **model), seed
    )
    segregation, rng = Segregation(catalogue), np.random.default_rng(seed)
    for _ in range(4):
        found, (values, total, lost) = Exposure(catalogue), true_visit(catalogue)
        np.testing.assert_allclose(found.values, values, 1e-5, 1e-5)
        assert (found.total, found.relevance_lost()) == pytest.approx((total, lost), 1e-5, 1e-9)
        np.testing.assert_allclose(segregation.values(), true_z(catalogue), 2e-6)
        if allowed := allowed_rewirings(catalogue):
            catalogue.rewire(*allowed[rng.integers(len(allowed))])
        catalogue.delete(int(rng.integers(1, len(catalogue))))


def test_a_visit_that_alternates_sees_half_harm():
    score = Segregation(toy("a", {"a": "x", "x": "a"}, slots=1, visit_length=8)).score()
    assert (score.exposure, score.exposure_share) == pytest.approx((4, 0.5))
    assert score.max_segregation == 1


def test_exposure_is_finite_in_a_closed_trap():
    score = Segregation(toy("a b", {"a": "b", "b": "a"})).score()
    assert (score.max_segregation, score.exposure) == (math.inf, pytest.approx(20))


def test_exposure_is_unknown_where_neutral_items_have_no_lists():
    catalogue = toy("a b", {"a": "bx", "b": "ay", "x": "z"})
    assert Segregation(catalogue).score().as_json()["exposure"] is None
    catalogue.set_ranking(catalogue.item("y"), [catalogue.item("a")], [1.0])
    assert Segregation(catalogue).score().exposure > 0


def test_traffic_for_a_few_items_does_not_hide_the_others():
    catalogue = toy("a", {"a": "a", "x": "x"})
    catalogue.set_traffic(catalogue.item("x"), 500)
    assert Exposure(catalogue).total == pytest.approx(10)
    catalogue.set_traffic(catalogue.item("a"), 0)
    assert Exposure(catalogue).total == 0


def test_lists_without_measured_clicks_are_counted():
    catalogue = toy("a b", {"a": "bx", "b": "ax", "x": "a"}, clicks="measured")
    catalogue.set_ranking(0, [1, 2], [1.0, 1.0], [9, 1])
    assert Segregation(catalogue).score().unmeasured_lists == 2
    assert Segregation(catalogue.upstream_copy(Model())).score().unmeasured_lists is None


def test_an_empty_catalogue_has_no_exposure():
    assert measure(Catalogue(Model()), values=True)[:3] == (0, 0, 0)


def test_an_id_in_no_list_is_no_start_unless_it_has_traffic():
    catalogue = toy("a", {"a": "a", "x": "x"}, slots=1)
    for number in range(10):
        catalogue.set_label(catalogue.item(f"elsewhere {number}"), float(number == 0))
    assert measure(catalogue).exposure == pytest.approx(10)
    for name in "a", "x", "elsewhere 1":
        catalogue.set_traffic(catalogue.item(name), 5)
    assert measure(catalogue).exposure == pytest.approx(20 / 3)
