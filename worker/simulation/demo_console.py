"""The console on the demo's catalogue, with the graph in memory and no servers."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Literal, TypeVar

import msgspec
import numpy as np

from offramp.connector.ingest.events.batch import Batch
from offramp.connector.store.memory import MemoryStore
from offramp.connector.store.reader import Displacement, ItemFacts, Window
from offramp.connector.store.records import Action, Change, Day, Point
from offramp.connector.store.state import State
from offramp.engine.analysis.review import Suspect
from offramp.engine.errors import OfframpError
from offramp.engine.results import Trap
from offramp.engine.scoring.exposure import measure
from offramp.worker.commands.types import Answer, Command, as_request
from offramp.worker.config.settings import Settings
from offramp.worker.pipeline.cycle import Duty, Pipeline
from offramp.worker.record.page import render
from offramp.worker.record.period import read_record
from offramp.worker.simulation.backtest import backtest
from offramp.worker.simulation.scenario import JUMP, TRAP, Scenario
from offramp.worker.web.console.context import ConsoleGraph
from offramp.worker.web.server import serve_console

_Row = TypeVar("_Row")
_BATCH_EVENTS = 100


def serve_demo(
    scenario: Scenario, settings: Settings, announce: Callable[[str], None], stop: threading.Event
) -> None:
    """Play the stream until the rabbit hole is deep, with a plan left waiting. Then serve."""
    played = scenario.events[: round(len(scenario.events) * (JUMP + TRAP) / 2)]
    settings = settings.model_copy(update={"mode": "propose", "console_token": True})
    if settings.http == "off":
        settings = settings.model_copy(update={"http": "127.0.0.1:0"})
    log = enumerate(map(msgspec.json.encode, played), 1)
    pipeline = backtest(scenario.graph, log, settings, batch=_BATCH_EVENTS).pipeline
    graph = GraphInMemory(pipeline.take_up(Duty(in_background=True)))  # As a running worker does.
    with serve_console([graph.for_console()], settings, announce):
        announce("The catalogue is made up, and nothing is kept. Press Ctrl-C to stop.")
        while not stop.wait(1):
            graph.cycle()


class GraphInMemory:
    """A `GraphReader` on a pipeline, which it also runs. One thread at a time touches it."""

    def __init__(self, pipeline: Pipeline) -> None:
        store = pipeline.writer.store
        assert isinstance(store, MemoryStore)
        self._pipeline, self._store, self._lock = pipeline, store, threading.RLock()
        self._graph, self._catalogue = pipeline.live.graph, pipeline.live.catalogue
        # A replay counts a second for each batch, so its clock may be ahead of the real one.
        self._ahead = max(pipeline.state.updated_at + 1 - time.time(), 0.0)
        self._measure()

    def for_console(self) -> ConsoleGraph:
        name = self._pipeline.settings.graph
        return ConsoleGraph(
            settings=self._pipeline.settings,
            reader=lambda: self,
            ask=self.ask,
            record=lambda since, until: render(read_record(self._store, since, until, graph=name)),
        )

    def cycle(self) -> None:
        with self._lock:
            self._pipeline.cycle(Batch(), time.time() + self._ahead)

    def ask(self, command: Command, once: str) -> Answer:
        with self._lock:
            if once not in self._store.answers:
                self._store.post(as_request(command, once))
                self._ahead += 1  # The pipeline looks for commands twice a second.
                self._pipeline.finish(lambda: time.time() + self._ahead)
                self._measure()
        if "refused" in (answer := self._store.answers[once]):
            raise OfframpError(answer["refused"])
        return answer

    def state(self) -> State | None:
        return self._store.state()

    def items(self, ids: Iterable[str]) -> dict[str, ItemFacts]:
        with self._lock:
            numbers = {name: self._catalogue.ids.find(name) for name in ids}
            return {name: self._facts(item) for name, item in numbers.items() if item is not None}

    def lists(self, item: str) -> tuple[list[str], list[str]]:
        with self._lock:
            catalogue, names = self._catalogue, self._catalogue.ids.names
            if (number := catalogue.ids.find(item)) is None:
                return [], []
            served = names(entry.target for entry in catalogue.served(number))
            return names(catalogue.rankings.get(number)[0].tolist()), served

    def search(self, text: str, window: Window) -> list[str]:
        titles = ((self._graph.title(item) or "").lower() for item in range(len(self._catalogue)))
        wanted = [f" {word}" for word in text.lower().split()]
        found = (n for n, title in enumerate(titles) if all(word in f" {title}" for word in wanted))
        return self._catalogue.ids.names(_within(found, window))

    def worst(self, window: Window) -> list[str]:
        with self._lock:
            z = self._pipeline.live.segregation.values()
            order = np.argsort(-z, kind="stable")[: np.count_nonzero(z)].tolist()
            return self._catalogue.ids.names(_within(order, window))

    def displacements(self, item: str, window: Window, *, reordered: bool) -> list[Displacement]:
        with self._lock:
            catalogue, ids, found = self._catalogue, self._catalogue.ids, []
            if (number := ids.find(item)) is None:
                return []
            for source in catalogue.referrers([number]).tolist():
                choices = catalogue.choices(source)
                for rank, entry in enumerate(catalogue.served(source), 1):
                    if entry.replaces == number:
                        place = choices.rank(number), None, ids[entry.target]
                        found.append(Displacement(ids[source], *place))
                    elif entry.target == number and number in list(choices.upstream)[: rank - 1]:
                        found.append(Displacement(ids[source], choices.rank(number), rank, None))
            return _within(found, window)

    def traps(self, window: Window) -> list[Trap]:
        with self._lock:
            return _within(self._pipeline.live.segregation.score(assess=False).traps, window)

    def suspects(self) -> list[Suspect]:
        return list(self._pipeline.assessor.suspects)

    def points(self, limit: int) -> list[Point]:
        return self._store.history()[0][-limit:]

    def days(self, window: Window) -> list[Day]:
        return _within([day for _, day in sorted(self._store.days.items(), reverse=True)], window)

    def actions(
        self, kind: Literal["actions", "labels"], until: float, window: Window
    ) -> list[Action]:
        reviewer, labels = self._graph.rules.is_reviewer, kind == "labels"
        newest = [action for action in reversed(list(self._store.actions)) if action.at <= until]
        found = [a for a in newest if labels == (a.action == "harm" and not reviewer(a.by))]
        return _within(found, window)

    def changes(self, until: float, window: Window) -> list[Change]:
        return _within([c for c in reversed(self._store.history()[1]) if c.at <= until], window)

    def _measure(self) -> None:
        found = measure(self._catalogue, values=True)
        self._exposures: Sequence[float] = ()
        if found and found.values is not None:
            self._exposures = found.values.tolist()

    def _facts(self, item: int) -> ItemFacts:
        catalogue, penalties = self._catalogue, self._catalogue.penalties
        exposure = self._exposures[item] if item < len(self._exposures) else math.nan
        return ItemFacts(
            id=catalogue.ids[item],
            title=self._graph.title(item),
            label=self._graph.label(item),
            deleted=bool(catalogue.deleted[item]),
            segregation=float(self._pipeline.live.segregation.values()[item]),
            exposure=None if math.isnan(exposure) else exposure,
            penalty=None if penalties is None else float(penalties[item]),
            verdicts=self._graph.verdicts_of(item),
            attributes=catalogue.attributes.get(item),
        )


def _within(rows: Iterable[_Row], window: Window) -> list[_Row]:
    return list(islice(rows, window.skip, window.skip + window.limit))
