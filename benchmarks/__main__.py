"""`python -m benchmarks [NAME…]` runs each benchmarks/NAME.py that has a `main`, by default all."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from benchmarks.measuring import machine

FOLDER = Path(__file__).parent


def names() -> list[str]:
    files = sorted(FOLDER.glob("[a-z]*.py"))
    return [file.stem for file in files if re.search(r"^def main\(", file.read_text("utf-8"), re.M)]


def run() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Run benchmarks.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known := names()))
    wanted = parser.parse_args().names or known
    if unknown := [name for name in wanted if name not in known]:
        parser.error(f"There is no benchmark {unknown[0]!r}. Choose from {', '.join(known)}.")
    print(machine())
    failed = []
    for name in wanted:
        print(f"\n## {name}\n", flush=True)
        # A process each, so that none inherits another's memory and a failure stops only one.
        code = f"from benchmarks.{name} import main; main()"
        if subprocess.run([sys.executable, "-c", code], cwd=FOLDER.parent, check=False).returncode:
            failed.append(name)
    if failed:
        print(f"\nFailed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(run())
