"""Reordered lists in a catalogue: the rule, and that every order stays allowed."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest

from offramp.engine import Catalogue, Guard, InputError, Model, Segregation
from offramp.engine.graph.ids import Ids
from offramp.engine.scoring.exposure import Exposure
from offramp.engine.serving.ordering import order

ITEMS = 16


def rank_anew(rng, catalogue, item):
    targets = rng.permutation(len(catalogue))[: rng.integers(0, 10)].tolist()
    scores = rng.uniform(0.3, 1, len(targets)).round(rng.choice([1, 6])) * (rng.random() < 0.95)
    scores = scores if rng.random() < 0.2 else -np.sort(-scores)
    catalogue.set_ranking(item, targets, scores.tolist())


def random_guard(rng):
    def some(count):
        return frozenset(map(str, rng.integers(0, ITEMS, count)))

    edges = frozenset(zip(sorted(some(12)), sorted(some(12)), strict=False))
    return Guard(items=some(1), spares=some(3), edges=edges)


def ordered(seed):
    rng = np.random.default_rng(seed)
    model = Model(
        reorder=True,
        slots=int(rng.integers(1, 6)),
        tau=float(rng.choice([0.5, 0.9, 0.98])),
        lean=float(rng.choice([1, 3])),
        rewire_from=str(rng.choice(["any", "harmful"])),
    )
    catalogue = Catalogue(model, Ids(range(ITEMS)), rng.choice([0, 0, 0.7, 1], ITEMS))
    for item in range(ITEMS):
        rank_anew(rng, catalogue, item)
    catalogue.protect(random_guard(rng))
    catalogue.set_penalties(rng.exponential(0.2, ITEMS).round(rng.choice([1, 6])), 15.0)
    catalogue.reorder()
    return rng, catalogue


def facts(catalogue, item):
    """The live candidates, their scores, and the places that are fixed and barred."""
    targets, scores = catalogue.rankings.get(item)
    live, guard, ids = ~catalogue.deleted[targets], catalogue.guard, catalogue.ids
    targets, scores = targets[live].tolist(), scores[live].tolist()
    closed = ids[item] in guard.items or (
        catalogue.model.rewire_from == "harmful" and not catalogue.harm[item]
    )
    fixed = {
        place
        for place, v in enumerate(targets)
        if closed or ids[v] in guard.items or (ids[item], ids[v]) in guard.edges
    }
    return targets, scores, fixed, {i for i, v in enumerate(targets) if ids[v] in guard.spares}


def by_the_rule(catalogue, item):
    (targets, scores, fixed, barred), model = facts(catalogue, item), catalogue.model
    harm = catalogue.harm[targets]
    found = order(
        scores,
        catalogue.penalties[targets].tolist(),
        harm.tolist(),
        slots=model.slots,
        tau=model.tau,
        fixed=fixed,
        barred=barred,
        appeal=None if model.lean == 1 else (1 + (model.lean - 1) * harm).tolist(),
    )
    return [targets[place] for place in found.places[: model.slots]]


def served(catalogue, item):
    return [entry.target for entry in catalogue.served(item)]


def check_allowed(catalogue):
    model, everyone = catalogue.model, np.arange(len(catalogue), dtype=np.int32)
    block, block_scores = catalogue.served_block(everyone)
    assert (catalogue.served_targets(everyone) == block).all()
    for item in everyone.tolist():
        targets, scores, fixed, barred = facts(catalogue, item)
        upstream, now = targets[: model.slots], served(catalogue, item)
        places = [targets.index(v) for v in now]
        assert len(set(now)) == len(upstream)
        assert catalogue.is_changed(item) == (now != upstream)
        assert block[item].tolist() == now + [-1] * (model.slots - len(now))
        assert block_scores[item, : len(now)].tolist() == [scores[i] for i in places]
        assert all(at == i for at, i in enumerate(places) if i in fixed or at in fixed)
        assert not any(i >= model.slots for i in barred.intersection(places))
        counts = (accumulate(int(catalogue.harm[v] > 0) for v in vs) for vs in (now, upstream))
        assert all(a <= b for a, b in zip(*counts, strict=True))
        weights = model.discounts[: len(now)]
        ideal = weights @ scores[: len(now)]
        ndcg = weights @ [scores[i] for i in places] / ideal if ideal else 1
        assert catalogue.ndcg(item) == pytest.approx(ndcg)
        assert ndcg >= model.tau - 1e-9


def test_the_compiled_rule_equals_the_rule_for_one_list():
    changed = 0
    for seed in range(150):
        _, catalogue = ordered(seed)
        changed += catalogue.reordered_count()
        for item in range(ITEMS):
            assert served(catalogue, item) == by_the_rule(catalogue, item), (seed, item)
    assert changed > 300


@pytest.mark.parametrize("seed", range(8))
def test_orders_stay_allowed_and_scores_follow(seed):
    rng, catalogue = ordered(seed)
    segregation, journal = Segregation(catalogue), catalogue.watch()
    for step in range(25):
        before, item = catalogue.copy(), int(rng.integers(len(catalogue)))
        journal.take()
        match rng.integers(7):
            case 0 | 1:
                catalogue.set_label(item, float(rng.choice([0, 0.7, 1])))
            case 2:
                rank_anew(rng, catalogue, item)
                if catalogue.ordering:
                    assert served(catalogue, item) == by_the_rule(catalogue, item)
            case 3:
                catalogue.delete(item)
            case 4:
                catalogue.protect(random_guard(rng))
            case 5:
                rank_anew(rng, catalogue, catalogue.item(f"new {step}"))
            case 6:
                catalogue.ordering = not catalogue.ordering
                catalogue.set_order(item, rng.permutation(ITEMS)[:5].tolist())
        check_allowed(catalogue)
        moved = {u for u in range(len(before)) if served(before, u) != served(catalogue, u)}
        assert moved <= journal.lists
    plain = Catalogue(replace(catalogue.model, reorder=False), catalogue.ids, catalogue.labels)
    for item in range(len(catalogue)):
        entries = catalogue.served(item)
        plain.set_ranking(item, [e.target for e in entries], [e.score for e in entries])
    for item in np.flatnonzero(catalogue.deleted).tolist():
        plain.delete(item)
    assert segregation.values() == pytest.approx(Segregation(plain).values(), rel=1e-5)
    assert Exposure(catalogue).values == pytest.approx(Exposure(plain).values, abs=1e-4)


@pytest.fixture
def shelf():
    """Item 0 ranks 1, 2 and 3. Only 0 is harmful, and no penalty moves anything yet."""
    catalogue = Catalogue(Model(slots=2, reorder=True), Ids("abcd"), [1, 0, 0, 0])
    catalogue.set_ranking(0, [1, 2, 3], [1.0, 0.98, 0.96])
    catalogue.set_penalties([0.3, 0.0, 0.0, 0.0], 15.0)
    return catalogue


def test_a_new_label_moves_the_item_at_once_and_an_appeal_moves_it_back(shelf):
    shelf.set_label(1, 1)
    assert (shelf.penalties[1], shelf.order(0)) == (0.3, [2, 3])
    assert [entry.replaces for entry in shelf.served(0)] == [None, 1]
    shelf.set_label(1, 0)
    assert (shelf.penalties[1], shelf.order(0)) == (0.0, None)


def test_new_penalties_change_no_list_and_follow_labels_that_came_meanwhile(shelf):
    harm = shelf.harm.copy()
    shelf.set_label(3, 1)
    shelf.set_penalties([0.3, 0.1, 0.0, 0.0], 15.0, harm)
    assert (shelf.order(0), shelf.penalties[3]) == (None, 0.3)
    shelf.reorder()
    assert shelf.order(0) == [2, 1]


def test_ordering_can_be_held_off_and_everything_put_back(shelf):
    shelf.set_order(0, [3, 2])
    stored, shelf.ordering = shelf.orders(), False
    shelf.set_label(1, 1)
    assert shelf.order(0) == [3, 2]
    shelf.set_ranking(0, [1, 2], [1.0, 0.98])
    assert shelf.order(0) is None
    shelf.set_ranking(0, [1, 2, 3], [1.0, 0.98, 0.96])
    shelf.restore_orders(stored)
    assert shelf.order(0) == [3, 2]
    shelf.put_back()
    assert (shelf.reordered_count(), shelf.penalties) == (0, None)


def test_a_model_allows_either_swaps_or_orders(shelf):
    shelf.ordering = False
    shelf.set_label(1, 1)
    with pytest.raises(InputError, match="makes no swaps"):
        shelf.rewire(0, 1)
    with pytest.raises(InputError, match="only swaps"):
        shelf.upstream_copy(Model(slots=2)).set_order(0, [2, 3])
