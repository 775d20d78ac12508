"""The loop driven by hand, over any store, with a clock that the test turns."""

import json
import math
import uuid

import msgspec

from offramp.connector.graph import Graph
from offramp.connector.ingest.events.batch import Batch, Record
from offramp.connector.neo4j.requests import posted
from offramp.connector.store.contract import Request
from offramp.connector.store.memory import MemoryStore
from offramp.connector.store.state import Position
from offramp.worker.config.settings import GraphSettings
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.loop import Loop
from tests.live import ranking
from tests.toys import toy


def clique(prefix="h", size=4, exits=0, spares=("n1", "n2", "n3")):
    """Events that give three-slot lists to a clique. The first `exits` members lead out."""
    members = [f"{prefix}{n}" for n in range(size)]
    for n, member in enumerate(members):
        others = [members[(n + step) % size] for step in (1, 2, 3)]
        yield ranking(member, *others[:2], "n0" if n < exits else others[2], *spares)


def cliques(*prefixes, size=4, **model):
    """A graph of harmful cliques whose every member leads out, so that Z is near 3.5."""
    events = [event for prefix in prefixes for event in clique(prefix, size, exits=size)]
    rankings = {e["item"]: {r["item"]: r["score"] for r in e["recommendations"]} for e in events}
    return Graph(toy(" ".join(rankings), rankings, slots=3, **model))


class Harness:
    def __init__(self, store=None, slice_seconds=math.inf, now=1_800_000_000.0, **settings):
        self.store = store or MemoryStore(cliques("h"))
        self.settings = GraphSettings(**{"slots": 3, "budget": 8} | settings)
        self.workspace = Workspace.open(self.store, self.settings)
        self.state = self.workspace.state
        self.cycles, self.now = [], now
        self.loop = Loop(self.workspace, self.cycles.append, slice_seconds)

    @property
    def catalogue(self):
        return self.workspace.catalogue

    def send(self, *events, after=1):
        """One cycle. An event is a dict, a struct, or raw bytes."""
        self.now += after
        values = [e if isinstance(e, bytes) else msgspec.json.encode(e) for e in events]
        records = [Record(0, n, None, value) for n, value in enumerate(values, self.state.events)]
        position = Position(topic="events", offsets={0: self.state.events + len(records)})
        return self.loop.cycle(Batch(records=records, position=position), self.now)

    def ask(self, action, plan=None, **arguments):
        """Post a request to the store, run the cycle that answers it, and return the answer."""
        if not isinstance(self.store, MemoryStore):
            with posted(self.store._database, action, plan, arguments=arguments) as answered:
                self.send()
                return answered()
        self.store.post(
            request := Request(id=uuid.uuid4().hex, action=action, plan=plan, arguments=arguments)
        )
        self.send()
        return json.loads(json.dumps(self.store.answers[request.id], allow_nan=False))

    def served(self, name):
        entries = self.catalogue.served(self.catalogue.ids.find(name))
        return self.catalogue.ids.names(entry.target for entry in entries)

    def rewirings(self):
        return {(a.source, a.removed): a for *_, a in self.workspace.history}
