"""Graphs as two Polars frames, and checks of a result against the local engine."""

import json

import numpy as np
import polars as pl
import pytest

from offramp import api
from offramp.api.keywords import split_keywords
from offramp.connector.ingest.files.read.graphs import read_graph
from offramp.engine import Segregation

ALIKE = (
    *("harmful_items", "unlabelled_items", "closed_traps", "escape", "unmeasured_lists"),
    *("items_in_traps", "items_reaching_traps"),
)
CLOSE = (
    *("max_segregation", "mean_segregation", "max_outside_traps"),
    *("exposure", "exposure_share", "largest_view_share", "relevance_lost"),
)


def tables(labels, rankings):
    """From a label and a ranking for each id. Scores fall gently down each ranking."""
    rows = [
        (source, target, rank, 1 - 0.01 * rank)
        for source, targets in rankings.items()
        for rank, target in enumerate(targets, 1)
    ]
    edges = pl.DataFrame(rows, ["source", "target", "rank", "score"], orient="row")
    items = {"id": list(labels), "label": pl.Series(labels.values(), dtype=pl.Float64)}
    return pl.DataFrame(items), edges


def topics(seed, items=400, *, slots=4, loyalty=0.97, spares=1.0, grades=False):
    """Topics of 50 items in one connected part. Harmful items seldom recommend a neutral one.

    `spares` is the share of the harmful items that have some.
    """
    rng = np.random.default_rng(seed)
    harmful, topic = rng.random(items) < 0.6, np.arange(items) // 50
    labels = np.where(harmful, rng.choice([1, 1, 1, 0.97], items) if grades else 1.0, 0.0)
    labels[~harmful & (rng.random(items) < 0.05)] = np.nan
    rankings = {}
    for item in range(items):
        near = np.where(topic == topic[item], 1.0, 0.01) * (np.arange(items) != item)
        odds = near * np.where(harmful, *((loyalty, 1 - loyalty) if harmful[item] else (1, 3)))
        served = rng.choice(items, slots, False, odds / odds.sum())
        odds = near * ~harmful * ~np.isin(np.arange(items), served)
        count = 2 * (harmful[item] and rng.random() < spares)
        ranking = [*served, *rng.choice(items, count, False, odds / odds.sum())]
        rankings[f"v{item}"] = [f"v{target}" for target in ranking]
    found, edges = tables({f"v{item}": label for item, label in enumerate(labels)}, rankings)
    return found.fill_nan(None), edges


def ring(name, size, *, slots=4, spare=None):
    """The labels and rankings of a closed trap, in which each item recommends the next few."""
    ids = [f"{name}{at}" for at in range(size)]
    steps = [1, 2, size // 3, size // 2 + 1][:slots]
    rankings = {
        source: [*(ids[(at + step) % size] for step in steps), *([spare] if spare else [])]
        for at, source in enumerate(ids)
    }
    return tables(dict.fromkeys(ids, 1.0), rankings)


def together(*graphs):
    return tuple(pl.concat(frames) for frames in zip(*graphs, strict=True))


def assert_same_score(found, expected):
    assert found.error_bound <= 1e-6
    for name in ALIKE:
        assert getattr(found, name) == getattr(expected, name), name
    for name in CLOSE:
        close = getattr(expected, name)
        assert getattr(found, name) == (close and pytest.approx(close, 1e-5)), name
    assert sorted(t.size for t in found.traps) == sorted(t.size for t in expected.traps)


def assert_same_items(found, bound, items, edges, **options):
    """Each z is within the stated bound, and the local one's own, of the local z."""
    found, expected = found.sort("id"), api.item_scores(items, edges, **options).sort("id")
    assert found["id"].equals(expected["id"])
    bound += api.score(items, edges, **options).error_bound
    np.testing.assert_allclose(found["segregation"], expected["segregation"], rtol=bound + 1e-11)
    np.testing.assert_allclose(found["exposure"], expected["exposure"], atol=1e-5)


def local_catalogue(items, edges, **options):
    policy, reading = split_keywords(options)
    return read_graph(items, edges, policy.model, reading).catalogue


def replay_orders(plan, served, items, edges, **options):
    """Serve a plan's lists locally, where one that is not allowed would change, and score them."""
    catalogue = local_catalogue(items, edges, **options)
    assert_same_score(plan.before, Segregation(catalogue).score())
    lists = served.sort("rank").group_by("source").agg("target")
    for source, targets in lists.rows():
        item, wanted = catalogue.ids.find(source), list(map(catalogue.ids.find, targets))
        catalogue.set_order(item, wanted)
        assert [entry.target for entry in catalogue.served(item)] == wanted
    assert_same_score(plan.after, Segregation(catalogue).score())
    assert plan.reordering.changed_lists == catalogue.reordered_count()
    assert (plan.shortfall is None) == (plan.budget_met is not False)
    return catalogue


def replay(plan, items, edges, **options):
    """Apply a plan locally, which refuses a step that is not allowed, and check what it states."""
    catalogue = local_catalogue(items, edges, **options)
    assert_same_score(plan.before, Segregation(catalogue).score())
    for step in json.loads(json.dumps(plan.as_json()))["rewirings"]:
        source, removed, added = (
            catalogue.ids.find(step[e]) for e in ("source", "removed", "added")
        )
        catalogue.rewire(source, removed, added)
        assert catalogue.served(source)[step["rank"] - 1].target == added
    truth = Segregation(catalogue).score()
    assert_same_score(plan.after, truth)
    assert plan.budget_met == (truth.max_segregation <= plan.budget) == (plan.shortfall is None)
    return catalogue
