"""A site as its viewers meet it, solved from its own events and the served topic alone."""

import math

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.store.memory import MemoryStore

SLOTS, STAY = 10, 1 - 1 / 20


class RelayedStore(MemoryStore):
    """With an outbox, and a served topic that gets its messages on `relay`."""

    def __init__(self, catalogue):
        super().__init__(Graph(catalogue))
        self.outbox, self.topic, self.lists_written = [], {}, 0

    def commit(self, update):
        self.outbox += [message for message in update.messages if message.kind == "served"]
        self.lists_written += len(update.lists)
        return super().commit(update)

    def relay(self):
        for message in self.outbox:
            self.topic[message.key] = [e["item"] for e in message.body["recommendations"]]
        self.outbox = []


class SiteModel:
    def __init__(self, catalogue):
        ids = catalogue.ids
        self.harmful = {ids[item] for item in np.flatnonzero(catalogue.harm).tolist()}
        self.rankings = {}
        for item, name in enumerate(ids):
            targets, scores = (part.tolist() for part in catalogue.rankings.get(item))
            self.rankings[name] = dict(zip(ids.names(targets), scores, strict=True))

    def take(self, *events):
        for event in events:
            if event["type"] == "list":
                entries = event["recommendations"]
                self.rankings[event["item"]] = {e["item"]: e["score"] for e in entries}
            elif event["harmful"]:
                self.harmful.add(event["item"])
            else:
                self.harmful.discard(event["item"])
        return events

    def event(self, name, ranking):
        entries = [{"item": target, "score": score} for target, score in ranking.items()]
        return {"type": "list", "item": name, "recommendations": entries}

    def solve(self, served):
        """Z, exposure and the relevance lost. A list that is not in `served` is upstream's."""
        index = {name: n for n, name in enumerate(self.rankings)}
        clicks, losses = np.zeros((len(index), len(index))), np.zeros(len(index))
        for name, ranking in self.rankings.items():
            upstream = list(ranking)[:SLOTS]
            shown = served.get(name, upstream)
            weights = np.array([1 / (1 + math.log2(2 + slot)) for slot in range(len(shown))])
            clicks[index[name], [index[target] for target in shown]] = weights / weights.sum()
            dcg, ideal = (
                sum(w * ranking.get(v, 0) for w, v in zip(weights, entries, strict=False))
                for entries in (shown, upstream)
            )
            losses[index[name]] = 1 - dcg / ideal
        harm = np.array([name in self.harmful for name in index])
        views = np.linalg.solve(np.eye(len(index)) - STAY * clicks.T, np.full(len(index), 1.0))
        inner = clicks[np.ix_(harm, harm)]
        if np.abs(np.linalg.eigvals(inner)).max() > 1 - 1e-9:
            z = math.inf
        else:
            z = np.linalg.solve(np.eye(len(inner)) - inner, np.ones(len(inner))).max()
        return z, views @ harm / len(index), views @ losses / views.sum()

    # Events

    def retrained(self, rng, share=1.0, noise=0.03):
        for name in rng.sample(list(self.rankings), math.ceil(share * len(self.rankings))):
            moved = {v: s * (1 - noise * rng.random()) for v, s in self.rankings[name].items()}
            yield self.event(name, dict(sorted(moved.items(), key=lambda pair: -pair[1])))

    def with_worse_spares(self, factor):
        for name, ranking in self.rankings.items():
            ranked = enumerate(ranking.items())
            yield self.event(name, {v: s * (factor if n >= SLOTS else 1) for n, (v, s) in ranked})

    def ways_in(self, rng, share):
        """Neutral lists that begin with harmful items."""
        neutral = [name for name in self.rankings if name not in self.harmful]
        for name in rng.sample(neutral, math.ceil(share * len(neutral))):
            targets = dict.fromkeys([*rng.sample(sorted(self.harmful), 5), *self.rankings[name]])
            yield self.event(name, {v: 1 - n / 100 for n, v in enumerate(list(targets)[:14])})

    def trap(self, rng):
        """Harmful items that recommend only each other, and have spares."""
        members = rng.sample(sorted(self.harmful), SLOTS + 1)
        spares = rng.sample([name for name in self.rankings if name not in self.harmful], 4)
        for name in members:
            targets = [*(other for other in members if other != name), *spares]
            yield self.event(name, {v: 1 - n / 100 for n, v in enumerate(targets)})
