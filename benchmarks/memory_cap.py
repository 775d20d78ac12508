"""A cap on the resident memory of each process of a local Spark cluster."""

import threading
from collections import defaultdict
from contextlib import suppress
from typing import Any, Self

import psutil
from pyspark.sql import SparkSession

from benchmarks.measuring import peak_megabytes
from stack.spark import driver_process

_SAMPLE_SECONDS = 0.25


class MemoryCap:
    """Kills a process that passes the cap, as a container would, and records each role's peak."""

    ROLES = (
        "Driver: Python",
        "Driver: live heap",
        "Driver: Java",
        "Executor: Java",
        "Worker: Python",
    )

    def __init__(self, session: SparkSession, megabytes: float) -> None:
        self.peaks: dict[str, float] = defaultdict(float)
        self._cap, self._driver = megabytes, driver_process(session)
        self._cpu: dict[int, float] = {}
        java: Any = session.sparkContext._jvm
        pools = java.java.lang.management.ManagementFactory.getMemoryPoolMXBeans()
        self._old_generation = next(pool for pool in pools if "Tenured" in pool.getName())
        self._done, self._thread = threading.Event(), threading.Thread(target=self._watch)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()
        self.peaks["Driver: Python"] = peak_megabytes()
        if max(self.peaks.values()) > self._cap:
            raise MemoryError(f"A process passed the cap of {self._cap} MB: {dict(self.peaks)}")

    @property
    def cpu_seconds(self) -> float:
        """Of all processes, since they started."""
        return sum(self._cpu.values())

    def _watch(self) -> None:
        while not self._done.wait(_SAMPLE_SECONDS):
            self._cpu[0] = sum(psutil.Process().cpu_times()[:2])
            live = self._old_generation.getCollectionUsage().getUsed() / 1e6
            self.peaks["Driver: live heap"] = max(self.peaks["Driver: live heap"], live)
            for process in [self._driver, *self._driver.children(recursive=True)]:
                with suppress(psutil.Error):
                    self._sample(process)

    def _sample(self, process: psutil.Process) -> None:
        role = "Executor: Java" if process.name() == "java" else "Worker: Python"
        role = "Driver: Java" if process == self._driver else role
        megabytes = process.memory_info().rss / 1e6
        self.peaks[role] = max(self.peaks[role], megabytes)
        self._cpu[process.pid] = sum(process.cpu_times()[:2])
        if megabytes > self._cap:
            process.kill()
