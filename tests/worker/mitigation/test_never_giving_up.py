"""One place that cannot be mended never costs another its mitigation."""

import math

import numpy as np
import pytest

from offramp.connector.graph import Graph
from offramp.connector.store.memory import MemoryStore
from tests.engine import graphs
from tests.engine.oracle import lowest_z, true_z
from tests.live import label, ranking
from tests.toys import toy
from tests.worker.harness import Harness


def random_event(rng, catalogue):
    item, roll, ids = int(rng.integers(len(catalogue))), rng.random(), catalogue.ids
    if roll < 0.2:
        return label(ids[item], bool(rng.random() < 0.7))
    if roll < 0.25:
        return {"type": "delete", "item": ids[item]}
    targets, scores = graphs.random_ranking(rng, catalogue)
    entries = [{"item": ids[v], "score": s} for v, s in zip(targets, scores, strict=True)]
    return {"type": "list", "item": ids[item], "recommendations": entries}


@pytest.mark.parametrize("seed", range(24))
def test_no_item_is_left_over_the_budget_that_any_plan_would_bring_under_it(seed):
    rng, escape = np.random.default_rng(seed), 1 + (seed % 3 == 2)
    catalogue = graphs.random_graph(seed, items=8, plain=True, escape=escape)
    model = {name: getattr(catalogue.model, name) for name in ("slots", "tau", "escape")}
    budget, strategy = float(rng.uniform(1.5, 4) * escape), "greedy" if seed % 4 == 3 else "smooth"
    harness = Harness(MemoryStore(Graph(catalogue)), budget=budget, strategy=strategy, **model)
    searched = 0
    for _ in range(25):
        harness.send(*(random_event(rng, harness.catalogue) for _ in range(rng.integers(1, 3))))
        harness.send()
        over = true_z(harness.catalogue) > budget
        assert over.any() == (harness.state.control.shortfall is not None)
        if over.any() and (lowest := lowest_z(harness.catalogue, 150)) is not None:
            assert (lowest[over] > budget * (1 - 1e-4)).all()
        searched += not over.any() or lowest is not None
    assert searched >= 5


def chains(lengths, spares=True):
    """Chains of harmful items with one slot. The first of chain c is `c.0`."""
    links = {f"{c}.{n}": f"{c}.{n + 1}" for c, length in enumerate(lengths) for n in range(length)}
    return toy(" ".join(links), {u: [v, "spare"][: 1 + spares] for u, v in links.items()}, slots=1)


def harness_over(catalogue, **settings):
    return Harness(MemoryStore(Graph(catalogue)), slots=1, budget=4.5, **settings)


def trap(name, *spares):
    pairs = (f"{name}a", f"{name}b"), (f"{name}b", f"{name}a")
    return [event for u, v in pairs for event in (label(u, True), ranking(u, v, *spares))]


def rewired_places(harness):
    return sorted(source[0] for source, _ in harness.rewirings())


def test_a_spare_for_an_item_that_is_itself_under_the_budget_ends_a_miss():
    harness = harness_over(chains([6], spares=False))
    assert harness.send().shortfall.cause == "floor"
    assert harness.send(ranking("0.3", "0.4", "spare"), after=10).max_segregation == 4


def test_a_limit_on_one_plan_is_no_limit_for_good_beside_a_trap_that_stays_closed():
    harness = harness_over(chains([]), max_per_plan=2)
    reading = harness.send(*trap("s"), *(e for name in "tuvwx" for e in trap(name, "spare")))
    assert "cannot be opened" in reading.shortfall.message
    assert "max_per_plan" in reading.shortfall.message
    assert [harness.send(after=60).closed_traps for _ in range(3)] == [2, 1, 1]
    assert "max_per_plan" not in harness.state.control.shortfall.message


def test_under_the_cap_a_new_trap_displaces_the_mildest_breach():
    harness = harness_over(chains([7, 5, 8]), max_active=3)
    assert harness.send().max_segregation <= 4.5
    harness.send(*trap("t", "spare"), after=10)
    assert rewired_places(harness) == ["0", "2", "t"]
    assert [harness.send(ranking("x", f"y{n}"), after=10).changes for n in range(3)] == [[]] * 3
    assert "max_active" in harness.state.control.shortfall.message


def test_under_the_cap_equal_breaches_do_not_take_turns():
    harness = harness_over(chains([6] * 5), max_active=3)
    assert harness.send().rewired == 3
    assert [harness.send(ranking("x", f"y{n}"), after=10).changes for n in range(3)] == [[]] * 3


@pytest.mark.parametrize("mild", [2, 150])
def test_lowering_the_cap_gives_back_the_least_useful(mild):
    harness = harness_over(chains([8, *[5] * mild]))
    harness.send(*trap("t", "spare"))
    lowered = Harness(harness.store, slots=1, budget=4.5, max_active=2)
    reading = lowered.send()
    assert rewired_places(lowered) == ["0", "t"]
    assert (reading.undone, reading.rewired) == (mild, 0) and reading.max_segregation < math.inf


def test_a_rewiring_that_is_given_back_frees_the_cap_for_another_breach():
    harness = harness_over(chains([8, 5]), max_active=1)
    harness.send()
    assert rewired_places(harness) == ["0"]
    harness.send(*(label(f"0.{n}", False) for n in (0, 1, 6, 7)))
    assert harness.send().max_segregation <= 4.5
