"""What one commit writes, as parts that can be spread over several transactions."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from offramp.connector.store.contract import Active, Message, Update
from offramp.connector.store.records import Action, Change
from offramp.engine.arrays import Floats
from offramp.worker.storage.messages import penalty_messages, served_messages
from offramp.worker.storage.pending_writes import PendingWrites
from offramp.worker.storage.transactions import PendingEntries

# What each kind of entry costs in Neo4j's memory, where an edge costs 1.
_ITEM, _SCORE, _RANKING_ENTRY, _CHANGE, _MESSAGE_BYTE = 15, 1, 0.2, 5, 1 / 500


class CommitParts:
    """Orders a commit's rows: nodes before the lists that name them, a list with its rewirings."""

    def __init__(self, pending: PendingWrites, graph: str, changes: Sequence[Change]) -> None:
        self._pending, self._catalogue, self._graph = pending, pending.stored.graph.catalogue, graph
        self._changes: defaultdict[str, list[Change]] = defaultdict(list)
        for change in changes:
            self._changes[change.source].append(change)
        self._rewirings: Mapping[int, list[Active]] = {}
        self._relabelled: set[int] = set()

    def parts(
        self,
        items: Sequence[int],
        lists: Sequence[int],
        scores: Sequence[tuple[str, float | None]],
        traffic: Sequence[tuple[str, float | None]],
        rewirings: Mapping[int, list[Active]],
        penalties: Sequence[int],
        dead: Sequence[Message],
        relabellings: Sequence[Action],
    ) -> list[PendingEntries]:
        pending, ids, self._rewirings = self._pending, self._catalogue.ids, rewirings
        self._relabelled = set(items) if penalties else set()
        rewired = sorted({*rewirings, *map(self._catalogue.item, self._changes)})
        lists = sorted(set(lists).difference(rewired))
        records = [len(rewirings.get(u, ())) + len(self._changes.get(ids[u], ())) for u in rewired]
        quoted = [len(m.body["value"] or m.body.get("value_base64") or "") for m in dead]
        return [
            PendingEntries(items, _ITEM, self._put_items),
            PendingEntries(lists, self._weights(lists), self._put_lists),
            PendingEntries(scores, _SCORE, lambda update, some: update.segregation.extend(some)),
            PendingEntries(penalties, _CHANGE, self._put_penalties),
            PendingEntries(
                relabellings, _CHANGE, lambda update, some: update.relabellings.extend(some)
            ),
            PendingEntries(traffic, _SCORE, lambda update, some: update.traffic.extend(some)),
            PendingEntries(
                pending.exposures, _SCORE, lambda update, some: update.exposure.extend(some)
            ),
            PendingEntries(
                pending.announced, self._weights(pending.announced), self._put_announced
            ),
            PendingEntries(
                dead, 1 + _MESSAGE_BYTE * np.array(quoted), lambda u, some: u.messages.extend(some)
            ),
            PendingEntries(
                rewired,
                self._weights(rewired) + _CHANGE * np.array(records),
                self._put_rewired,
                late=True,
            ),
            PendingEntries(
                ids.names(pending.forgotten), _ITEM, lambda u, some: u.forgotten.extend(some)
            ),
        ]

    def _weights(self, lists: Sequence[int]) -> Floats:
        """An emptied list has its old edges to delete, so each counts as at least a full one."""
        lengths = self._catalogue.rankings.length[np.array(lists, np.intp)]
        return np.asarray(self._catalogue.model.slots + _RANKING_ENTRY * lengths + 1.0)

    def _put_items(self, update: Update, items: Sequence[int]) -> None:
        update.items += self._pending.item_rows(items)
        update.messages += penalty_messages(self._catalogue, update.state, items)

    def _put_penalties(self, update: Update, items: Sequence[int]) -> None:
        update.penalties += self._pending.penalty_rows(items)
        unsent = [item for item in items if item not in self._relabelled]
        update.messages += penalty_messages(self._catalogue, update.state, unsent)

    def _put_lists(self, update: Update, lists: Sequence[int]) -> None:
        pending = self._pending
        rows = pending.list_rows(lists)
        for item, row in zip(lists, rows, strict=True):
            (update.rankings if pending.is_foreign(item) else update.lists).append(row)
            if pending.replaces_whole(item) and not row["replaces"]:
                update.replaced.add(row["id"])
            if item in self._rewirings or (row["replaces"] and item not in pending.old_rankings):
                update.overlaid.add(row["id"])
            if item in pending.adopted:
                update.adopted[row["id"]] = pending.adopted[item]
        update.messages += served_messages(self._catalogue, update.state, lists, rows)

    def _put_announced(self, update: Update, lists: Sequence[int]) -> None:
        if update.state.feeds.served_topic:
            rows = self._pending.list_rows(lists)
            update.messages += served_messages(self._catalogue, update.state, lists, rows)
        update.messages += penalty_messages(self._catalogue, update.state, lists)

    def _put_rewired(self, update: Update, sources: Sequence[int]) -> None:
        self._put_lists(update, sources)
        for source in sources:
            name = self._catalogue.ids[source]
            if source in self._rewirings:
                update.rewirings[name] = self._rewirings[source]
            for change in self._changes.get(name, ()):
                update.changes.append(change)
                body = {"graph": self._graph} | change.as_json()
                update.messages.append(Message("rewirings", name, body))
