import subprocess
import sys

import pytest

from offramp.cli import main
from tests.commands import offramp

LIMITED = """
import resource, sys
from offramp.cli import main

def app(*_, **__):
    import polars as pl
    {}

main._parser = lambda: app
resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))
main.main()
"""


def limited(code):
    command = [sys.executable, "-c", LIMITED.format(code)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_an_abort_of_polars_is_explained_and_any_other_status_is_passed_on():
    done = limited("pl.int_range(2**31 - 1, eager=True)")
    assert done.returncode == 1 and "limit of 8,590 MB" in done.stderr, done.stderr
    assert limited("sys.exit(3)").returncode == 3


def test_a_failed_allocation_in_python_is_no_traceback(monkeypatch):
    monkeypatch.setattr(main, "_parser", lambda: lambda *_, **__: bytearray(2**60))
    assert "Memory ran out" in offramp("score", status=1).err
