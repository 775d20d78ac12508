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
from offramp.connector.store.state import State
from offramp.engine.errors import OfframpError
from offramp.worker.config.settings import GraphSettings
from offramp.worker.graph.clicks import replaced_by_added
from offramp.worker.graph.live import LiveGraph
from offramp.worker.storage import adoption
from offramp.worker.storage.writer import Writer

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


class Watcher:
    """Looks for other programs' writes, and adopts them.

    While a change is seen and not yet adopted, `Inputs.external_writes` says why Z is stale.
    """

    def __init__(
        self, live: LiveGraph, writer: Writer, state: State, settings: GraphSettings
    ) -> None:
        self._live, self._writer, self._state, self._settings = live, writer, state, settings
        self._store, self._inputs = writer.store, state.inputs
        self._scanned = False
        self._scan: Future[ExternalChanges] | None = None
        self._scan_at, self._sample_at, self._scan_began = -math.inf, -math.inf, 0.0
        self._seen: dict[str, tuple[int, float]] = {}
        """For each item that differed in the last scan: a hash of how, and since when."""
        self._restless_since: float | None = None
        self._waits_for_losses = False

    def reconcile(self, now: float, *, force: bool = False) -> ExternalChanges:
        """Scan the whole graph and adopt what differs, now. Only `force` adopts a large loss."""
        catalogue = self._live.catalogue
        found = self._store.scan(catalogue)
        if not self._writer.committed.sequence:
            adoption.check_attachable(found, self._settings)
        lost = adoption.losses(found, catalogue)
        held = not force and adoption.is_large(lost, catalogue)
        if held:
            found = adoption.without(found, lost, catalogue)
            found.problems.append(_EMPTIED)
        self._adopt(found, now)
        self._inputs.external_writes = _EMPTIED if held else None
        self._rest(now)
        return found

    def reconcile_if_suspect(self, now: float, *, force: bool) -> None:
        """Scan a large graph only if there is a reason, since that takes longer than a sync."""
        small = len(self._live.catalogue) <= BACKGROUND_ITEMS
        if small or self._needs_scan() or self._inputs.external_writes or self._sample_differs():
            self.reconcile(now, force=force)
        self._rest(now)

    @property
    def settled(self) -> bool:
        """Whether there is nothing to wait for, but emptied lists that may yet be filled."""
        stale = self._inputs.external_writes
        return self._scan is None and (not stale or self._waits_for_losses)

    @property
    def scanning(self) -> bool:
        return self._scan is not None

    def check(self, now: float) -> bool:
        """Do what is due of the samples and scans. Returns whether the graph has changed."""
        if self._needs_scan():
            return bool(self.reconcile(now).names())
        suspect, self._writer.disturbed = self._writer.disturbed, False
        if not self._inputs.external_writes:
            if now >= self._sample_at:
                self._sample_at = now + SAMPLE_SECONDS
                suspect = suspect or self._sample_differs()
            if suspect:
                self._inputs.external_writes, self._scan_at = _CHANGING, now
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
            self._live.log.warning("The scan for other programs' writes failed. %s", error)
            return False
        if not self._inputs.external_writes:
            self._scan_at = now + self._settings.reconcile_seconds
        return changed

    def _rest(self, now: float) -> None:
        """Put off the next sample and scan, as the graph has just been looked at."""
        stale = self._inputs.external_writes
        self._scan_at = now + (SETTLE_SECONDS if stale else self._settings.reconcile_seconds)
        self._sample_at = now + SAMPLE_SECONDS

    def _needs_scan(self) -> bool:
        """Whether the next commit is of a kind that must first know what other programs wrote."""
        writer, pending = self._writer, self._writer.pending
        taking_over = writer.takes_over and pending.any_foreign
        sweeping = pending.rewriting_all or taking_over or bool(pending.stored.missing)
        return not self._scanned and (sweeping or not writer.committed.updated_at)

    def _sample_differs(self) -> bool:
        """Look at random items, and at harmful and rewired ones, where a change matters most."""
        catalogue = self._live.catalogue

        def drawn(size: int, count: int) -> list[int]:
            return random.sample(range(size), min(size, count))

        harmful, rewired = self._live.segregation.items, catalogue.changed_lists()
        items = {*drawn(len(catalogue), SAMPLE_ITEMS)}
        items.update(harmful[drawn(len(harmful), SAMPLE_ITEMS)].tolist())
        for source in rewired[drawn(len(rewired), SAMPLE_ITEMS // 10)].tolist():
            items.update((source, *replaced_by_added(catalogue, source)))
        found = self._store.scan(catalogue, catalogue.ids.names(items))
        return bool(found.names() or found.attributes)

    def _adopt(self, external: ExternalChanges, now: float) -> None:
        live = self._live
        for problem in external.problems:
            live.log.warning("%s", problem)
        if external.names():
            counts = len(external.lists), len(external.labels), len(external.vanished)
            live.log.info("Found %d lists, %d labels and %d deletions by others.", *counts)
            adoption.adopt(external, live, self._writer.pending, now)
            self._state.attached |= bool(external.lists)
        adoption.adopt_properties(external, live, now)
        live.record(now, "another program changed the list")
        self._scanned, self._writer.disturbed = True, False

    def _start_scan(self) -> None:
        store, catalogue = self._store, self._live.catalogue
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
        catalogue = self._live.catalogue
        for problem in [] if self._seen else found.problems:
            self._live.log.warning("%s", problem)
        adoption.adopt_properties(found, self._live, now)
        if (
            len(catalogue) > BACKGROUND_ITEMS
            and 0 < len(names := found.names()) <= BACKGROUND_ITEMS
        ):
            # A scan beside the loop also reports the items that it read in mid-commit.
            found = self._store.scan(catalogue, list(names))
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
            fresh = self._store.scan(catalogue, ready)
            moved = {name for name, value in _hashes(fresh).items() if value != hashes[name]}
            self._adopt(adoption.without(fresh, moved, catalogue), now)
            waiting |= moved
            for name in ready:
                del self._seen[name]
        self._inputs.external_writes = (_EMPTIED if large else _CHANGING) if waiting else None
        return bool(ready or found.attributes)


def _hashes(found: ExternalChanges) -> dict[str, int]:
    # By its text, because each NaN has a hash of its own.
    return {
        name: hash((repr(found.lists.get(name)), found.labels.get(name, "")))
        for name in found.names()
    }
