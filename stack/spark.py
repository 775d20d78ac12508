"""A Spark cluster of two executor processes on loopback, for tests and benchmarks."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import psutil
import pyspark
from pyspark.sql import SparkSession

from stack.tools import find_java

_LOOPBACK = "127.0.0.1"
# On a few cores, the optimising compilers of three JVMs would take most of the time.
_JAVA_OPTIONS = (
    "-XX:-UsePerfData -XX:+UseSerialGC -Djava.net.preferIPv4Stack=true -XX:TieredStopAtLevel=1 "
    "-XX:ReservedCodeCacheSize=240m -XX:MetaspaceSize=256m"
)


@contextmanager
def spark_cluster(
    folder: Path, *, megabytes: int = 1024, settings: Mapping[str, str] | None = None
) -> Iterator[SparkSession]:
    """The driver and each executor get a heap of this size. All files go in the folder."""
    # The executors work under SPARK_HOME, which must therefore not be the installed package.
    home = folder / "home"
    home.mkdir(parents=True)
    for part in Path(pyspark.__file__).parent.iterdir():
        (home / part.name).symlink_to(part)
    environment = {
        "JAVA_HOME": str(find_java(17).resolve().parent.parent),
        "SPARK_HOME": str(home),
        "SPARK_LOCAL_IP": _LOOPBACK,
        "SPARK_LOCAL_HOSTNAME": _LOOPBACK,
        "SPARK_SCALA_VERSION": "2.12" if pyspark.__version__.startswith("3.") else "2.13",
        "PYSPARK_PYTHON": sys.executable,
        "OPENBLAS_NUM_THREADS": "1",
    }
    chosen = {
        "spark.master": f"local-cluster[2,1,{megabytes}]",
        "spark.driver.host": _LOOPBACK,
        "spark.driver.bindAddress": _LOOPBACK,
        "spark.driver.memory": f"{megabytes}m",
        "spark.executor.memory": f"{megabytes}m",
        "spark.driver.extraJavaOptions": _JAVA_OPTIONS,
        "spark.executor.extraJavaOptions": _JAVA_OPTIONS,
        "spark.executorEnv.POLARS_MAX_THREADS": "1",
        "spark.python.unix.domain.socket.enabled": "true",
        "spark.broadcast.blockSize": "128k",
        "spark.locality.wait": "0",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
        "spark.local.dir": str(folder / "local"),
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
        "spark.sql.shuffle.partitions": "2",
        **(settings or {}),
    }
    with patch.dict(os.environ, environment):
        session = SparkSession.builder.config(map=dict(chosen)).getOrCreate()
    try:
        yield session
    finally:
        _stop(session)


def driver_process(session: SparkSession) -> psutil.Process:
    """The driver's Java process. The executors and their Python workers descend from it."""
    java = session.sparkContext._jvm
    assert java is not None
    return psutil.Process(java.ProcessHandle.current().pid())


def kill_executor(session: SparkSession) -> psutil.Process:
    """Kill one executor with its Python workers, and return it."""
    executor = next(filter(_is_executor, driver_process(session).children()))
    _kill([executor, *executor.children(recursive=True)])
    return executor


def _is_executor(process: psutil.Process) -> bool:
    try:
        return "--executor-id" in process.cmdline()
    except psutil.NoSuchProcess:  # Java also starts commands that end at once.
        return False


def _kill(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _stop(session: SparkSession) -> None:
    """`stop` alone leaves Java running, and a later session would take it over as it is."""
    driver, gateway = driver_process(session), pyspark.SparkContext._gateway
    processes = [driver, *driver.children(recursive=True)]
    session.stop()
    assert gateway is not None
    gateway.shutdown()
    pyspark.SparkContext._gateway = pyspark.SparkContext._jvm = None
    driver.terminate()
    _kill(psutil.wait_procs(processes, timeout=10)[1])
