"""Real servers with a generated graph in them, and a worker process to measure."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec
import psutil

import stack
from offramp.connector.graph import Graph
from offramp.connector.ingest.events.types import Event
from offramp.connector.kafka.publisher import publish
from offramp.connector.neo4j.database import Database
from offramp.engine.graph.catalogue import Catalogue
from offramp.worker.admin.load import load
from offramp.worker.config.settings import Settings
from offramp.worker.monitoring.lag import lag_of
from offramp.worker.runtime.connection import database_of, stored_state


@dataclass
class Deployment:
    settings: Settings
    database: Database
    variables: dict[str, str]
    folder: Path

    def load(self, catalogue: Catalogue) -> float:
        """Returns Z."""
        return load(self.database, self.settings, Graph(catalogue)).state.scores.max_segregation

    def publish(self, events: Iterable[Event]) -> None:
        publish(self.settings, self.settings, enumerate(map(msgspec.json.encode, events)))

    def consumed(self) -> int:
        return stored_state(self.database).inputs.events

    def lag(self) -> int | None:
        return lag_of(self.settings, stored_state(self.database).inputs)

    @contextlib.contextmanager
    def worker(
        self, budget: float, *flags: str, serving: bool = True, module: str = "offramp.cli"
    ) -> Iterator[psutil.Process]:
        """Yields once the worker has committed its first cycle, or at once if not `serving`."""
        command = [sys.executable, "-m", module, "run", "--budget", str(budget), *flags]
        before = stored_state(self.database).sequence
        with (self.folder / "worker.log").open("ab") as log:
            worker = subprocess.Popen(
                command, env=self.environment, cwd=self.folder, stdout=log, stderr=log
            )
        try:
            process = psutil.Process(worker.pid)
            self.wait(process, lambda: not serving or stored_state(self.database).sequence > before)
            yield process
        finally:
            worker.terminate()
            worker.wait()

    def offramp(self, *arguments: object) -> tuple[float, float]:
        """Run a command. Returns its seconds by the clock, and of its and the servers' CPU time."""
        command = [sys.executable, "-m", "offramp.cli", *map(str, arguments)]
        began, cpu = time.perf_counter(), _cpu_of_children()
        subprocess.run(
            command, env=self.environment, cwd=self.folder, check=True, stdout=subprocess.DEVNULL
        )
        return time.perf_counter() - began, _cpu_of_children() - cpu

    @property
    def environment(self) -> dict[str, str]:
        others = {k: v for k, v in os.environ.items() if not k.startswith("OFFRAMP_")}
        return others | self.variables | {"PYTHONPATH": str(Path(__file__).parents[1])}

    def log(self) -> str:
        return (self.folder / "worker.log").read_text()

    def wait(self, worker: psutil.Process, done: Callable[[], bool], step: float = 0.2) -> None:
        while not done():
            if worker.status() == psutil.STATUS_ZOMBIE:
                raise SystemExit(self.log()[-2000:])
            time.sleep(step)


def _cpu_of_children() -> float:
    """Of those that have ended and those that run. A server in a container is not among them."""
    ended = os.times().children_user + os.times().children_system
    return ended + float(sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children()))


@contextlib.contextmanager
def deployment(page_cache: str) -> Iterator[Deployment]:
    with contextlib.ExitStack() as opened:
        folder = Path(opened.enter_context(tempfile.TemporaryDirectory()))
        neo4j = opened.enter_context(
            stack.neo4j_server(folder / "neo4j", heap="3g", page_cache=page_cache)
        )
        kafka = opened.enter_context(stack.kafka_server(folder / "kafka"))
        kafka.create_topic("events", 4)
        given = {
            "neo4j_uri": neo4j.uri,
            "neo4j_user": neo4j.user,
            "neo4j_password": neo4j.password,
            "kafka_bootstrap": kafka.bootstrap,
            "topic": "events",
            "http": "off",
        }
        settings = Settings.model_validate(given)
        variables = {f"OFFRAMP_{name.upper()}": value for name, value in given.items()}
        yield Deployment(settings, opened.enter_context(database_of(settings)), variables, folder)
