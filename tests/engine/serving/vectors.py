"""The published test vectors. `python -m tests.engine.serving.vectors` writes them anew."""

import json
import random
from pathlib import Path

from offramp.api import Reranker
from offramp.engine.serving.records import Constants, ItemPenalty

FOLDER = Path(__file__).parents[3] / "examples" / "reranking"
PATH = FOLDER / "vectors.json"

# In capitals the harmful items. `m` is neutral, but leads to harm.
_ITEMS = {"H": (1, 0.3), "G": (1, 0.2), "L": (0.6, 0), "m": (0, 0.1), "a": (0, 0), "b": (0, 0)}
_SALTED = {"holdout": 0.5, "holdout_salt": "spring"}


def _case(name, given, expected, scores=None, *, records=(), arm="treated", request=(), **rule):
    """The expected order is stated here, and not taken from the code."""
    scores = scores or [1 - place / 100 for place in range(len(given))]
    items = [
        {"item": item, "harm": harm, "penalty": penalty, **dict(records).get(item, {})}
        for item, (harm, penalty) in _ITEMS.items()
    ]
    candidates = [{"item": i, "score": s} for i, s in zip(given, scores, strict=True)]
    return {
        "name": name,
        "rule": Constants(slots=2).as_json() | rule,
        "items": items,
        "request": {"candidates": candidates, **dict(request)},
        "answer": {"items": list(expected), "arm": arm},
    }


def _stated():
    on_h, groups = {"source": "H"}, {"H": {"group": "en"}, "b": {"group": "en"}}
    unknown = {"harm": 1, "penalty": 0.25}
    yield _case("by score minus penalty", "HmGab", "abmGH")
    yield _case("no candidates", "", "")
    yield _case("harm is never promoted", "mLa", "aLm")
    yield _case("harm waits for the place of upstream's", "maL", "amL")
    yield _case("tau allows a share", "HGma", "GHma", [1, 1, 0.8, 0.1], tau=0.95)
    yield _case("any scale", "Hab", "abH", [1000, 990, 980])
    yield _case("ties keep their order", "Hba", "baH", [5, 5, 5])
    yield _case("all scores 0", "Hab", "abH", [0, 0, 0])
    yield _case("a negative score is worth 0", "Hab", "aHb", [1, 0.99, -5])
    yield _case("only negative scores go by rank", "Hab", "Hab", [-1, -1.01, -1.02])
    yield _case("a missing score goes by rank", "abHm", "abmH", [1, None, 0.9, 0.1])
    yield _case("rising scores are distances", "abHm", "abmH", [0.1, 0.2, 0.21, 0.22])
    yield _case("the given order outranks the scores", "abm", "abm", [0.5, 0.9, 0.4])
    yield _case("an unknown item", "?ab", "ab?", unknown=unknown)
    yield _case("a repeated id stays", "HaH", "aHH")
    yield _case("a protected entry", "Hma", "Ham", protected_items=["H"])
    yield _case("a protected source", "Gab", "Gab", protected_items=["H"], request=on_h)
    yield _case("a protected edge", "Gma", "Gam", protected_edges=[["H", "G"]], request=on_h)
    yield _case("a neutral source", "Hab", "Hab", rewire_from="harmful", request={"source": "m"})
    yield _case("no source", "Hab", "abH", rewire_from="harmful")
    yield _case("barred by id", "HGab", "bGaH", barred_items=["a"])
    yield _case("barred by record", "HGab", "bGaH", records={"a": {"barred": True}})
    yield _case("groups", "GLab", "LbaG", match_groups=True, records=groups, request=on_h)
    yield _case("fixed by the request", "Hma", "Ham", request={"fixed": ["H"]})
    yield _case("fixed by record", "Hma", "Ham", records={"H": {"fixed": "yes"}})
    maybe = {"H": {"fixed": "unknown"}}
    yield _case("maybe fixed", "Hma", "Ham", records=maybe)
    yield _case("maybe fixed, and cleared", "Hma", "amH", records=maybe, request={"fixed": []})
    yield _case("paused", "Hab", "Hab", mode="paused")
    yield _case("treated", "Hab", "abH", request={"viewer": "ann"}, **_SALTED)
    yield _case("held out", "Hab", "Hab", arm="holdout", request={"viewer": "bob"}, **_SALTED)


def _random(rng, number):
    ids = [str(item) for item in range(rng.randint(1, 9))]

    def some(share):
        return [item for item in ids if rng.random() < share]

    items = [
        {"item": item, "harm": (harm := rng.choice([0, 0, 0.7, 1]))}
        | {"penalty": round(rng.choice([0.2, 1, 50]) * (harm + rng.random()), 3)}
        | rng.choice([{}] * 9 + [{"barred": True}, {"fixed": "yes"}, {"fixed": "unknown"}])
        | rng.choice([{}, {"group": "é"}, {"group": "é"}])
        for item in some(0.9)
    ]
    least = rng.choice([0.7, 0.7, 0.7, 0, -1])
    scores = [round(rng.uniform(least, 1), 2) for _ in ids]
    scores = rng.choice([sorted(scores, reverse=True)] * 6 + [sorted(scores), scores])
    rule = Constants(slots=rng.randint(1, 5), unknown=ItemPenalty(0, 0.1)).as_json() | {
        "tau": rng.choice([0.5, 0.9, 0.97]),
        "lean": rng.choice([1, 3, 0.5]),
        "match_groups": rng.random() < 0.2,
        "barred_items": some(0.05),
        "holdout": 0.1,
        "holdout_salt": "sél",
    }
    request = {
        "candidates": [{"item": int(i), "score": s} for i, s in zip(ids, scores, strict=True)],
        "source": rng.choice([None, 0]),
        "viewer": rng.choice([number, f"视{number}"]),
    }
    vector = {"name": f"random {number}", "rule": rule, "items": items, "request": request}
    return vector | {"answer": answer_to(vector)}


def answer_to(vector):
    reranker, request = Reranker(), dict(vector["request"])
    records = {body["item"]: ItemPenalty.from_json(body).packed() for body in vector["items"]}
    reranker.replace(Constants.from_json(vector["rule"]), records)
    found = reranker.rerank([(c["item"], c["score"]) for c in request.pop("candidates")], **request)
    return {"items": found.items, "arm": found.arm}


def vectors(random_ones=70):
    rng = random.Random(random_ones)
    return [*_stated(), *(_random(rng, number) for number in range(random_ones))]


def write(path, found):
    lines = (json.dumps(vector, separators=(",", ":")) for vector in found)
    path.write_text("[\n" + ",\n".join(lines) + "\n]\n")


if __name__ == "__main__":
    write(PATH, vectors())
