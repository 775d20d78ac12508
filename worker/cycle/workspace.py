"""One graph in memory, with what it takes to commit its changes."""

import copy
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from offramp.connector.ingest.events.decoder import Decoder
from offramp.connector.store.contract import (
    ExternalChanges,
    Message,
    Request,
    Store,
    Stored,
    Update,
)
from offramp.connector.store.records import Change, Point
from offramp.connector.store.state import State
from offramp.engine.analysis.assessment import Assessment
from offramp.engine.arrays import Mask
from offramp.engine.errors import OfframpError
from offramp.engine.policy.model import Model
from offramp.engine.results import Trap
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.config.settings import GraphSettings
from offramp.worker.cycle.adoption import adopt, adopt_traffic
from offramp.worker.cycle.audit import Audit
from offramp.worker.cycle.census import Census
from offramp.worker.cycle.commit_parts import CommitParts
from offramp.worker.cycle.history import History
from offramp.worker.cycle.pending_writes import PendingWrites
from offramp.worker.cycle.transactions import Splitter

log = logging.getLogger(__name__)

_SCORED = (
    *("max_segregation", "mean_segregation", "error_bound"),
    *("max_outside_traps", "items_in_traps", "items_reaching_traps"),
    *("harmful_items", "unlabelled_items", "closed_traps"),
)
_COMMAND_OF_PHASE = {"loading": "load", "detaching": "detach"}


