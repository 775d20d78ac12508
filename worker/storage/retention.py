"""Letting go of deleted items and old history, so that memory and Neo4j stay bounded."""

import math

import numpy as np

from offramp.engine.arrays import Mask
from offramp.worker.graph.live import LiveGraph
from offramp.worker.storage.pending_writes import PendingWrites
from offramp.worker.storage.writer import Enclosures, Writer

DAY = 86_400.0
LEAST_SHARE = 0.02
"""Forgetting renumbers every item, so it waits until this share of them can go."""
MOST_CHANGES = 100_000
"""The history keeps no more rewirings and undos than this, however young they are."""
_PRUNE_SECONDS = 600.0


class Retention:
    def __init__(
        self, live: LiveGraph, writer: Writer, history_days: float, deleted_days: float | None
    ) -> None:
        self._live, self._writer = live, writer
        self._history_days, self._deleted_days = history_days, deleted_days
        self._pruned = self._swept = -math.inf

    def prune_history(self, now: float) -> None:
        if now >= self._pruned + _PRUNE_SECONDS:
            self._writer.store.prune(now - self._history_days * DAY, MOST_CHANGES)
            self._pruned = now

    def forget_deleted(self, now: float) -> bool:
        """Now and then, drop the items that were deleted long ago, in a commit of their own.

        Ids that nothing is known of, and that no ranking names any more, go with them. Returns
        whether any went, in which case all items have new numbers.
        """
        days, live, pending = self._deleted_days, self._live, self._writer.pending
        if not days or now < self._swept + min(3600.0, days * DAY / 10):
            return False
        self._swept, catalogue = now, live.catalogue
        pending.stored.grow()
        expired = _expired(pending, now - days * DAY, now)
        going = expired | _unused(pending)
        if going.sum() < max(LEAST_SHARE * len(catalogue), 1):
            return False
        # A ranking that still named such an item would bring it back as a new one after a restart.
        with catalogue.batch():
            for source in catalogue.referrers(np.flatnonzero(expired).tolist()).tolist():
                catalogue.drop_from_ranking(source, expired)
        pending.forgotten = np.flatnonzero(going).tolist()
        live.record(now, "the item was deleted")
        self._writer.commit(now, Enclosures())
        live.log.info("Forgot %d deleted or unused items.", going.sum())
        self._writer.renumber(~going)
        return True


def _expired(pending: PendingWrites, before: float, now: float) -> Mask:
    catalogue, stored = pending.stored.graph.catalogue, pending.stored
    times = stored.deleted_at[: len(catalogue)]
    # Schema 1 did not record the time of a delete, so it counts from now, which the next commit
    # stores. An item whose node another program removed has nowhere to store it.
    pending.unwritten.labels.update(np.flatnonzero(times == 0).tolist())
    times[catalogue.deleted & ~(times > 0)] = now
    expired: Mask = catalogue.deleted & (times < before)
    return expired


def _unused(pending: PendingWrites) -> Mask:
    """The items with no label, list, version or title, that are in no ranking."""
    stored, catalogue = pending.stored, pending.stored.graph.catalogue
    size = len(catalogue)
    unused: Mask = (
        np.isnan(catalogue.labels) & ~catalogue.deleted & ~catalogue.rankings.in_use(size)
    )
    unused &= ~stored.graph.remembered()
    unused[[item for item in np.flatnonzero(unused).tolist() if stored.graph.title(item)]] = False
    return unused
