"""Small graphs with known answers, random ones, and shapes that are hard on a solver."""

import itertools

import numpy as np

from offramp.engine import Catalogue, Model
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.rankings import Rankings
from tests.engine.oracle import all_plans
from tests.toys import toy


def vertex_cover(edges):
    """The reduction of Fabbri et al.: z is 1 for h1 and h2, 2 for a vertex, 3 for an edge."""
    rankings = {"h1": ["n1", "n2"], "h2": ["n1", "n2"]}
    rankings |= {vertex: ["h1", "h2", "n1"] for edge in edges for vertex in edge}
    rankings |= {edge: list(edge) for edge in edges}
    return toy(" ".join(rankings), rankings, slots=2, clicks="uniform")


def random_ranking(rng, catalogue):
    """Often short, often without spares, and not always in the order of its scores."""
    slots, harm = catalogue.model.slots, catalogue.harm
    odds = np.where(harm > 0, 8.0, 1.0)
    length = min(rng.integers(0, slots + 1) if rng.random() < 0.15 else slots, len(harm))
    head = rng.choice(len(harm), length, replace=False, p=odds / odds.sum()).tolist()
    rest = [item for item in rng.permutation(len(harm)).tolist() if item not in head]
    tail = [item for item in rest if harm[item] == 0 or rng.random() < 0.1][: rng.integers(0, 4)]
    scores = rng.uniform(0.4, 1, len(head) + len(tail))
    return head + tail, (scores if rng.random() < 0.2 else -np.sort(-scores)).tolist()


def random_graph(seed, items=14, plain=False, **fixed):
    """Unless `plain`, also with graded harm, a stop probability and any click model."""
    rng = np.random.default_rng(seed)
    model = {"slots": int(rng.integers(2, 4)), "tau": float(rng.choice([0.7, 0.85, 0.9]))}
    labels = (np.arange(items) < 0.7 * items).astype(float)
    if not plain:
        model["clicks"] = str(rng.choice(["log", "uniform", "reciprocal"]))
        model["stop"] = float(rng.choice([0, 0, 0, 0.05]))
        labels *= rng.uniform(0.4, 1, items) if rng.random() < 0.25 else 1
    catalogue = Catalogue(Model(**model | fixed), Ids(range(items)), labels)
    for item in range(items):
        catalogue.set_ranking(item, *random_ranking(rng, catalogue))
    return catalogue


def searchable(seed, **model):
    """A graph with a list for every item, and few enough plans to try them all."""
    for attempt in itertools.count(1000 * seed):
        catalogue = random_graph(attempt, items=7, plain=True, **model)
        for item in np.flatnonzero(catalogue.rankings.length[:7] == 0).tolist():
            catalogue.set_ranking(item, [(item + 1) % 7], [1.0])
        if len(all_plans(catalogue, 600, spares_matter=True) or ()) > 10:
            return catalogue
    raise AssertionError("unreachable")


def with_measurements(catalogue, seed):
    """Give traffic to every item, and counts of clicks, some of them 0, to most lists."""
    rng = np.random.default_rng(seed)
    for item in range(len(catalogue)):
        targets, scores = catalogue.rankings.get(item)
        clicks = rng.integers(0, 6, len(targets)).tolist() if rng.random() < 0.8 else None
        catalogue.set_ranking(item, targets.tolist(), scores.tolist(), clicks)
        catalogue.set_traffic(item, float(rng.integers(item == 0, 50)))
    return catalogue


def from_lists(lists, spares=2, **model):
    """Row u of `lists` is the list of harmful item u; -1 stands for a neutral item."""
    count, slots = lists.shape
    neutral = count + np.arange(slots + spares)
    served = np.where(lists < 0, neutral[:slots], lists)
    targets = np.column_stack([served, np.tile(neutral[slots:], (count, 1))])
    scores = np.tile(np.linspace(1, 0.8, slots + spares), count)
    harmful = np.arange(count + len(neutral)) < count
    rankings = Rankings(harmful * (slots + spares), targets.ravel(), scores)
    return Catalogue(Model(slots=slots, **model), Ids(range(len(harmful))), harmful, rankings)


def chain(count):
    return from_lists(np.append(np.arange(1, count), -1)[:, None], tau=0.5)


def ring(count):
    """A long cycle with one way out."""
    lists = (np.arange(count)[:, None] + [1, 2]) % count
    lists[0, 1] = -1
    return from_lists(lists)


def corridor(count):
    """A walk to and fro, out at both ends: z grows with the square of the length."""
    lists = np.arange(count)[:, None] + [1, -1]
    lists[-1, 0] = -1
    return from_lists(lists, clicks="uniform")


def grid(side):
    """A walk in the plane, round a torus with one way out."""
    at = np.arange(side * side).reshape(side, side)
    moves = [np.roll(at, step, axis).ravel() for axis in (0, 1) for step in (1, -1)]
    lists = np.column_stack(moves)
    lists[0, 3] = -1
    return from_lists(lists, clicks="uniform")


def pits(count, traps, depth, seed=0):
    """A random graph with near-traps of 30 items, each left only by up to `depth` unlikely clicks
    in a row. With a depth of 0 the traps are closed."""
    rng, slots = np.random.default_rng(seed), 5
    steps = 1 + np.cumsum(rng.integers(1, count // slots, (count, slots)), axis=1)
    lists = (np.arange(count)[:, None] + steps) % count
    lists[rng.random(lists.shape) < 0.1] = -1
    for first in range(0, 30 * traps, 30):
        stairs = int(rng.integers(1, depth + 1)) if depth else 0
        bottom = 30 - stairs
        for member in range(30):
            ahead = np.append(1, 2 + rng.choice(bottom - 2, slots - 1, replace=False))
            lists[first + member] = first + (member + ahead) % bottom
        if stairs:
            lists[first + bottom - 1 : first + 29, -1] = first + np.arange(bottom, 30)
            lists[first + 29, -1] = rng.integers(30 * traps, count)
    return from_lists(lists)


def random_event(rng, catalogue):
    """Any one thing that can happen to a catalogue."""
    item, roll, rewirings = int(rng.integers(len(catalogue))), rng.random(), catalogue.rewirings()
    if roll < 0.45:
        catalogue.set_ranking(item, *random_ranking(rng, catalogue))
    elif roll < 0.6:
        catalogue.set_label(item, rng.choice([None, 0, 0.7, 1, 1, 1]))
    elif roll < 0.65:
        catalogue.delete(item)
    elif roll < 0.7:
        catalogue.set_label(catalogue.item(f"new {len(catalogue)}"), int(rng.integers(2)))
    elif roll < 0.8 and rewirings:
        catalogue.undo(*rewirings[rng.integers(len(rewirings))][:2])
    else:
        for removed in catalogue.choices(item).upstream:
            if catalogue.refusal(item, removed) is None:
                catalogue.rewire(item, removed)
                break