class Workspace:
    """A graph in memory, with its scores, its state and its uncommitted changes.

    If a commit raises, memory is ahead of the store: drop the workspace and open another.
    """

    def __init__(self, store: Store, settings: GraphSettings, state: State, stored: Stored) -> None:
        self.store, self.settings, self.state = store, settings, state
        self.log = logging.LoggerAdapter(log, {"graph": settings.graph})
        self.committed = _snapshot(state)
        self.decoder, self.audit = Decoder(settings), Audit(state)
        self._hold(stored)
        self.changes: list[Change] = []
        """Recorded, and not yet committed."""
        self.assessment: Assessment | None = None
        """The latest, once this process has made one."""
        self.disturbed = False
        """Whether a commit met traces of another program."""
        self.takes_over = True
        """Whether `enforce` writes every list that another program made, in Offramp's form."""
        self.fill_from = 0
        """The next item whose list goes to the served topic, while that is being filled."""
        self.outbox_stuck = False
        """Set by whoever runs the relay."""
        self._scanned = False
        self._splitter = Splitter()
        self._recorded_z = state.max_segregation
        self._traps: list[Trap] | None = None

    def _hold(self, stored: Stored) -> None:
        """Set up everything that is indexed by item number."""
        self.graph, self.catalogue = stored.graph, stored.graph.catalogue
        self.apply_guard()
        self.history = History(self.catalogue, stored.rewirings)
        self.pending = PendingWrites(stored)
        self.segregation = stored.scores or Segregation(self.catalogue)
        self.census = Census(self.catalogue)
        self._scored_revision: int | None = None

    def renumber(self, keep: Mask) -> None:
        """Right after a commit: hold only these items from now on, under new numbers."""
        rewirings = [active for *_, active in self.history]
        self._hold(replace(self.pending.stored.subset(keep), rewirings=rewirings))

    @classmethod
    def open(cls, store: Store, settings: GraphSettings, stored: Stored | None = None) -> Self:
        """Read a graph as Offramp last wrote it, unless `stored` already holds that."""
        state = store.state() or State()
        if command := _COMMAND_OF_PHASE.get(state.phase):
            raise OfframpError(
                f"A {command} of the graph {settings.graph} has not finished. Let it finish, or "
                f"run `offramp {command}` again."
            )
        model = settings.model(state.model)
        if stored is None or stored.graph.catalogue.model != model:
            stored = store.read(model)
        state.as_loaded = False
        workspace = cls(store, settings, state, stored)
        written = Model(**state.model) if state.model else model
        if state.phase == "rewriting" or _stored_parts(written) != _stored_parts(model):
            workspace.pending.rewrite_all()
        return workspace

    @property
    def needs_scan(self) -> bool:
        """Whether the next commit is of a kind that must first know what other programs wrote."""
        pending, committed = self.pending, self.committed
        taking_over = self.state.mode == "enforce" and pending.any_foreign
        sweeping = pending.rewriting_all or taking_over or bool(pending.stored.missing)
        return not self._scanned and (sweeping or not committed.updated_at)

    def apply_guard(self) -> None:
        """Keep out of plans what the settings protect and what operators have rejected."""
        guard = self.settings.guard()
        self.catalogue.protect(replace(guard, edges=guard.edges.union(self.state.rejections)))

    def adopt(self, external: ExternalChanges, now: float) -> None:
        """Take in what a scan found."""
        for problem in external.problems:
            self.log.warning("%s", problem)
        if external.names():
            counts = len(external.lists), len(external.labels), len(external.vanished)
            self.log.info("Found %d lists, %d labels and %d deletions by others.", *counts)
            adopt(external, self.graph, self.pending)
            self.state.attached |= bool(external.lists)
        adopt_traffic(external, self.catalogue)
        self.record(now, "another program changed the list")
        self._scanned, self.disturbed = True, False

    @contextmanager
    def experimenting(self) -> Iterator[None]:
        """Do not mark lists for writing inside this block, where planners try many rewirings.

        Call `record` for those that are kept, and they are written.
        """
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
        self,
        now: float,
        progress: Callable[[float], None] | None = None,
        *,
        points: Sequence[Point] = (),
        dead: Sequence[Message] = (),
        alerts: Sequence[Message] = (),
        answers: dict[str, dict[str, Any]] | None = None,
    ) -> bool:
        """Store all that has changed, with these records. Returns False if there was nothing.

        What does not fit one transaction goes ahead in others, under the old offsets.
        """
        pending, state = self.pending, self.state
        rewirings = self.history.take_unwritten()
        if state.mode == "enforce" and self.takes_over:
            pending.take_over()
        pending.take_over_changed([*pending.unwritten.lists, *rewirings])
        unwritten, actions = pending.unwritten.take(), self.audit.take_unwritten()
        items = sorted(unwritten.labels | pending.retitled)
        changed = items or unwritten.lists or rewirings or self.changes or self._traps is None
        traffic = pending.traffic_rows(sorted(unwritten.traffic.difference(items)))
        more = points, dead, alerts, answers, actions, pending.announced, pending.forgotten
        assessment, pending.assessment = pending.assessment, None
        if (
            not (changed or any(more) or traffic or assessment or pending.exposures)
            and state == self.committed
        ):
            return False
        scores, traps = self._score(items) if changed else ([], None)
        # If a crash parts a delete from the lists that skip the item, only a rewrite finds those.
        fragile = pending.stamp_deletions(items, now) or pending.rewriting_all

        def begin(last: bool) -> Update:
            sequence = self.committed.sequence + 1
            if not last:
                return Update(state=self._interim_state(sequence, fragile=fragile))
            return Update(
                state=replace(state, sequence=sequence, phase="whole", updated_at=now),
                traps=traps,
                suspects=assessment.suspects if assessment else None,
                points=points,
                actions=actions,
                messages=list(alerts),
                answers=answers or {},
            )

        parts = CommitParts(pending, self.settings.graph, self.changes).parts(
            items, list(unwritten.lists), scores, traffic, rewirings, dead
        )
        self._splitter.write(parts, begin, self._write, progress)
        state.sequence, state.phase, state.updated_at = self.committed.sequence, "whole", now
        self.changes, pending.adopted, pending.old_rankings, pending.retitled = [], {}, {}, set()
        pending.announced, pending.forgotten, pending.rewriting_all = [], [], False
        pending.exposures = []
        return True

    def _score(
        self, labelled: Sequence[int]
    ) -> tuple[list[tuple[str, float | None]], list[Trap] | None]:
        """Put the figures into the state. Returns the scores to write, and the traps if new.

        While no z has moved, only the items that are new or relabelled are looked at.
        """
        state, catalogue, segregation = self.state, self.catalogue, self.segregation
        state.items, state.unlabelled_items = catalogue.living(), catalogue.unlabelled()
        state.active_rewirings, state.model = len(self.history), asdict(catalogue.model)
        items, traps = np.array(labelled, np.int32), None
        if self._scored_revision is None:
            items = np.arange(len(catalogue), dtype=np.int32)
        elif self._scored_revision != segregation.revision:
            items = np.union1d(items, segregation.items)
        # What keeps a trap shut can change with no change to z.
        if self._scored_revision != segregation.revision or state.closed_traps:
            score, self._scored_revision = segregation.score(0, assess=False), segregation.revision
            for name in _SCORED:
                setattr(state, name, getattr(score, name))
            traps, self._traps = None if score.traps == self._traps else score.traps, score.traps
        values = segregation.values_of(items)
        return self.pending.take_moved_scores(items, values, state.max_segregation), traps

    def _interim_state(self, sequence: int, *, fragile: bool) -> State:
        """The last committed state, with just what a restart must know of the unfinished work."""
        known = {
            name: getattr(self.state, name)
            for name in ("model", "plans", "attached", "served_topic")
        }
        known["served_filled"] = self.committed.served_filled and self.state.served_filled
        interim = replace(self.committed, sequence=sequence, **known)
        if interim.phase in ("whole", "writing"):
            interim.phase = "rewriting" if fragile else "writing"
        return interim

    def _write(self, update: Update) -> None:
        self.disturbed |= not self.store.commit(update)
        self.committed = _snapshot(update.state)


def _snapshot(state: State) -> State:
    """A copy that later changes leave alone. What its lists and dictionaries hold is immutable."""
    return State(**{name: copy.copy(value) for name, value in vars(state).items()})


def _stored_parts(model: Model) -> tuple[object, ...]:
    """The parts of a model that show in the stored edges and labels."""
    return model.slots, model.clicks, model.harm_threshold
