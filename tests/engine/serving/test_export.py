"""Given the stored rankings, a re-ranker returns the catalogue's own served lists."""

import random

import pytest

from offramp.api import Reranker
from offramp.connector.export import penalties as penalties_file
from offramp.engine import Catalogue, Guard, Model
from offramp.engine.analysis.penalty_records import constants_of, records_of

NAMES = [f"i{number}" for number in range(60)]
RULES = Guard(
    items=frozenset(NAMES[:2]),
    spares=frozenset(NAMES[2:5]),
    edges=frozenset((NAMES[7], name) for name in NAMES[::2]),
    barred_labels=frozenset({"hate"}),
    spare_matches=frozenset({"language"}),
    never_add=frozenset({"adult"}),
    never_move=frozenset({"paid"}),
)


def ordered(guard, **model):
    rng, catalogue = random.Random(0), Catalogue(Model(slots=4, reorder=True, **model))
    catalogue.protect(guard)
    items = [catalogue.item(name) for name in NAMES]
    for item in items:
        catalogue.set_label(item, rng.choice([0, 0, 0.2, 0.7, 1, 1, None]))
        catalogue.set_categories(item, {"hate": rng.choice([0] * 9 + [1])})
        values = {name: rng.choice([False] * 18 + [True, None]) for name in ("adult", "paid")}
        catalogue.set_attributes(item, values | {"language": rng.choice([*"eeeeef", None])})
        targets = rng.sample(items, rng.randint(0, 12))
        scores = [rng.uniform(0.5, 1) for _ in targets]
        catalogue.set_ranking(item, targets, scores if item % 9 == 0 else sorted(scores)[::-1])
    catalogue.set_penalties([harm / 3 + rng.random() / 5 for harm in catalogue.harm], 10)
    catalogue.reorder()
    return catalogue


def loaded(catalogue, path):
    penalties_file.write(path, constants_of(catalogue), records_of(catalogue))
    return Reranker.load(path)


@pytest.mark.parametrize("guard", [Guard(), RULES], ids=["free", "rules"])
@pytest.mark.parametrize(
    "model",
    [
        {"rewire_from": "any", "tau": 0.97},
        {"rewire_from": "any", "lean": 3, "labelled_spares": True},
        {"rewire_from": "harmful", "unlabelled": "harmful"},
    ],
    ids=str,
)
def test_it_returns_the_served_lists_also_with_an_item_that_it_never_heard_of(
    tmp_path, guard, model
):
    catalogue = ordered(guard, **model)
    catalogue.delete(20)
    reranker, new = loaded(catalogue, tmp_path / "p.json"), catalogue.item("new")
    for item in range(30, 40):
        targets, scores = catalogue.rankings.get(item)
        catalogue.set_ranking(
            item,
            [*targets[:3], new, *targets[4:]],
            [*scores, 0.5][: max(len(scores), len(targets[:3]) + 1)],
        )
    assert catalogue.reordered_count() > 15 and len(reranker) == len(NAMES) - 1
    for item, name in enumerate(NAMES):
        ranking = zip(*catalogue.rankings.get(item), strict=True)
        candidates = [(catalogue.ids[target], score) for target, score in ranking if target != 20]
        if len(candidates) > 1 and candidates[-1][1] > candidates[0][1] and len(candidates) < 4:
            continue  # Scores that rise are distances, and no reader stores them as they are.
        served = catalogue.ids.names(entry.target for entry in catalogue.served(item))
        assert reranker.rerank(candidates, name).items[:4] == served, name


def test_with_no_penalties_it_waits(tmp_path):
    catalogue = ordered(Guard())
    catalogue.put_back()
    assert loaded(catalogue, tmp_path / "p.json").rerank(NAMES).outcome == "inactive"
