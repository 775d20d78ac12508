"""An alert monitor fed by hand, one cycle a second."""

from offramp.connector.graph import Graph
from offramp.connector.store.records import Reading
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.config.alerts import AlertSettings
from offramp.worker.monitoring.alerts.monitor import AlertMonitor
from tests.toys import toy


def reading(z=100.0, **fields):
    usual = {"at": 1_700_000_000.0, "peak": z, "budget": 150.0, "active_rewirings": 0}
    return Reading(max_segregation=z, **usual | fields)


class Driver:
    """With `restarts`, every cycle is seen by a new monitor made from the stored state."""

    def __init__(self, graph=None, restarts=False, **settings):
        self.graph = graph or Graph(toy("a b", {"a": "bn", "b": "an"}, slots=2), ["Title of a"])
        self.segregation = Segregation(self.graph.catalogue)
        self.settings, self.restarts = AlertSettings(**settings), restarts
        self.monitor = AlertMonitor(self.settings, "news")
        self.now, self.alerts = 1_700_000_000.0, []

    def run(self, z=100.0, times=1, seconds=1, **fields):
        """What turned, as "+kind" and "-kind". A z of None is the graph's own."""
        z, turned = self.segregation.max if z is None else z, []
        for _ in range(times):
            self.now += seconds
            if self.restarts:
                self.monitor = AlertMonitor(self.settings, "news", self.monitor.state())
            cycle = reading(z, **{"at": self.now, "events": 1} | fields)
            turned += self.monitor.observe(cycle, self.segregation, self.graph)
        self.alerts += turned
        return [("+" if alert.status == "firing" else "-") + alert.kind for alert in turned]
