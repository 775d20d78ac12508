"""Committing what has changed in a live graph. The order of a commit stands here alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from offramp.connector.store.contract import Message, Store, Stored, Update
from offramp.connector.store.records import Action, Day, Point
from offramp.connector.store.state import State
from offramp.engine.arrays import NO_ITEM, Mask
from offramp.engine.results import Trap
from offramp.worker.graph.live import LiveGraph
from offramp.worker.storage.commit_parts import CommitParts
from offramp.worker.storage.pending_writes import PendingWrites
from offramp.worker.storage.transactions import Splitter

_SCORED = (
    *("max_segregation", "mean_segregation", "error_bound"),
    *("max_outside_traps", "items_in_traps", "items_reaching_traps"),
    *("harmful_items", "unlabelled_items", "closed_traps"),
)


@dataclass(kw_only=True)
class Enclosures:
    """The records and messages that go into a commit beside the graph and its state."""

    points: Sequence[Point] = ()
    days: Sequence[Day] = ()
    actions: Sequence[Action] = ()
    relabellings: Sequence[Action] = ()
    dead: Sequence[Message] = ()
    messages: Sequence[Message] = ()
    answers: dict[str, dict[str, Any]] = field(default_factory=dict)


class Writer:
    """If a commit raises, memory is ahead of the store: drop it, and read the graph again."""

    def __init__(self, store: Store, live: LiveGraph, state: State, stored: Stored) -> None:
        self.store, self._live, self._state = store, live, state
        self.committed = state.snapshot()
        self.pending = PendingWrites(stored, live.unwritten)
        self.disturbed = False
        """Whether a commit met traces of another program."""
        self.takes_over = False
        """Whether to write every list that another program made, in Offramp's form."""
        self.penalties_a_commit: int | None = None
        """So that a first plan, which moves every penalty, keeps no event waiting."""
        self._splitter = Splitter()
        self._scored_revision: int | None = None
        self._traps: list[Trap] | None = None

    def renumber(self, keep: Mask) -> None:
        """Right after a commit: hold only these items from now on, under new numbers."""
        live, stored = self._live, self.pending.stored
        stored.rewirings = [active for *_, active in live.rewirings]
        if live.catalogue.model.reorder:
            stored.orders[:], orders = NO_ITEM, live.catalogue.orders()
            stored.orders[orders.sources] = orders.targets
        live.hold(stored := stored.subset(keep), live.graph.rules, live.catalogue.price)
        self.pending, self._scored_revision = PendingWrites(stored, self._live.unwritten), None

    def commit(
        self,
        now: float,
        more: Enclosures,
        progress: Callable[[float], None] | None = None,
        *,
        snapshot: bool = False,
    ) -> bool:
        """Store all that has changed. Returns False if there was nothing.

        What does not fit one transaction goes ahead in others, under the old offsets. Events are
        read again after a crash. A `snapshot` is not, so the graph stays marked as partly synced.
        """
        live, pending, state = self._live, self.pending, self._state
        for applied in live.edited:
            pending.note(applied)
        live.edited, rewirings = [], live.rewirings.take_unwritten()
        penalties = pending.take_moved_penalties(
            self.penalties_a_commit, any_stored=state.scores.price is not None
        )
        state.scores.price = live.catalogue.price
        state.inputs.next_expiry = live.graph.verdicts.next_expiry
        if self.takes_over:
            pending.take_over()
        pending.take_over_changed([*pending.unwritten.lists, *rewirings])
        unwritten = pending.unwritten.take()
        items = sorted(unwritten.labels | pending.retitled)
        changed = items or unwritten.lists or rewirings or live.changes or self._traps is None
        traffic = pending.traffic_rows(sorted(unwritten.traffic.difference(items)))
        waiting = (
            changed or traffic or penalties or any(vars(more).values()) or pending.any_extras()
        )
        if not waiting and state == self.committed:
            return False
        scores, traps = self._score(items) if changed else ([], None)
        # If a crash parts a delete from the lists that skip the item, only a rewrite finds those.
        fragile = pending.stamp_deletions(items, now) or pending.rewriting_all

        def begin(last: bool) -> Update:
            sequence = self.committed.sequence + 1
            if not last:
                return Update(
                    state=self._interim_state(sequence, fragile=fragile, snapshot=snapshot)
                )
            return Update(
                state=replace(state, sequence=sequence, phase="whole", updated_at=now),
                traps=traps,
                suspects=pending.suspects,
                points=more.points,
                days=more.days,
                actions=more.actions,
                messages=list(more.messages),
                answers=more.answers,
            )

        parts = CommitParts(pending, live.name, live.changes).parts(
            items,
            list(unwritten.lists),
            scores,
            traffic,
            rewirings,
            penalties,
            more.dead,
            more.relabellings,
        )
        self._splitter.write(parts, begin, self._write, progress)
        state.sequence, state.phase, state.updated_at = self.committed.sequence, "whole", now
        live.changes = []
        pending.clear()
        return True

    def _score(
        self, labelled: Sequence[int]
    ) -> tuple[list[tuple[str, float | None]], list[Trap] | None]:
        """Put the figures into the state. Returns the scores to write, and the traps if new.

        While no z has moved, only the items that are new or relabelled are looked at.
        """
        scores, live = self._state.scores, self._live
        catalogue, segregation = live.catalogue, live.segregation
        scores.items, scores.unlabelled_items = catalogue.living(), catalogue.unlabelled()
        scores.active_rewirings = len(live.rewirings)
        scores.reordered_lists = catalogue.reordered_count() if catalogue.model.reorder else 0
        items, traps = np.array(labelled, np.int32), None
        if self._scored_revision is None:
            items = np.arange(len(catalogue), dtype=np.int32)
        elif self._scored_revision != segregation.revision:
            items = np.union1d(items, segregation.items)
        # What keeps a trap shut can change with no change to z.
        if self._scored_revision != segregation.revision or scores.closed_traps:
            score, self._scored_revision = segregation.score(0, assess=False), segregation.revision
            for name in _SCORED:
                setattr(scores, name, getattr(score, name))
            traps, self._traps = None if score.traps == self._traps else score.traps, score.traps
        values = segregation.values_of(items)
        return self.pending.take_moved_scores(items, values, scores.max_segregation), traps

    def _interim_state(self, sequence: int, *, fragile: bool, snapshot: bool) -> State:
        """The last committed state, with just what a restart must know of the unfinished work."""
        state, interim = self._state, self.committed.snapshot()
        interim.sequence, interim.attached = sequence, state.attached
        interim.governance.policy = state.governance.policy
        interim.governance.file_labels = state.governance.file_labels
        interim.control.plans = state.control.plans
        interim.inputs.syncing |= snapshot
        interim.feeds = state.feeds.unfinished(interim.feeds)
        if interim.phase in ("whole", "writing"):
            interim.phase = "rewriting" if fragile else "writing"
        return interim

    def _write(self, update: Update) -> None:
        self.disturbed |= not self.store.commit(update)
        self.committed = update.state.snapshot()
