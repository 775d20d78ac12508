"""The baselines against brute force on dense matrices."""

from collections import Counter

import numpy as np
import pytest

from offramp.engine import Model, Segregation, plan
from offramp.engine.datasets.generator import generate
from offramp.engine.planners.bubble_radius import CAP, bubble_radii, closeness
from tests.engine.oracle import transitions, true_z
from tests.toys import toy

BASELINES = ["top-delta", "top-z", "random", "repbublik"]


def graph(seed, tau=0.85):
    return generate("news", 40, seed=seed, model=Model(slots=4, tau=tau))


def allowed(catalogue):
    pairs = [(u, v) for u in range(len(catalogue)) for v in catalogue.choices(u).upstream]
    return [pair for pair in pairs if catalogue.refusal(*pair) is None]


def z_after(catalogue, pair):
    catalogue.rewire(*pair)
    worst = true_z(catalogue).max()
    catalogue.undo(*pair)
    return worst


def chosen(catalogue, strategy, **limits):
    steps = plan(Segregation(catalogue), strategy=strategy, with_floor=False, **limits).rewirings
    return [(catalogue.item(step.source), catalogue.item(step.removed)) for step in steps]


def exact_closeness(matrix, among):
    """Σ over i < t of the chance of having reached v within i clicks."""
    values = np.zeros(len(matrix))
    for v in range(len(matrix)):
        reached = np.eye(len(matrix))[v]
        for _ in range(1, CAP):
            reached = matrix @ reached
            reached[v] = 1
            values[v] += (reached[among].sum() - among[v]) / among.sum()
    return values


@pytest.mark.parametrize("strategy", ["top-delta", "top-z"])
@pytest.mark.parametrize("seed", range(8))
def test_the_top_baselines_take_the_best_first_steps_that_fit_together(strategy, seed):
    catalogue, k = graph(seed), 6
    pairs, z = allowed(catalogue), true_z(catalogue)
    if strategy == "top-z":
        worst = sorted({u for u, _ in pairs}, key=lambda u: -z[u])[:k]
        pairs = [pair for pair in pairs if pair[0] in worst]
    gains = {pair: z.max() - z_after(catalogue, pair) for pair in pairs}
    steps = chosen(graph(seed), strategy, k=k)
    for step in steps:
        best = max(gain for pair, gain in gains.items() if not catalogue.refusal(*pair))
        assert gains[step] == pytest.approx(best, abs=1e-5 * z.max())
        catalogue.rewire(*step)
    left = [pair for pair, gain in gains.items() if gain > 1e-5 and not catalogue.refusal(*pair)]
    assert len(steps) == k or not left


def test_random_is_seeded_and_gives_each_allowed_rewiring_the_same_chance():
    def first(seed):
        lists = {"a": "bcxy", "b": "axy", "c": "ab"}
        return chosen(toy("a b c", lists, slots=2), "random", k=1, seed=seed)[0]

    draws = [first(seed) for seed in range(150)]
    assert draws[:10] == [first(seed) for seed in range(10)]
    assert set(draws) == {(0, 1), (0, 2), (1, 0)}
    assert min(Counter(draws).values()) > 30


@pytest.mark.parametrize("seed", range(3))
def test_radius_and_closeness_match_their_definitions(seed):
    walk = Segregation(graph(seed)).walk
    matrix = walk.matrix().toarray()
    radii = sum(np.linalg.matrix_power(matrix, i).sum(axis=1) for i in range(CAP))
    assert bubble_radii(walk) == pytest.approx(radii)
    sampled = closeness(walk, radii > 4, np.random.default_rng(0))
    assert sampled == pytest.approx(exact_closeness(matrix, radii > 4), abs=0.04)


@pytest.mark.parametrize("seed", range(6))
def test_repbublik_takes_the_best_score_at_every_step(seed):
    catalogue = graph(seed, tau=0.7)
    matrix = transitions(catalogue)[0].toarray()
    radii = sum(np.linalg.matrix_power(matrix, i) @ catalogue.harm for i in range(CAP))
    deep = radii >= radii.max() / 2
    central = exact_closeness(matrix, deep) * deep
    steps = chosen(graph(seed, tau=0.7), "repbublik", k=12)
    assert len(steps) == 12
    for step in steps:
        scores = {
            (u, v): central[u] * matrix[u, v] / (1 + len(catalogue.swaps(u)))
            for u, v in allowed(catalogue)
        }
        assert scores[step] == pytest.approx(max(scores.values()), rel=0.05)
        catalogue.rewire(*step)


@pytest.mark.parametrize("strategy", BASELINES)
def test_rewirings_that_share_a_list_keep_tau(strategy):
    ranking = {"b": 1, "c": 1, "d": 1, "x": 0.7, "y": 0.7, "z": 0.7}
    lists = {"a": ranking, "b": "ac", "c": "ad", "d": "abx"}
    catalogue = toy("a b c d", lists, slots=3, tau=0.86)
    assert len(allowed(catalogue)) == 3
    assert len(chosen(catalogue, strategy, k=3)) == 1
    assert 0.86 <= catalogue.ndcg(0) < 1


@pytest.mark.parametrize("strategy", BASELINES)
def test_a_budget_with_no_k_is_met_and_no_rewiring_follows(strategy):
    catalogue = generate("news", 300, model=Model(slots=5, tau=0.5))
    steps = chosen(catalogue, strategy, budget=8)
    assert true_z(catalogue).max() <= 8
    catalogue.undo(*steps[-1])
    assert true_z(catalogue).max() > 8


@pytest.mark.parametrize("strategy", BASELINES)
@pytest.mark.parametrize("harmful", ["", "a", "a b"])
def test_graphs_with_nothing_to_rewire(strategy, harmful):
    assert chosen(toy(harmful, {"a": "b", "b": "a"}, slots=1), strategy, k=3) == []
