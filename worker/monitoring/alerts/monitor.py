"""Turning readings into alerts that each fire once and resolve once."""

from msgspec.structs import replace

from offramp.connector.graph import Graph
from offramp.connector.store.records import Reading, Share
from offramp.engine.results import json_number
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.config.alerts import AlertSettings
from offramp.worker.monitoring.alerts import inputs, memory, rules, trends
from offramp.worker.monitoring.alerts.alert import SEVERITIES, Alert
from offramp.worker.monitoring.alerts.causes import Journal, described, subjects

_ABOUT_ITEMS = (
    *(rules.closed_trap, rules.over_budget, rules.out_of_reach),
    *(trends.drift, trends.rewirings_growing),
)
_ABOUT_THE_WHOLE = (
    *(rules.over_exposure_budget, rules.over_relevance_cap, trends.exposure_drift),
    *(rules.lag, rules.stale, rules.dead_letters),
    *(inputs.labels, inputs.spares, inputs.ignored_events, inputs.settings_changed),
    inputs.external_writes,
)


class AlertMonitor:
    """The alerts of one graph. It has no clock and does no I/O, so a replay can drive it."""

    def __init__(self, settings: AlertSettings, graph: str, state: str | None = None) -> None:
        """Make a new one, from the stored state, whenever the items are numbered anew."""
        self._settings, self._name = settings, graph
        self._memory = memory.decode(state)
        self._journal = Journal()

    def observe(self, reading: Reading, segregation: Segregation, graph: Graph) -> list[Alert]:
        """The alerts that fire or resolve with this cycle. Call it after idle cycles too."""
        self._journal.note(reading, graph)
        alerts = [
            self._resolve(kind, "This release has no such alert.", reading)
            for kind in self._memory.open.keys() - SEVERITIES
        ]
        for rule in (*_ABOUT_ITEMS, *_ABOUT_THE_WHOLE):
            for transition in rule(reading, self._memory, self._settings):
                if transition.fires and transition.kind in self._memory.open:
                    self._reword(transition, reading)
                elif transition.fires:
                    about = rule in _ABOUT_ITEMS
                    items = subjects(transition.kind, reading, segregation, graph) if about else []
                    alerts.append(self._fire(transition, items, reading, segregation, graph))
                else:
                    alerts.append(self._resolve(transition.kind, transition.message, reading))
        self._memory.z = json_number(reading.max_segregation)
        self._memory.exposure = reading.exposure
        return alerts

    def open(self) -> list[Alert]:
        return list(self._memory.open.values())

    def labels_are_collapsing(self, harmful: Share) -> bool:
        """Whether a reading with these harmful items would raise `labels_collapsed`."""
        return inputs.would_collapse("labels", harmful, self._memory)

    def state(self) -> str:
        """JSON of bounded size, to be stored in one transaction with the alerts it accounts for."""
        return self._memory.encode()

    def _fire(
        self,
        transition: rules.Transition,
        items: list[int],
        reading: Reading,
        segregation: Segregation,
        graph: Graph,
    ) -> Alert:
        self._memory.incidents += 1
        self._memory.since.pop(transition.kind, None)
        alert = self._memory.open[transition.kind] = Alert(
            # The time keeps ids apart when a graph is loaded afresh and the count starts again.
            incident=f"{self._name}-{transition.kind}-{int(reading.at)}-{self._memory.incidents}",
            graph=self._name,
            kind=transition.kind,
            severity=transition.severity or SEVERITIES[transition.kind],
            message=transition.message,
            started_at=reading.at,
            at=reading.at,
            max_segregation=json_number(reading.max_segregation),
            budget=reading.budget,
            items=described(items, segregation, graph) if items else (),
            causes=self._journal.causes(items[0], segregation, graph) if items else (),
        )
        return alert

    def _reword(self, transition: rules.Transition, reading: Reading) -> None:
        """An open alert is not sent again, but whoever looks at it reads today's figures."""
        alert = self._memory.open[transition.kind]
        if alert.message != transition.message:
            self._memory.open[transition.kind] = replace(
                alert,
                message=transition.message,
                max_segregation=json_number(reading.max_segregation),
                budget=reading.budget,
            )

    def _resolve(self, kind: str, message: str, reading: Reading) -> Alert:
        self._memory.since.pop(kind, None)
        self._memory.rises.pop(kind, None)
        fired = self._memory.open.pop(kind)
        return replace(
            fired,
            status="resolved",
            message=message,
            at=max(reading.at, fired.at),
            max_segregation=json_number(reading.max_segregation),
            budget=reading.budget,
            items=(),
            causes=(),
        )
