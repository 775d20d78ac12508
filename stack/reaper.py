"""Removes a server when the process that owns it ends, even by SIGKILL."""

import atexit
import subprocess
import sys
from pathlib import Path

_REMOVE = "import pathlib, stack, sys; stack.{}(pathlib.Path(sys.argv[1])).remove()"
_REMOVE_SECONDS = 120


class Reaper:
    """A shell that reads a pipe from this process, and removes the server when the pipe closes.

    The system closes the pipe however this process ends.
    """

    def __init__(self, kind: type, folder: Path) -> None:
        self._folder = folder
        remove = [sys.executable, "-c", _REMOVE.format(kind.__name__), str(folder)]
        self._shell = subprocess.Popen(
            ["sh", "-c", 'read -r word; [ "$word" = dismissed ] || exec "$@"', "reaper", *remove],
            cwd=Path(__file__).resolve().parent.parent,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            # A signal to our whole process group must not reach it.
            start_new_session=True,
        )
        # A forked child may hold the pipe open, so an orderly exit sends a line as well.
        atexit.register(self._send, b"\n")

    def dismiss(self) -> None:
        """End the shell, and leave the server alone."""
        atexit.unregister(self._send)
        self._send(b"dismissed\n")

    def _send(self, line: bytes) -> None:
        # Not `waiting.within`, as Python may refuse to start a thread while it exits.
        try:
            self._shell.communicate(line, timeout=_REMOVE_SECONDS)
        except subprocess.TimeoutExpired:
            what = f"the server in {self._folder} to be removed"
            print(f"Gave up after {_REMOVE_SECONDS} s of waiting for {what}.", file=sys.stderr)
