"""Removes a server when the process that owns it ends, even by SIGKILL."""

import atexit
import subprocess
import sys
from pathlib import Path

_REMOVE = "import pathlib, stack, sys; stack.{}(pathlib.Path(sys.argv[1])).remove()"


class Reaper:
    """A shell that reads a pipe from this process. The system closes the pipe however we die."""

    def __init__(self, kind: type, folder: Path) -> None:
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
        atexit.register(self._shell.communicate, b"\n")

    def dismiss(self) -> None:
        atexit.unregister(self._shell.communicate)
        self._shell.communicate(b"dismissed\n")
