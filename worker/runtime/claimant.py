"""When a worker may claim a graph that someone else is writing."""

import logging
import threading
from dataclasses import dataclass

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import COMMAND, GraphStatus, Lease, read_status
from offramp.engine.errors import OfframpError
from offramp.worker.config.settings import Settings
from offramp.worker.config.stored_policy import check_worker_settings

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5


@dataclass
class Claimant:
    """One worker's claims to one graph.

    Kafka's group has given it the graph, so its first claim displaces a worker of the same
    deployment, which may be frozen. It waits for a command to finish. It refuses to displace a
    live worker of another deployment, unless `take_over` is set.
    """

    database: Database
    settings: Settings
    deployment: str
    take_over: bool = False
    displaced: bool = False
    """Once it has lost the graph, it displaces no one, or two workers would take turns for ever."""

    def await_lease(self, stop: threading.Event) -> Lease | None:
        """A lease that may be entered now, or None if `stop` came first."""
        first = found = read_status(self.database)
        check_worker_settings(found.governance, self.settings)
        if found.writer and not self._may_displace(found):
            text = "Another writer has the graph: %s. Standing by until it leaves."
            log.warning(text, found.writer, extra={"graph": self.settings.graph})
        while found.writer and not self._may_displace(found):
            foreign = found.deployment not in (self.deployment, COMMAND, None)
            # A worker that was killed looks alive for a while, so wait for it to beat once more.
            if foreign and found.heartbeat != first.heartbeat:
                raise OfframpError(
                    f"The worker {found.writer} serves the graph {self.settings.graph} from "
                    f"{found.deployment}. This one is of {self.deployment}. Check --graph and the "
                    "Kafka settings, or displace that worker with --take-over."
                )
            if stop.wait(_POLL_SECONDS):
                return None
            found = read_status(self.database)
        check_worker_settings(found.governance, self.settings)
        return Lease(self.database, self.deployment, self._may_displace)

    def _may_displace(self, found: GraphStatus) -> bool:
        if self.displaced or found.deployment == COMMAND:
            return False
        return self.take_over or found.deployment == self.deployment
