"""Running Offramp's command line inside the test's process, and promtool."""

import io
import json
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

from offramp.cli.main import main
from stack.tools import require


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse)


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


def offramp(*arguments, status=0):
    """Run a command, and fail unless it exits with `status` (None for any)."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code or 0
    assert status in (None, code), f"exit status {code}\n{out.getvalue()}\n{err.getvalue()}"
    return Result(code, out.getvalue(), err.getvalue())


def promtool(*arguments, given=None):
    command = [require("promtool", "prometheus"), *arguments]
    done = subprocess.run(command, input=given, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
