"""Passing the result of each cycle to the log, the metrics and the webhooks."""

import logging
from dataclasses import dataclass

from offramp.connector.notify.webhooks import Webhooks
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.monitoring.observer import CycleResult

log = logging.getLogger(__name__)

_DEAD_LETTERS_LOGGED = 3


@dataclass
class Reporter:
    metrics: Metrics
    webhooks: Webhooks

    def report(self, graph: str, cycle: CycleResult) -> None:
        for letter in cycle.dead[:_DEAD_LETTERS_LOGGED]:
            place, reason = letter.body["id"], letter.body["reason"]
            log.warning("Refused the event at %s. %s", place, reason, extra={"graph": graph})
        if (more := len(cycle.dead) - _DEAD_LETTERS_LOGGED) > 0:
            log.warning("Refused %d more; see the dead letters.", more, extra={"graph": graph})
        if ignored := cycle.reading.ignored:
            text = "Ignored %d outdated events. The %s of %r came with version %d, and has %d."
            first = ignored[0]
            words = len(ignored), first.kind, first.item, first.version, first.stored
            log.warning(text, *words, extra={"graph": graph})
        for alert in cycle.alerts:
            urgent = alert.status == "firing" and alert.severity != "info"
            level, body = logging.WARNING if urgent else logging.INFO, alert.as_json()
            told = alert.kind, alert.status, alert.message
            log.log(level, "Alert %s %s: %s", *told, extra={"graph": graph, "alert": body})
            self.webhooks.send(body)
        self.webhooks.keep_open(graph, (alert.as_json() for alert in cycle.open_alerts))
        self.metrics.observe(graph, cycle.reading, cycle.open_alerts, cycle.doubts)
