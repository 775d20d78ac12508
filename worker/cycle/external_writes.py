"""Noticing that another program writes the graph, and taking that in once it has settled.

A small sample of items is compared with Neo4j every few seconds, and all of them now and then. When
something differs, the scores count as stale, and full scans follow until two in a row agree. Only
then are the changes adopted, since a job that is met half-way shows lists that it will not leave.
"""

import math
import random
import threading
import time
from concurrent.futures import Future

from offramp.connector.store.contract import ExternalChanges
from offramp.engine.errors import OfframpError
from offramp.worker.cycle import adoption
from offramp.worker.cycle.workspace import Workspace

SAMPLE_SECONDS = 10.0
SAMPLE_ITEMS = 500
SETTLE_SECONDS = 5.0
"""The least time between the two scans that must agree."""
RESTLESS_SECONDS = 60.0
"""If the graph keeps changing for this long, each item is adopted once it alone has settled."""
EMPTIED_SECONDS = 300.0
"""An emptied list must stay so for this long, since adopting it erases its spares."""
BACKGROUND_ITEMS = 20_000
"""A graph with more items is scanned in a thread, while the loop goes on."""

_CHANGING = (
    "Another program has changed lists or labels in Neo4j, and Z does not include that yet. The "
    "worker takes it in once it has settled, and `offramp reconcile` does so at once."
)
_EMPTIED = (
    "Another program has emptied or removed many lists, as a job does that has stopped half-way. "
    "Z describes the lists as they were. Let the job finish, or accept the loss with "
    "`offramp reconcile --force`."
)


def reconcile(workspace: Workspace, now: float, *, force: bool = False) -> ExternalChanges:
    """Scan the whole graph and adopt what differs, now. Only `force` adopts a large loss."""
    found, catalogue = workspace.store.scan(workspace.catalogue), workspace.catalogue
    if not workspace.committed.sequence:
        adoption.check_attachable(found, workspace.settings)
    lost = adoption.losses(found, catalogue)
    held = not force and adoption.is_large(lost, catalogue)
    if held:
        found = adoption.without(found, lost, catalogue)
        found.problems.append(_EMPTIED)
    workspace.adopt(found, now)
    workspace.state.external_writes = _EMPTIED if held else None
    return found


