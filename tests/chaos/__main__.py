"""Run two workers under load on servers of their own, and break things: `make chaos`."""

import argparse
import contextlib
import functools
import json
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import stack
from offramp.worker.monitoring import logs
from tests.chaos.faults import MIX
from tests.chaos.race import race
from tests.chaos.trial import trial
from tests.live import Site

parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
parser.add_argument("--faults", type=int, default=200)
parser.add_argument("--items", type=int, default=1000)
parser.add_argument("--escape", type=int, default=1)
parser.add_argument("--reorder", action="store_true", help="reorder lists, and run a re-ranker")
parser.add_argument(
    "--mix",
    type=int,
    nargs=len(MIX),
    default=list(MIX.values()),
    metavar=tuple(fault.__name__.upper() for fault in MIX),
    help="the proportions of the faults",
)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument(
    "--race", type=float, metavar="SECONDS", help="instead, race readers against a busy writer"
)
options = vars(parser.parse_args())

# A shell that points at production must not steer the workers.
for name in [name for name in os.environ if name.upper().startswith("OFFRAMP_")]:
    del os.environ[name]
signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that no worker is left behind.
logs.configure("text")
say = functools.partial(print, file=sys.stderr, flush=True)
folder = Path(tempfile.mkdtemp(prefix="offramp-chaos-"))
say(f"The workers' logs are in {folder}, and stay there if the run fails.")
with (
    stack.neo4j_server(folder / "neo4j") as neo4j,
    stack.kafka_server(folder / "kafka") as kafka,
    contextlib.closing(Site(neo4j, kafka, partitions=3)) as site,
):
    seconds = options.pop("race")
    figures = race(site, seconds) if seconds else trial(site, folder, say=say, **options)
    print(json.dumps(figures, indent=2))
shutil.rmtree(folder)
