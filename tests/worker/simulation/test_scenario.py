import math
from collections import Counter
from itertools import islice

import msgspec
import numpy as np
import pytest

from offramp.connector.ingest.events.types import Event, LabelEvent, ListEvent
from offramp.engine import Catalogue, InputError, Model, Segregation, give_back, plan
from offramp.engine.datasets.generator import generate
from offramp.worker.simulation.churn import churn
from offramp.worker.simulation.scenario import rabbit_hole

STORIES = [
    ("video", 2000, 0, Model()),
    ("news", 200, 1, Model()),
    ("video", 200, 2, Model(slots=20, tau=0.99)),
    ("news", 600, 3, Model(slots=3, clicks="reciprocal")),
]


def batches(catalogue, events, size=25):
    """Apply the events, and pause after each batch."""
    for start in range(0, len(events), size):
        with catalogue.batch():
            for event in events[start : start + size]:
                item = catalogue.item(event.item)
                if isinstance(event, ListEvent):
                    targets = [catalogue.item(entry.item) for entry in event.recommendations]
                    scores = [entry.score for entry in event.recommendations]
                    assert catalogue.set_ranking(item, targets, scores) == 0
                elif isinstance(event, LabelEvent):
                    catalogue.set_label(item, float(event.harmful))
                else:
                    catalogue.delete(item)
        yield


def course(catalogue, events, size=25):
    segregation = Segregation(catalogue)
    return np.array([segregation.max, *(segregation.max for _ in batches(catalogue, events, size))])


@pytest.mark.parametrize("story", STORIES)
def test_left_alone_z_drifts_past_the_budget_jumps_and_is_trapped(story):
    scenario = rabbit_hole(*story)
    assert len(scenario.graph.catalogue) == len(scenario.graph.titles) == story[1]
    z = course(scenario.graph.catalogue, scenario.events) / scenario.budget
    over, trapped = np.argmax(z > 1), np.argmax(np.isinf(z))
    assert 20 < over < trapped
    rises = z[1:trapped] / z[: trapped - 1]
    assert rises[:over].max() < 1.4
    assert rises[over:].max() > 1.7
    assert np.isinf(z[trapped:]).all()


@pytest.mark.parametrize("story", STORIES)
def test_rewiring_holds_the_budget_and_only_the_trap_needs_it_in_the_end(story):
    scenario = rabbit_hole(*story)
    catalogue, budget, breaches = scenario.graph.catalogue, scenario.budget, []
    segregation = Segregation(catalogue)
    for _ in batches(catalogue, scenario.events):
        if segregation.max > budget:
            breaches.append(segregation.max)
            assert plan(segregation, budget=budget, with_floor=False).budget_met
    assert len(breaches) >= 3 and math.inf in breaches
    assert give_back(segregation, budget)
    titles = {scenario.graph.title(rewiring.source) for rewiring in catalogue.rewirings()}
    assert {title.split()[0] for title in titles} == {"Pigeons"}


def test_the_story_is_seeded_valid_and_has_every_kind_of_event():
    events = rabbit_hole("news", 300, 4).events
    assert events == rabbit_hole("news", 300, 4).events != rabbit_hole("news", 300, 5).events
    assert msgspec.json.decode(msgspec.json.encode(events), type=list[Event]) == events
    assert len(Counter(map(type, events))) == 3
    assert any(event.item == "300" for event in events)
    assert 3000 <= len(events) < 3100


def test_too_few_items_for_the_slots_are_refused():
    with pytest.raises(InputError, match=r"50 slots needs \d+ items"):
        rabbit_hole("news", 200, 0, Model(slots=50))


@pytest.mark.parametrize("kind", ["video", "news"])
@pytest.mark.parametrize("slots", [2, 10])
def test_churn_changes_lists_and_labels_but_z_stays_near_its_start(kind, slots):
    catalogue = generate(kind, 1000, model=Model(slots=slots))
    start, events = catalogue.upstream_copy(), list(islice(churn(catalogue), 10_000))
    z = course(catalogue, events, 250)
    assert z[0] / 3 < z.min() < z.max() < 3 * z[0]
    assert 0 < sum(isinstance(event, LabelEvent) for event in events) < 100
    changed = [
        start.choices(u).upstream.keys() != catalogue.choices(u).upstream.keys()
        for u in range(1000)
    ]
    assert 0.05 < np.mean(changed) < 0.4


def test_churn_neither_changes_its_catalogue_nor_follows_it():
    catalogue = generate("news", 100)
    journal, stream = catalogue.watch(), churn(catalogue, seed=1)
    expected = list(islice(churn(catalogue, seed=1), 1000))
    assert not journal.lists and not journal.labels
    for item in range(50):
        catalogue.delete(item)
    assert list(islice(stream, 1000)) == expected
    assert all(int(event.item) >= 50 for event in islice(churn(catalogue), 1000))


def test_churn_needs_a_ranking():
    with pytest.raises(InputError, match="no ranking"):
        churn(Catalogue(Model()))
