import math

import numpy as np
import pytest

from benchmarks.strategies import beating_smooth, outcomes
from offramp.engine import STRATEGIES, Model, Segregation, plan
from offramp.engine.analysis.compare import compare
from offramp.engine.datasets.generator import generate
from tests.toys import toy


@pytest.mark.parametrize("kind", ["video", "news"])
@pytest.mark.parametrize(("slots", "seed", "k"), [(5, 0, 5), (10, 1, 10), (10, 2, 20)])
def test_smooth_never_ends_above_greedy_or_a_baseline(kind, slots, seed, k):
    ratios = outcomes(kind, 1000, slots, seed, k)
    assert beating_smooth(ratios) == []
    assert ratios["smooth"] < 0.9 * ratios["random"]


def test_every_point_is_what_a_plan_of_that_size_gives():
    catalogue = generate("news", 120, model=Model(slots=4))
    found = compare(catalogue, STRATEGIES, [0.5, 0.9], k=6, seed=3)
    assert [curve.strategy for curve in found.strategies] == list(STRATEGIES)
    assert [(c.strategy, c.tau) for c in found.sweep] == [("smooth", 0.5), ("smooth", 0.9)]
    assert found.reference == pytest.approx(found.before.max_segregation)
    for curve in found.strategies + found.sweep:
        assert [point.k for point in curve.points] == [0, 1, 2, 4, 5, 6]
        for point in curve.points:
            segregation = Segregation(catalogue.upstream_copy(Model(slots=4, tau=curve.tau)))
            plan(segregation, k=point.k, strategy=curve.strategy, seed=3, with_floor=False)
            assert point.max_segregation == pytest.approx(segregation.max, rel=1e-5)
            assert point.ratio == pytest.approx(segregation.max / found.reference, rel=1e-5)
            assert curve.floor <= point.max_segregation
            assert curve.tau <= point.least_ndcg <= 1
    assert catalogue.rewirings() == []


def traps():
    """The trap {a, b} opens at τ = 0.9, {c} only at 0.5, and d leads to c."""
    lists = {"a": {"b": 1, "x": 0.95}, "b": {"a": 1, "x": 0.91}, "c": {"c": 1, "x": 0.6}, "d": "c"}
    return toy("a b c d", lists, slots=1)


def test_with_closed_traps_z0_is_z_once_they_are_open():
    found = compare(traps(), ["greedy"], [0.5, 0.99], k=3)
    assert (found.openings, found.reference) == (1, 2)
    [curve], (loose, strict) = found.strategies, found.sweep
    assert [(p.k, p.closed_traps, p.ratio) for p in curve.points[:2]] == [
        (0, 2, math.inf),
        (1, 1, 1),
    ]
    assert curve.points[-1].max_segregation == curve.floor == math.inf
    assert loose.points[-1].max_segregation == 2
    assert (strict.points[-1].rewirings, strict.points[-1].closed_traps) == (0, 2)


def test_the_distribution_counts_every_harmful_item_once():
    counts = compare(traps(), ["greedy"], [0.9], k=1).distribution
    assert (sum(counts.before), counts.trapped_before) == (0, 4)
    assert (counts.after[0], counts.after[-1], sum(counts.after), counts.trapped_after) == (
        1,
        1,
        2,
        2,
    )


def test_k_is_by_default_50_more_than_the_openings():
    assert compare(traps(), ["random"], [0.9]).k == 51


def test_demotion_swaps_and_reordering_are_compared_whatever_the_model_reorders():
    catalogue = generate("news", 120, model=Model(slots=4, reorder=True, rewire_from="any"))
    found = compare(catalogue, ["demote", "greedy"], [0.9], k=12)
    points = found.strategies[0].points
    assert all(point.rewirings <= point.k for point in points) and points[-1].rewirings > 6

    def left(method, loss=0.01):
        own = [(p.relevance_lost, p.exposure) for p in found.tradeoff if p.method == method]
        return np.interp(loss, *zip(*sorted(own), strict=True))

    assert left("reordering") < min(left("demotion"), left("pricing")) < found.before.exposure
