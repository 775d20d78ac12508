"""The loop driven by hand, over any store, with a clock that the test turns."""

import json
import math
import uuid

import msgspec

from offramp.connector.graph import Graph
from offramp.connector.ingest.events.batch import Batch, Position, Record
from offramp.connector.neo4j.requests import posted
from offramp.connector.store.contract import Request
from offramp.connector.store.memory import MemoryStore
from offramp.worker.config.settings import GraphSettings
from offramp.worker.config.stored_policy import for_worker
from offramp.worker.pipeline.cycle import Duty, Pipeline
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
    def __init__(
        self,
        store=None,
        slice_seconds=math.inf,
        now=1_800_000_000.0,
        in_background=False,
        **settings,
    ):
        self.store = store or MemoryStore(cliques("h"))
        self.settings = GraphSettings(**{"slots": 3, "budget": 8} | settings)
        self.cycles, self.now = [], now
        self.pipeline = Pipeline.open(self.store, self.settings, for_worker)
        self.pipeline.take_up(Duty(self.cycles.append, slice_seconds, in_background))
        self.state, self.live = self.pipeline.state, self.pipeline.live

    @property
    def catalogue(self):
        return self.live.catalogue

    def send(self, *events, after=1):
        """One cycle. An event is a dict, a struct, or raw bytes."""
        self.now += after
        values = [e if isinstance(e, bytes) else msgspec.json.encode(e) for e in events]
        records = [
            Record(0, n, None, value) for n, value in enumerate(values, self.state.inputs.events)
        ]
        position = Position(topic="events", offsets={0: self.state.inputs.events + len(records)})
        return self.pipeline.cycle(Batch(records=records, position=position), self.now)

    def ask(self, action, plan=None, **arguments):
        """Post a request to the store, run the cycle that answers it, and return the answer."""
        who = {name: arguments.pop(name, None) for name in ("by", "reason")}
        request = Request(id=uuid.uuid4().hex, action=action, plan=plan, arguments=arguments, **who)
        if not isinstance(self.store, MemoryStore):
            with posted(self.store._database, request) as answered:
                self.send()
                return answered()
        self.store.post(request)
        self.send()
        return json.loads(json.dumps(self.store.answers[request.id], allow_nan=False))

    def served(self, name):
        entries = self.catalogue.served(self.catalogue.ids.find(name))
        return self.catalogue.ids.names(entry.target for entry in entries)

    def rewirings(self):
        return {(a.source, a.removed): a for *_, a in self.live.rewirings}
