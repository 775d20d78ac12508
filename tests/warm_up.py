"""Compile the Numba kernels into their cache on disk. `make test` runs this before the tests.

In a new checkout every test process, and every worker that a test starts, would otherwise compile
the same kernels at the same time. Tests that wait for a worker would be waiting for the compiler.
"""

import os
import sys
import tempfile
from pathlib import Path

from offramp.engine.linalg.compiled import always_compile
from offramp.engine.warm_up import warm_up
from tests.commands import offramp

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"


def main():
    print("Compiling the numeric kernels, which takes a minute the first time", file=sys.stderr)
    for name in [name for name in os.environ if name.upper().startswith("OFFRAMP_")]:
        del os.environ[name]
    always_compile()
    warm_up()
    files = EXAMPLES / "items.csv", EXAMPLES / "edges.csv"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        offramp("compare", *files, "-k", 2, status=None)


if __name__ == "__main__":
    main()
