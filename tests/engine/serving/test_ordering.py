"""The rule that orders one list."""

import random
from itertools import accumulate, permutations

import numpy as np
import pytest

from offramp.connector.ingest.fields import scores as input_rules
from offramp.engine.policy.model import Model
from offramp.engine.serving.holdout import arm
from offramp.engine.serving.ordering import discounts, order
from offramp.engine.serving.relevance import relevance


def dcg(scores, places, slots):
    return sum(w * scores[place] for w, place in zip(discounts(slots), places, strict=False))


def lists(count, longest=14):
    rng = random.Random(count)
    for _ in range(count):
        size = rng.randint(1, longest)
        scores = [rng.choice([0.0, 0.5, rng.random(), rng.random()]) for _ in range(size)]
        if rng.random() < 0.8:
            scores.sort(reverse=True)
        harmful = [rng.random() < 0.5 for _ in scores]
        scale = rng.choice([0.1, 1, 1000])
        yield rng, scores, [scale * (h + rng.random()) for h in harmful], harmful


def test_the_discounts_are_the_models():
    assert list(discounts(12)) == Model(slots=12).discounts.tolist()


def test_every_promise_holds_on_random_lists():
    limited = 0
    for rng, scores, penalties, harmful in lists(1500):
        size, slots, tau = len(scores), rng.randint(1, 8), rng.choice([0, 0.9, 0.99, 1])
        fixed, barred = ({p for p in range(size) if rng.random() < 0.15} for _ in range(2))
        appeal = rng.choice([None, [1 + 2 * h for h in harmful]])
        places, ndcg, share = order(
            scores,
            penalties,
            harmful,
            slots=slots,
            tau=tau,
            fixed=fixed,
            barred=barred,
            appeal=appeal,
        )
        ideal = dcg(scores, range(size), slots)
        assert sorted(places) == list(range(size))
        assert ndcg == pytest.approx(dcg(scores, places, slots) / ideal if ideal else 1)
        assert ndcg >= tau - 1e-9
        assert all(places[place] == place for place in fixed)
        assert all(place < slots for place in barred.intersection(places[:slots]))
        now, before = accumulate(harmful[place] for place in places), accumulate(harmful)
        assert all(a <= b for a, b in zip(now, before, strict=True))
        limited += share < 1
    assert limited > 100


def test_where_nothing_binds_the_order_is_the_best_of_all():
    for _, scores, penalties, _ in lists(100, longest=6):
        scores, slots = sorted((s + 0.1 for s in scores), reverse=True), min(3, len(scores))
        ideal, total = dcg(scores, range(slots), slots), sum(discounts(slots))
        costs = {
            choice: dcg(penalties, choice, slots) / total - dcg(scores, choice, slots) / ideal
            for choice in permutations(range(len(scores)), slots)
        }
        places = order(scores, penalties, [0] * len(scores), slots=slots, tau=0).places
        assert costs[tuple(places[:slots])] == pytest.approx(min(costs.values()))


def test_equal_penalties_leave_the_upstream_order_even_against_the_scores():
    found = order([0.0, 0.9, 0.7, 0.8], [0.3] * 4, [0] * 4, slots=2, tau=0.9)
    assert found == ([0, 1, 2, 3], 1.0, 1.0)


def test_a_huge_penalty_still_gets_what_tau_allows():
    found = order([1.0, 0.99, 0.1], [9000.0, 8000.0, 0.0], [1, 0, 0], slots=1, tau=0.9)
    assert found.places == [1, 2, 0]
    assert 0 < found.share < 0.001


def test_scores_become_relevance_as_they_do_in_files():
    rng = random.Random(1)
    for _ in range(500):
        row = [rng.uniform(-1, 1) + rng.choice([-1, 0, 1]) for _ in range(rng.randint(1, 12))]
        row = rng.choice([row, sorted(row), sorted(row, reverse=True), [-abs(s) for s in row]])
        if rng.random() < 0.1:
            row[-1] = np.nan
        matrix = np.array([row])
        distances = input_rules.rising(matrix)[0]
        convert = (
            input_rules.relevance_of_distances if distances else input_rules.relevance_of_scores
        )
        assert list(relevance(row)) == pytest.approx(convert(matrix)[0].tolist())


def test_the_holdout_has_its_share_keeps_its_viewers_as_it_grows_and_follows_the_salt():
    def held(share, salt):
        return {viewer for viewer in range(10_000) if arm(viewer, share, salt) == "holdout"}

    assert len(held(0.1, "a")) == pytest.approx(1000, abs=100)
    assert held(0.1, "a") < held(0.2, "a")
    assert len(held(0.1, "a") & held(0.1, "b")) == pytest.approx(100, abs=35)
    assert (held(0, "a"), len(held(1, "a"))) == (set(), 10_000)
    assert arm(None, 1) == arm("", 1) == "treated"
