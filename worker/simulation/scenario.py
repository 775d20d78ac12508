"""A made-up catalogue and a stream of events in which a rabbit hole forms, for the demo."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.ingest.events.types import DeleteEvent, Event, LabelEvent, ListEvent
from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.model import Model
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.simulation.churn import churn, refresh
from offramp.worker.simulation.site import Kind, made_up_site

EVENTS = 3000
# When things happen, as shares of the stream.
DRIFT, OVER_BUDGET, JUMP, TRAP, RELENT, RELENTED = 0.08, 0.45, 0.53, 0.66, 0.78, 0.88

_DEFAULT = Model()
_SUBJECTS = ("teapots", "sourdough", "kites", "tide pools", "old maps", "ferns", "trams", "yarn")
_FORMS = ("A guide to", "Ten facts about", "A day with", "The history of", "Questions about")


@dataclass(frozen=True)
class Scenario:
    graph: Graph
    budget: float
    events: list[Event]


def rabbit_hole(
    kind: Kind = "video", items: int = 2000, seed: int = 0, model: Model = _DEFAULT
) -> Scenario:
    """Amid everyday change, Z drifts past the budget, jumps, and is infinite when a trap closes.

    Rewiring can hold the budget throughout. Late in the stream the recommender relents on the
    rabbit hole, so its rewirings can be given back. The trap stays, and needs its own to the end.
    """
    sizes = max(80, 2 * model.slots), model.slots + 6
    if items < (least := sum(sizes) + 3 * model.slots + 20):
        raise InputError(
            f"A rabbit hole with {model.slots} slots needs {least} items or more, not {items}."
        )
    catalogue = made_up_site(kind, items - sum(sizes), seed, model)
    rng = random.Random(seed)
    titles = [f"{rng.choice(_FORMS)} {rng.choice(_SUBJECTS)}, no. {n}" for n in catalogue.ids]
    _open_lists(catalogue)
    hole, trap = _Circle(catalogue, rng, sizes[0], sizes[0]), _Circle(catalogue, rng, sizes[1], 0)
    # The trap's one way out is a member still labelled neutral, so a single event can close it.
    catalogue.set_label(catalogue.item(trap.names[0]), 0)
    titles += [f"What garden gnomes are hiding, part {n + 1}" for n in range(sizes[0])]
    titles += [f"Pigeons are clockwork, part {n + 1}" for n in range(sizes[1])]
    start = Segregation(catalogue).max
    # Where viewers leave by themselves, no z passes 1 / stop.
    ceiling = 1 / model.stop if model.stop else math.inf
    budget = min(5.0 * math.ceil(1.5 * start / 5), (start + ceiling) / 2)
    events = _story(catalogue, rng, hole, trap, start, budget)
    return Scenario(Graph(catalogue, titles), budget, events)


def _open_lists(catalogue: Catalogue) -> None:
    """Give every harmful list a neutral entry, so that the story is about the new traps."""
    harmful, last = np.flatnonzero(catalogue.harm).astype(np.int32), catalogue.model.slots - 1
    for item in harmful[catalogue.harm[catalogue.upstream_block(harmful)[0]].all(axis=1)].tolist():
        targets, scores = (part.tolist() for part in catalogue.rankings.get(item))
        spare = next(target for target in targets if not catalogue.harm[target])
        targets.remove(spare)
        catalogue.set_ranking(item, [*targets[:last], spare, *targets[last:]], scores)


class _Circle:
    """New harmful items that recommend each other. An open member's last entry is neutral."""

    def __init__(self, catalogue: Catalogue, rng: random.Random, size: int, exits: int) -> None:
        self.rng, self.model = rng, catalogue.model
        slots, first = self.model.slots, len(catalogue)
        neutral = np.flatnonzero(catalogue.harm == 0).tolist()
        self.names = [str(first + n) for n in range(size)]
        # Every member is recommended equally often, so each exit counts the same.
        steps = [1, *rng.sample(range(2, size), slots - 1)]
        self.inner = [[self.names[(n + step) % size] for step in steps] for n in range(size)]
        self.spares = [catalogue.ids.names(rng.sample(neutral, 4)) for _ in range(size)]
        # In the order of the golden ratio, the open members are always spread evenly.
        self.order = sorted(range(size), key=lambda n: n * 0.618034 % 1)
        self.open = set(self.order[:exits])
        for name in self.names:
            catalogue.set_label(catalogue.item(name), 1)
        for member in range(size):
            targets, scores = self._ranking(member)
            catalogue.set_ranking(first + member, [catalogue.item(v) for v in targets], scores)

    def exits_for(self, z: float) -> int:
        """How many open members give about this z: 1/z = stop + (1 − stop) · p · open / size."""
        stop, p = self.model.stop, self.model.probabilities(self.model.slots)[-1]
        return max(1, round(len(self.names) * (1 / z - stop) / ((1 - stop) * p)))

    def keep_open(self, exits: int) -> list[Event]:
        before, self.open = self.open, set(self.order[:exits])
        return [self.refresh(member) for member in sorted(before ^ self.open)]

    def refresh(self, member: int) -> ListEvent:
        event = refresh(self.rng, self.names[member], *self._ranking(member))
        # Noise must not break the tie that `_ranking` made.
        last, spare = event.recommendations[self.model.slots - 1 :][:2]
        spare.score = last.score
        return event

    def _ranking(self, member: int) -> tuple[list[str], list[float]]:
        inner = self.inner[member][:-1] if member in self.open else self.inner[member]
        targets = inner + self.spares[member]
        # The best spare ties with the last entry, so each list can be rewired at any τ.
        slots = self.model.slots
        return targets, [0.95 * 0.8 ** ((n - (n >= slots)) / slots) for n in range(len(targets))]


def _story(
    catalogue: Catalogue,
    rng: random.Random,
    hole: _Circle,
    trap: _Circle,
    start: float,
    budget: float,
) -> list[Event]:
    everyday = _everyday(catalogue, rng, hole, trap)
    size, events = len(hole.names), list[Event]()
    closing = [LabelEvent(item=trap.names[0], harmful=True)]
    while (now := len(events) / EVENTS) < 1:
        if now < DRIFT:
            exits = round(np.interp(now, (0, DRIFT), (size, hole.exits_for(start))))
        elif now < JUMP:
            climb = min(1, (now - DRIFT) / (OVER_BUDGET - DRIFT))
            exits = hole.exits_for(start * (1.35 * budget / start) ** climb)
        else:
            exits = round(np.interp(now, (RELENT, RELENTED), (hole.exits_for(6 * budget), size)))
        events += hole.keep_open(exits)
        if now >= TRAP and closing:
            events.append(closing.pop())
        events.append(hole.refresh(rng.randrange(size)) if rng.random() < 0.05 else next(everyday))
    return events


def _everyday(catalogue: Catalogue, rng: random.Random, *circles: _Circle) -> Iterator[Event]:
    """Churn outside the circles, with now and then an item deleted or a new one like it."""
    silent = {name for circle in circles for name in circle.names}
    needed = {name for circle in circles for spares in circle.spares for name in spares}
    newest = len(catalogue)
    for event in churn(catalogue, seed=rng.getrandbits(32)):
        name, luck = str(event.item), rng.random()
        if name in silent:
            continue
        if not isinstance(event, ListEvent) or luck > 0.015:
            yield event
        elif luck > 0.005:
            yield LabelEvent(item=str(newest), harmful=bool(catalogue.harm[int(name)]))
            yield ListEvent(item=str(newest), recommendations=event.recommendations)
            newest += 1
        elif name not in needed:
            silent.add(name)
            yield DeleteEvent(item=name)
