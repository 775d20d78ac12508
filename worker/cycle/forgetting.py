"""Forgetting deleted items, so that memory and Neo4j follow the live catalogue."""

import numpy as np

from offramp.connector.store.contract import NO_VERSION
from offramp.engine.arrays import Mask
from offramp.worker.cycle.workspace import Workspace

DAY = 86_400.0
LEAST_SHARE = 0.02
"""Forgetting renumbers every item, so it waits until this share of them can go."""


def seconds_between_sweeps(days: float) -> float:
    return min(3600.0, days * DAY / 10)


def forget_expired(workspace: Workspace, days: float, now: float) -> bool:
    """Drop the items that were deleted over `days` ago, in a commit of their own.

    Ids that nothing is known of, and that no ranking names any more, go with them. Returns whether
    any went, in which case all items have new numbers.
    """
    catalogue, pending = workspace.catalogue, workspace.pending
    pending.stored.grow()
    expired = _expired(workspace, now - days * DAY, now)
    going = expired | _unused(workspace)
    if going.sum() < max(LEAST_SHARE * len(catalogue), 1):
        return False
    # A ranking that still named such an item would bring it back as a new one after a restart.
    with catalogue.batch():
        for source in catalogue.referrers(np.flatnonzero(expired).tolist()).tolist():
            catalogue.drop_from_ranking(source, expired)
    pending.forgotten = np.flatnonzero(going).tolist()
    workspace.record(now, "the item was deleted")
    workspace.commit(now)
    workspace.log.info("Forgot %d deleted or unused items.", going.sum())
    workspace.renumber(~going)
    return True


def _expired(workspace: Workspace, before: float, now: float) -> Mask:
    catalogue, stored = workspace.catalogue, workspace.pending.stored
    times = stored.deleted_at[: len(catalogue)]
    # Schema 1 did not record the time of a delete, so it counts from now, which the next commit
    # stores. An item whose node another program removed has nowhere to store it.
    workspace.pending.unwritten.labels.update(np.flatnonzero(times == 0).tolist())
    times[catalogue.deleted & ~(times > 0)] = now
    expired: Mask = catalogue.deleted & (times < before)
    return expired


def _unused(workspace: Workspace) -> Mask:
    """The items with no label, list, version or title, that are in no ranking."""
    catalogue, stored, size = (
        workspace.catalogue,
        workspace.pending.stored,
        len(workspace.catalogue),
    )
    unused: Mask = (
        np.isnan(catalogue.labels) & ~catalogue.deleted & ~catalogue.rankings.in_use(size)
    )
    for versions in stored.list_versions, stored.label_versions:
        unused &= versions[:size] == NO_VERSION
    unused[[item for item in np.flatnonzero(unused).tolist() if workspace.graph.title(item)]] = (
        False
    )
    return unused