def sample_differs(workspace: Workspace) -> bool:
    """Look at random items, and at harmful and rewired ones, where a change matters most."""
    catalogue = workspace.catalogue

    def drawn(size: int, count: int) -> list[int]:
        return random.sample(range(size), min(size, count))

    harmful, rewired = workspace.segregation.items, list(catalogue.all_swaps())
    items = {*drawn(len(catalogue), SAMPLE_ITEMS)}
    items.update(harmful[drawn(len(harmful), SAMPLE_ITEMS)].tolist())
    items.update(rewired[place] for place in drawn(len(rewired), SAMPLE_ITEMS // 10))
    return bool(workspace.store.scan(catalogue, catalogue.ids.names(items)).names())


class Watcher:
    """Schedules the samples and scans of a running loop, and adopts the changes that they find.

    While a change is seen and not yet adopted, `State.external_writes` says why Z is stale.
    """

    def __init__(self, workspace: Workspace, *, scan_at_start: bool = True) -> None:
        self._workspace = workspace
        self._scan: Future[ExternalChanges] | None = None
        due = scan_at_start or workspace.state.external_writes
        self._scan_at: float | None = -math.inf if due else None
        self._sample_at, self._scan_began = -math.inf, 0.0
        self._seen: dict[str, tuple[int, float]] = {}
        """For each item that differed in the last scan: a hash of how, and since when."""
        self._restless_since: float | None = None
        self._waits_for_losses = False

    @property
    def settled(self) -> bool:
        """Whether there is nothing to wait for, but emptied lists that may yet be filled."""
        stale = self._workspace.state.external_writes
        return self._scan is None and (not stale or self._waits_for_losses)

    @property
    def scanning(self) -> bool:
        return self._scan is not None

    def check(self, now: float) -> bool:
        """Do what is due. Returns whether the graph in memory has changed."""
        workspace = self._workspace
        interval = workspace.settings.reconcile_seconds
        if workspace.needs_scan:
            changed = bool(reconcile(workspace, now).names())
            self._scan_at = now + (SETTLE_SECONDS if workspace.state.external_writes else interval)
            self._sample_at = now + SAMPLE_SECONDS
            return changed
        if self._scan_at is None:
            self._scan_at = now + interval
        suspect, workspace.disturbed = workspace.disturbed, False
        if not workspace.state.external_writes:
            if now >= self._sample_at:
                self._sample_at, suspect = (
                    now + SAMPLE_SECONDS,
                    suspect or sample_differs(workspace),
                )
            if suspect:
                workspace.state.external_writes, self._scan_at = _CHANGING, now
        if self._scan is None and now >= self._scan_at:
            self._start_scan()
        if self._scan is None or not self._scan.done():
            return False
        scan, self._scan = self._scan, None
        # Scans leave Neo4j idle for at least half of the time.
        self._scan_at = now + max(SETTLE_SECONDS, time.monotonic() - self._scan_began)
        try:
            changed = self._adopt_settled(scan.result(), now)
        except OfframpError as error:
            workspace.log.warning("The scan for other programs' writes failed. %s", error)
            return False
        if not workspace.state.external_writes:
            self._scan_at = now + interval
        return changed

    def _start_scan(self) -> None:
        store, catalogue = self._workspace.store, self._workspace.catalogue
        scan = self._scan = Future()
        self._scan_began = time.monotonic()
        if len(catalogue) <= BACKGROUND_ITEMS:
            scan.set_result(store.scan(catalogue))
            return

        def run() -> None:
            try:
                scan.set_result(store.scan(catalogue, retry=False))
            except Exception as error:
                scan.set_exception(error)

        catalogue.ids.find("")  # The first look-up builds an index, which two threads must not.
        threading.Thread(target=run, name="scan", daemon=True).start()

    def _adopt_settled(self, found: ExternalChanges, now: float) -> bool:
        """Adopt what has settled. Returns whether there was any."""
        workspace, catalogue = self._workspace, self._workspace.catalogue
        for problem in [] if self._seen else found.problems:
            workspace.log.warning("%s", problem)
        adoption.adopt_traffic(found, catalogue)
        if (
            len(catalogue) > BACKGROUND_ITEMS
            and 0 < len(names := found.names()) <= BACKGROUND_ITEMS
        ):
            # A scan beside the loop also reports the items that it read in mid-commit.
            found = workspace.store.scan(catalogue, list(names))
        before, hashes = self._seen, _hashes(found)
        self._seen = {
            name: before[name] if before.get(name, (None,))[0] == value else (value, now)
            for name, value in hashes.items()
        }
        waiting = {name for name, (_, since) in self._seen.items() if since == now}
        self._restless_since = (self._restless_since or now) if waiting else None
        lost = adoption.losses(found, catalogue)
        large = adoption.is_large(lost, catalogue)
        self._waits_for_losses = not waiting
        if self._restless_since and now < self._restless_since + RESTLESS_SECONDS:
            waiting = set(hashes)
        vanished = set(found.vanished)
        waiting |= {
            name
            for name in lost
            if large or (name not in vanished and now < self._seen[name][1] + EMPTIED_SECONDS)
        }
        ready = list(adoption.without(found, waiting, catalogue).names())
        if ready:
            # Events may have changed these items since the scan read them, so read them again.
            fresh = workspace.store.scan(catalogue, ready)
            moved = {name for name, value in _hashes(fresh).items() if value != hashes[name]}
            workspace.adopt(adoption.without(fresh, moved, catalogue), now)
            waiting |= moved
            for name in ready:
                del self._seen[name]
        workspace.state.external_writes = (_EMPTIED if large else _CHANGING) if waiting else None
        return bool(ready)


def _hashes(found: ExternalChanges) -> dict[str, int]:
    # By its text, because each NaN has a hash of its own.
    return {
        name: hash((repr(found.lists.get(name)), found.labels.get(name, "")))
        for name in found.names()
    }
