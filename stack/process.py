"""A server as a Java process, which any later Python process can find again by its folder."""

import contextlib
import fcntl
import os
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path

from stack.errors import StackTimeout
from stack.waiting import lock, until, within

KILL_SECONDS = 30
"""How long a process may take to vanish after SIGKILL."""


def jvm_flags(heap: str | None) -> list[str]:
    """JVM flags tuned for throughput if a heap size is given, and else for a quick start."""
    common = ["-XX:+ExitOnOutOfMemoryError", "-XX:-UsePerfData", "-Djava.net.preferIPv4Stack=true"]
    if heap:
        return [*common, f"-Xmx{heap}", "-XX:+UseParallelGC"]
    # A short-lived server spends most of its time on loading classes and on compiling them.
    return [
        *common,
        *("-Xms1g", "-Xmx2g", "-XX:MetaspaceSize=256m", "-XX:+UseSerialGC"),
        *("-XX:TieredStopAtLevel=1", "-XX:ReservedCodeCacheSize=240m"),
        *("-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"),
    ]


class JavaProcess:
    """The process inherits a lock on its pid file, and holds it for exactly as long as it lives.

    So a pid that the system has since given to another program is never signalled.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._name = f"the server in {folder}"
        self._pid_file = folder / "pid"
        self._log_file = folder / "server.log"
        self._child: subprocess.Popen[bytes] | None = None

    def launch(self, command: Sequence[str], *, detached: bool) -> None:
        with self._pid_file.open("w") as pid_file, self._log_file.open("ab") as log:
            lock(KILL_SECONDS, f"an earlier run of {self._name} to end", pid_file)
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
        """Ask the process to end, and kill it if it has not after `grace` seconds."""
        if grace:
            with contextlib.suppress(StackTimeout):
                self._signal(signal.SIGTERM, grace)
        self._signal(signal.SIGKILL, KILL_SECONDS)
        if self._child:
            within(KILL_SECONDS, f"{self._name} to exit", self._child.wait)

    def remove(self) -> None:
        self.stop(grace=0)

    def log(self) -> str:
        return self._log_file.read_text(errors="replace")

    def _signal(self, number: signal.Signals, seconds: float) -> None:
        if self.running():
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(self._pid_file.read_text()), number)
            until(seconds, f"{self._name} to end on {number.name}", lambda: not self.running())
