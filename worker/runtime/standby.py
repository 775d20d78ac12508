"""Standing by for a graph that another worker serves.

A warm standby keeps the graph in memory, to take it over without reading it.
"""

import logging
import threading
import time
from dataclasses import replace

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import read_status
from offramp.connector.neo4j.reader import read_rewirings
from offramp.connector.neo4j.replica import Replica
from offramp.connector.retry import RetryPolicy
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.config.settings import Settings
from offramp.worker.config.stored_policy import check_worker_settings
from offramp.worker.graph.rewirings import apply_rewirings

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0
_REST, _LONGEST_REST_SECONDS = 4.0, 5.0
"""The time from one scoring to the next: as a multiple of what it took, and at most."""


class Standby(threading.Thread):
    def __init__(self, settings: Settings, database: Database) -> None:
        super().__init__(name=f"standby-{settings.graph}", daemon=True)
        self._database = replace(database, retry=RetryPolicy(seconds=0))
        self._settings, self._replica = settings, Replica(settings.model)
        self._refusal: str | None = None
        self._log = logging.LoggerAdapter(log, {"graph": settings.graph})
        self._scored_sequence, self._score_at = 0, 0.0
        self.stop = threading.Event()
        self.warm = False
        """Whether it holds the graph."""

    @property
    def ready(self) -> bool:
        """False while the graph's pin would keep this worker from taking over."""
        return self._refusal is None

    def run(self) -> None:
        failing = False
        while not self.stop.is_set():
            try:
                self._check_pin()
                if self._settings.warm_standby:
                    self._replica.catch_up(self._database)
                    self._score()
                failing = False
            except OfframpError as error:
                if not failing:
                    self._log.warning("The standby is falling behind. %s", error)
                failing = True
            if not self.warm and (stored := self._replica.stored):
                self._log.info("Standing by with %d items in memory.", len(stored.graph.catalogue))
            self.warm = self._replica.stored is not None
            self.stop.wait(POLL_SECONDS)

    def _check_pin(self) -> None:
        governance, refusal = read_status(self._database).governance, None
        try:
            check_worker_settings(governance, self._settings)
        except InputError as error:
            if (refusal := str(error)) != self._refusal:
                self._log.error("This standby would refuse to take over. %s", error)
        self._refusal = refusal

    def _score(self) -> None:
        """Keep z current, so that a takeover has little left to solve."""
        stored, began = self._replica.stored, time.monotonic()
        if not stored or began < self._score_at or self.stop.is_set():
            return
        if not stored.scores or self._scored_sequence != self._replica.sequence:
            catalogue = stored.graph.catalogue
            apply_rewirings(
                catalogue, self._database.transact("send the rewirings", read_rewirings)
            )
            if catalogue.model.reorder:
                catalogue.restore_orders(stored.reordered())
            stored.scores = stored.scores or Segregation(catalogue)
            stored.scores.refresh()
            self._scored_sequence = self._replica.sequence
            self._score_at = began + min(_REST * (time.monotonic() - began), _LONGEST_REST_SECONDS)

    def hand_over(self) -> Replica:
        """Stop following, and give the copy away. A read that is under way is finished first."""
        self.stop.set()
        self.join()
        replica, self._replica = self._replica, Replica(self._replica.model_of)
        return replica
