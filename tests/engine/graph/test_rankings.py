import random

import numpy as np

from offramp.engine.graph.ids import Ids
from offramp.engine.graph.rankings import Rankings


def test_rankings_survive_moving_and_packing_and_memory_stays_flat():
    rng, rankings, expected = random.Random(0), Rankings(), {}
    rankings.grow(50)
    for _ in range(5000):
        item, targets = rng.randrange(50), rng.sample(range(50), rng.randrange(20))
        expected[item] = targets, [rng.random() for _ in targets]
        rankings.set(item, *expected[item])
    for stored in rankings, rankings.copy():
        assert {u: tuple(part.tolist() for part in stored.get(u)) for u in range(50)} == expected
    assert rankings.entries == sum(len(targets) for targets, _ in expected.values())
    assert len(rankings.targets) < 2 * 50 * 20
    naming = [item for item in range(50) if 7 in expected[item][0]]
    assert rankings.referrers(np.arange(50) == 7).tolist() == naming


def test_ids_from_a_column_are_text_before_and_after_the_first_look_up():
    ids = Ids(range(3))
    early = ids.copy()
    assert (ids[np.int32(2)], ids.find("2"), ids.find("02")) == ("2", 2, None)
    assert ids.add("x") == 3
    late = ids.copy()
    assert (list(ids), ids.names([3, 0])) == (["0", "1", "2", "x"], ["x", "0"])
    assert (len(early), early.find("x"), late.find("x")) == (3, None, 3)
