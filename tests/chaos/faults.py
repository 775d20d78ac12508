"""Two workers, and what is done to them. Each fault returns once its cause is gone."""

import random
import time

from tests.faults.proxy import MOMENTS
from tests.faults.workers import Worker, revive
from tests.live import eventually

BUDGET = 25


class WorkerPair:
    def __init__(self, site, proxy, folder, seed, policy, items):
        self._policy, self._items = policy, items
        self._site, self._proxy, self._folder = site, proxy, folder
        self._rng = random.Random(seed)
        self.workers = [self.spawn(), self.spawn()]

    def until(self, check):
        """No worker may exit by itself meanwhile."""

        def all_alive_and_checked():
            for worker in self.workers:
                assert worker.process.poll() is None, f"a worker has exited:\n{worker.log}"
            return check()

        return eventually(all_alive_and_checked, 240)

    def recover(self):
        """Wait until events are being committed."""
        before = self._site.state()["events"]
        self.until(lambda: self._site.state()["events"] > before)

    def cut_commit(self):
        moment = self._rng.choice(MOMENTS)
        self._proxy.hold(moment).wait().cut()
        return moment

    def kill_worker(self):
        moment, hold = self._some_moment()
        self._replace(Worker.kill)
        if hold:
            hold.cut()
        return moment

    def terminate_worker(self):
        self._replace(Worker.terminate)

    def freeze_worker(self):
        moment, hold = self._some_moment()
        writer = self._writer()
        writer.freeze()
        self.until(lambda: self._writer() is not writer)
        if self._rng.random() < 0.5:  # Or else it comes back while the other is loading.
            self.recover()
        writer.thaw()
        if hold:
            hold.release()
        return moment

    def kill_sync(self):
        """Kill a sync as it is about to be committed, with or without workers, and run it again."""
        title, alone = f"title-{self._rng.random()}", self._rng.random() < 0.5
        snapshot = self._folder / "snapshot.csv"
        rows = (f"{item},nightly,0,{title}\n" for item in self._items)
        snapshot.write_text("id,labeller,harm,title\n" + "".join(rows))
        if alone:
            for worker in self.workers:
                worker.terminate()
        hold = self._proxy.hold(self._rng.choice(MOMENTS), title.encode())
        first = self._sync(snapshot)
        hold.wait()
        first.kill()
        hold.cut()
        if alone:
            self.workers = [self.spawn(), self.spawn()]
            self.recover()
        self._sync(snapshot).ends(0, 3)
        titled = self._site.cypher("MATCH (i:Item {title: $title}) RETURN i.id", title=title)
        assert len(titled) == len(self._items) and not self._site.state()["syncing"]
        return "alone" if alone else "beside the workers"

    def _sync(self, snapshot):
        env = {"OFFRAMP_NEO4J_URI": self._proxy.uri}
        return Worker(self._site, self._folder, "--items", snapshot, command="sync", **env)

    def restart_neo4j(self):
        return self._restart(self._site.neo4j_server)

    def restart_kafka(self):
        return self._restart(self._site.kafka_server)

    def _restart(self, server):
        way = self._rng.choice(["kill", "stop"])
        time.sleep(self._rng.random())
        getattr(server, way)()
        revive(self._site)
        return way

    def _some_moment(self):
        if moment := self._rng.choice([None, None, *MOMENTS]):
            return moment, self._proxy.hold(moment).wait()
        time.sleep(self._rng.random())
        return "any time", None

    def _writer(self):
        def found():
            state = self._site.state()
            return next((worker for worker in self.workers if worker.writes(state)), None)

        return self.until(found)

    def _replace(self, end):
        writer = self._writer()
        end(writer)
        assert "Traceback" not in writer.log, writer.log
        self.workers[self.workers.index(writer)] = self.spawn()

    def spawn(self, *arguments):
        arguments += *self._policy, "--warm-standby"
        env = {"OFFRAMP_NEO4J_URI": self._proxy.uri, "OFFRAMP_KAFKA_SESSION_SECONDS": "4"}
        return Worker(self._site, self._folder, *arguments, **env)


MIX = {
    WorkerPair.cut_commit: 116,
    WorkerPair.kill_worker: 32,
    WorkerPair.freeze_worker: 24,
    WorkerPair.terminate_worker: 8,
    WorkerPair.kill_sync: 4,
    WorkerPair.restart_neo4j: 8,
    WorkerPair.restart_kafka: 8,
}


def schedule(count, seed, weights):
    """So many faults of MIX in these proportions, with each kind at least once if they suffice."""
    rng = random.Random(seed)
    rest = [fault for fault, n in zip(MIX, weights, strict=True) for _ in range(n - 1)] or [*MIX]
    faults = list(MIX)
    while len(faults) < count:
        faults += rng.sample(rest, len(rest))
    return rng.sample(faults[:count], count)
