import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from offramp.engine import Catalogue, Model, Segregation, plan
from offramp.engine.datasets.generator import generate
from tests.engine import graphs
from tests.engine.oracle import transitions, true_traps, true_z
from tests.toys import toy


def check(segregation):
    catalogue, expected = segregation.catalogue, true_z(segregation.catalogue)
    assert segregation.error_bound <= 1e-6
    np.testing.assert_allclose(segregation.values(), expected, segregation.error_bound + 1e-10)
    assert segregation.max == segregation.values().max()
    assert (segregation.values_of(np.arange(len(catalogue))) == segregation.values()).all()
    assert {frozenset(trap.tolist()) for trap in segregation.traps()} == true_traps(catalogue)


@pytest.mark.parametrize("seed", range(80))
def test_z_and_the_traps_equal_a_dense_computation(seed):
    check(Segregation(graphs.random_graph(seed, escape=1 + seed % 4)))


@pytest.mark.parametrize("seed", range(36))
def test_z_and_the_cached_columns_follow_any_events(seed):
    rng, compared = np.random.default_rng(seed), 0
    catalogue = graphs.random_graph(seed, escape=1 + seed % 3)
    segregation = Segregation(catalogue)
    for _ in range(40):
        for row in rng.integers(len(segregation.z), size=3):
            segregation.column(int(row))
        for _ in range(rng.choice([1, 1, 1, 2, 12])):
            graphs.random_event(rng, catalogue)
        check(segregation)
        fresh = np.linalg.inv(np.eye(len(segregation.z)) - segregation.walk.matrix().toarray())
        for row in segregation.columns.rows():
            np.testing.assert_allclose(segregation.columns.get(row), fresh[:, row], 1e-5, 1e-5)
            compared += 1
    assert compared > 20


def test_the_vertex_cover_graph_has_its_known_answer():
    catalogue = graphs.vertex_cover(["ab"])
    segregation, number = Segregation(catalogue), catalogue.ids.find
    assert segregation.values()[[number("h1"), number("a"), number("ab")]].tolist() == [1, 2, 3]
    catalogue.rewire(number("a"), number("h1"))
    assert segregation.max == 2.75
    catalogue.rewire(number("b"), number("h1"))
    assert segregation.max == 2.5


def test_a_neutral_list_a_new_score_and_a_repeated_label_cost_no_solve():
    catalogue = generate("news", 2000)
    segregation = Segregation(catalogue)
    neutral, harmful = int(catalogue.harm.argmin()), int(catalogue.harm.argmax())
    solves, z = segregation.solves, segregation.values()
    catalogue.set_ranking(neutral, [harmful], [1.0])
    targets, scores = catalogue.rankings.get(harmful)
    catalogue.set_ranking(harmful, targets.tolist(), (scores / 2).tolist())
    catalogue.set_label(harmful, 1)
    catalogue.item("unheard of")
    assert segregation.values().tolist() == [*z, 0]
    assert segregation.solves == solves


def test_changes_to_lists_whose_columns_are_cached_cost_no_solve():
    catalogue = generate("news", 2000)
    segregation = Segregation(catalogue)
    plan(segregation, k=3, strategy="greedy", with_floor=False)
    solves = segregation.solves
    for source, removed, _ in catalogue.rewirings():
        catalogue.undo(source, removed)
    segregation.refresh()
    assert segregation.solves == solves
    check(segregation)


def test_a_trap_closes_and_opens_by_lists_labels_and_deletes():
    catalogue = toy("a b c", {"a": "b", "b": "xa", "c": "a"}, slots=1)
    segregation, (a, b, x) = Segregation(catalogue), map(catalogue.ids.find, "abx")
    for change, z in [
        (lambda: catalogue.delete(x), math.inf),
        (lambda: catalogue.set_label(a, 0), 1),
        (lambda: catalogue.set_label(a, 1), math.inf),
        (lambda: catalogue.set_ranking(b, [], []), 3),
        (lambda: catalogue.set_ranking(b, [b], [1.0]), math.inf),
    ]:
        change()
        assert segregation.max == z
        check(segregation)


def test_an_empty_catalogue_scores_0_and_can_grow():
    catalogue = Catalogue(Model())
    segregation = Segregation(catalogue)
    assert (segregation.max, segregation.score().worst) == (0, [])
    catalogue.set_label(catalogue.item("a"), 1)
    assert segregation.score().worst == [("a", 1)]
    catalogue.set_label(0, 0)
    assert (segregation.max, segregation.score().harmful_items) == (0, 0)


def test_the_score_names_the_worst_items_and_what_each_trap_lacks():
    rankings = {"a": "b", "b": "c", "c": "a", "d": {"d": 1, "x": 0.6}, "e": "ex", "f": "x"}
    score = Segregation(toy("f a b c d e", rankings, slots=1)).score(top=2)
    assert score.worst == [("a", math.inf), ("b", math.inf)]
    assert (score.closed_traps, score.harmful_items) == (3, 6)
    missing = {"".join(trap.items): trap.missing for trap in score.traps}
    assert list(map(len, missing)) == [3, 1, 1]
    assert "no member has a spare" in missing["abc"]
    assert "lower τ to 0.6" in missing["d"]
    assert missing["e"] is None


@pytest.mark.parametrize("seed", range(20))
def test_visits_are_a_row_of_the_inverse(seed):
    catalogue = graphs.random_graph(seed)
    segregation, z = Segregation(catalogue), true_z(catalogue)
    matrix = transitions(catalogue)[0].toarray()
    for item in range(len(catalogue)):
        stay = 0.99 if math.isinf(z[item]) else 1.0
        kept = stay * matrix * (np.isfinite(z) | math.isinf(z[item]))[:, None]
        expected = np.linalg.inv(np.eye(len(z)) - kept)[item] * (z[item] > 0)
        np.testing.assert_allclose(segregation.visits(item), expected, 1e-6, 1e-8)


def test_catalogues_in_threads_of_their_own_do_not_disturb_each_other():
    def run(seed):
        return plan(Segregation(generate("news", 10_000, seed=seed)), k=3).rewirings

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(run, range(2))) == [run(seed) for seed in range(2)]
