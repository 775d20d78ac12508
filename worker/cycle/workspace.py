"""One graph in memory, and the order in which it goes back to its store."""

import copy
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, Self

from offramp.connector.events.decoder import Decoder
from offramp.connector.store.contract import (
    ExternalChanges,
    Message,
    Request,
    Store,
    Stored,
    Update,
)
from offramp.connector.store.records import Change
from offramp.connector.store.state import State
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.graph.model import Model
from offramp.engine.results import Trap
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.config.settings import GraphSettings
from offramp.worker.cycle.adoption import adopt
from offramp.worker.cycle.audit import Audit
from offramp.worker.cycle.census import Census
from offramp.worker.cycle.history import History
from offramp.worker.cycle.pending_writes import PendingWrites

log = logging.getLogger(__name__)

_ROWS = 10_000
"""Items or lists in one transaction. More could exhaust Neo4j's memory."""
_SCORES = 100_000
_SCORED = (
    *("max_segregation", "mean_segregation", "error_bound"),
    *("harmful_items", "unlabelled_items", "closed_traps"),
)


class Workspace:
    """If a commit raises, memory is ahead of the store: drop the workspace and open another."""

    def __init__(self, store: Store, settings: GraphSettings, state: State, stored: Stored) -> None:
        self.store, self.settings, self.state = store, settings, state
        self.graph, self.catalogue = stored.graph, stored.graph.catalogue
        self.log = logging.LoggerAdapter(log, {"graph": settings.graph})
        self.committed = copy.deepcopy(state)
        self.decoder = Decoder(settings)
        self.pending = PendingWrites(stored)
        self.apply_guard()
        self.history = History(self.catalogue, stored.rewirings)
        self.segregation = Segregation(self.catalogue)
        self.census, self.audit = Census(self.catalogue), Audit(state)
        self.changes: list[Change] = []
        """Recorded, and not yet committed."""
        self.disturbed = False
        """Whether a commit met traces of another program."""
        self._recorded_z = state.max_segregation
        self._traps: list[Trap] | None = None

    @classmethod
    def open(cls, store: Store, settings: GraphSettings) -> Self:
        """Read a graph as Offramp last wrote it. `reconcile` adds what others have written."""
        state = store.state() or State()
        if state.phase == "loading":
            raise OfframpError(
                f"A load of the graph {settings.graph} has not finished. Let it finish, or run "
                "`offramp load` again."
            )
        model, state.as_loaded = settings.model(state.model), False
        workspace = cls(store, settings, state, store.read(model))
        written = Model(**state.model) if state.model else model
        if state.phase == "rewriting" or _writes(written) != _writes(model):
            workspace.pending.rewrite_all()
            workspace.pending.adopted.update(workspace.pending.unwritten.lists)
        return workspace

    def apply_guard(self) -> None:
        """Keep out of plans what the settings protect and what operators have rejected."""
        guard = self.settings.guard()
        self.catalogue.protect(replace(guard, edges=guard.edges.union(self.state.rejections)))

    def reconcile(self, now: float) -> ExternalChanges:
        """Take in what other programs have written."""
        external = self.store.scan(self.catalogue)
        if not self.committed.sequence:
            _check_attachable(external, self.settings)
        for problem in external.problems:
            self.log.warning("%s", problem)
        if external.lists or external.labels or external.vanished:
            counts = len(external.lists), len(external.labels), len(external.vanished)
            self.log.info("Found %d lists, %d labels and %d deletions by others.", *counts)
            adopt(external, self.graph, self.pending)
        self.record(now, "another program changed the list")
        self.disturbed = False
        return external

    @contextmanager
    def experimenting(self) -> Iterator[None]:
        """For planners, which try far more than they keep. What they keep must be recorded."""
        unwritten = set(self.pending.unwritten.lists)
        yield
        self.pending.unwritten.lists = unwritten

    def record(
        self, now: float, reason: str, plan: str = "", request: Request | None = None
    ) -> list[Change]:
        """Record each rewiring and undo since the last call, with this reason."""
        who = {"by": request.by, "operator_reason": request.reason} if request else {}
        z_before, self._recorded_z = self._recorded_z, self.segregation.max
        changes = self.history.note(
            at=now, reason=reason, plan=plan, z_before=z_before, z_after=self._recorded_z, **who
        )
        self.changes += changes
        return changes

    def commit(
        self, now: float, progress: Callable[[float], None] | None = None, **records: Any
    ) -> bool:
        """Store all that changed, with these further fields of an Update. False if nothing had."""
        unwritten = self.pending.unwritten.take()
        records["actions"], self.audit.unwritten = self.audit.unwritten, []
        last = Update(state=self.state, changes=self.changes, **records)
        if unwritten.lists or unwritten.labels or self.changes or self._traps is None:
            self._score(last)
        elif not any(records.values()) and self.state == self.committed:
            return False
        rewirings, ids = self.history.take_unwritten(), self.catalogue.ids
        last.rewirings = {ids[source]: actives for source, actives in rewirings.items()}
        announcements = (Message("rewirings", c.source, self._announced(c)) for c in self.changes)
        last.messages = [*announcements, *last.messages]
        items, lists = sorted(unwritten.labels), sorted(unwritten.lists - rewirings.keys())
        rows = len(items) + len(lists)
        for early in self._overflow(items, lists, last.segregation):
            self._write(early)
            if progress:
                progress(1 - (len(items) + len(lists)) / max(rows, 1))
        self.state.phase, self.state.updated_at = "whole", now
        last.items = self.pending.item_rows(items)
        self._write(self._with_lists(last, [*lists, *rewirings]))
        self.changes, self.pending.adopted = [], set()
        return True

    def _score(self, update: Update) -> None:
        score = self.segregation.score(top=0)
        for name in _SCORED:
            setattr(self.state, name, getattr(score, name))
        self.state.items = len(self.catalogue) - int(self.catalogue.deleted.sum())
        self.state.active_rewirings = len(self.history)
        self.state.model = asdict(self.catalogue.model)
        update.segregation = self.pending.moved(self.segregation.values())
        if score.traps != self._traps:
            update.traps = self._traps = score.traps

    def _overflow(self, items: list[int], lists: list[int], scores: list[Any]) -> Iterator[Update]:
        """Take off these what does not fit one transaction, nodes before the lists that name them.

        These go first and under the old offsets. Their phase makes a restart rewrite every list.
        """

        def early() -> Update:
            state = replace(self.committed, model=self.state.model)
            if state.phase == "whole":
                state.phase = "rewriting"
            return Update(state=state)

        while items and (len(items) > _ROWS or len(lists) > _ROWS or len(scores) > _SCORES):
            yield replace(early(), items=self.pending.item_rows(_cut(items, _ROWS)))
        while len(lists) > _ROWS:
            yield self._with_lists(early(), _cut(lists, _ROWS))
        while len(scores) > _SCORES:
            yield replace(early(), segregation=_cut(scores, _SCORES))

    def _with_lists(self, update: Update, lists: Sequence[int]) -> Update:
        update.lists = self.pending.list_rows(lists)
        update.adopted = self.catalogue.ids.names(self.pending.adopted.intersection(lists))
        return update

    def _write(self, update: Update) -> None:
        update.state.sequence = self.committed.sequence + 1
        self.disturbed |= not self.store.commit(update)
        self.committed = copy.deepcopy(update.state)

    def _announced(self, change: Change) -> dict[str, Any]:
        return {"graph": self.settings.graph} | change.as_json()


def _cut(rows: list[Any], count: int) -> list[Any]:
    head = rows[:count]
    del rows[:count]
    return head


def _writes(model: Model) -> tuple[object, ...]:
    """The parts of a model that show in the stored edges and labels."""
    return model.slots, model.clicks, model.harm_threshold


def _check_attachable(external: ExternalChanges, settings: GraphSettings) -> None:
    """The first write to someone else's graph must not rest on a guess."""
    if external.problems:
        raise InputError(external.problems[0])
    longest = max(map(len, external.lists.values()), default=0)
    if longest > settings.slots and "slots" not in settings.model_fields_set:
        raise InputError(
            f"The lists in Neo4j have up to {longest} entries. Say with --slots how many are "
            "served. The rest become spares, and lose their edge until they are served."
        )
