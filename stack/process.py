"""A server as a Java process, which any later Python process can find again by its folder."""

import contextlib
import fcntl
import os
import signal
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path


def jvm_flags(heap: str | None) -> list[str]:
    """Flags for a quick start or, where a heap size announces real load, for throughput."""
    common = ["-XX:+ExitOnOutOfMemoryError", "-XX:-UsePerfData", "-Djava.net.preferIPv4Stack=true"]
    if heap:
        return [*common, f"-Xmx{heap}", "-XX:+UseParallelGC"]
    return [*common, "-Xms256m", "-Xmx2g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]


class JavaProcess:
    """The process inherits a lock on its pid file, and holds it for exactly as long as it lives.

    So a pid that the system has since given to another program is never signalled.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pid_file = folder / "pid"
        self._log_file = folder / "server.log"
        self._child: subprocess.Popen[bytes] | None = None

    def launch(self, command: Sequence[str], *, detached: bool) -> None:
        with self._pid_file.open("w") as pid_file, self._log_file.open("ab") as log:
            fcntl.flock(pid_file, fcntl.LOCK_EX)
            self._child = subprocess.Popen(
                command,
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[pid_file.fileno()],
                start_new_session=detached,
            )
            pid_file.write(str(self._child.pid))

    def running(self) -> bool:
        try:
            with self._pid_file.open() as pid_file:
                fcntl.flock(pid_file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    def stop(self, grace: float) -> None:
        if grace:
            self._signal(signal.SIGTERM, grace)
        self._signal(signal.SIGKILL, 30)
        if self._child:
            self._child.wait()

    def remove(self) -> None:
        self.stop(grace=0)

    def log(self) -> str:
        return self._log_file.read_text(errors="replace")

    def _signal(self, number: signal.Signals, wait: float) -> None:
        if self.running():
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(self._pid_file.read_text()), number)
        deadline = time.monotonic() + wait
        while self.running() and time.monotonic() < deadline:
            time.sleep(0.02)
