"""How soon drift alerts catch a rise of 30 %, and how often steady noise sets them off.

Seeded series of Z go through the worker's own `AlertMonitor`, with the default settings. So do
whole replays of everyday events, where the noise is whatever the graph makes of them.
"""

import math
from collections.abc import Callable, Iterable
from itertools import islice
from statistics import median

import msgspec
import numpy as np
from scipy.signal import lfilter

from benchmarks.measuring import KINDS, print_header, print_row
from offramp.connector.graph import Graph
from offramp.connector.store.records import Reading
from offramp.engine.arrays import Floats
from offramp.engine.datasets.generator import Kind, generate
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.model import Model
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.config.alerts import AlertSettings
from offramp.worker.config.settings import GraphSettings
from offramp.worker.monitoring.alerts.monitor import AlertMonitor
from offramp.worker.simulation.backtest import backtest
from offramp.worker.simulation.churn import churn

LEVEL, BUDGET, RISE = 100.0, 1_000.0, 1.3
STEADY, WARM_UP, CLIMB, AFTER = 10_000, 500, 2_000, 200
"""In batches."""
SEEDS = 10

Noise = Callable[[np.random.Generator, int], Floats]


def _wandering(sigma: float, memory: float) -> Noise:
    """AR(1): each batch keeps `memory` of the deviation before it."""
    gain = sigma * math.sqrt(1 - memory**2)
    return lambda rng, n: np.asarray(lfilter([gain], [1, -memory], rng.normal(size=n)), np.float64)


NOISES: dict[str, Noise] = {
    "independent, 2 %": _wandering(0.02, 0),
    "independent, 5 %": _wandering(0.05, 0),
    "independent, 10 %": _wandering(0.10, 0),
    "heavy tails, 5 %": lambda rng, n: 0.05 / math.sqrt(3) * rng.standard_t(3, n),
    "memory 0.9, 5 %": _wandering(0.05, 0.9),
    "memory 0.99, 3 %": _wandering(0.03, 0.99),
    "memory 0.99, 5 %": _wandering(0.05, 0.99),
}
"""Added to ln Z, with this standard deviation."""

SHAPES: dict[str, Floats] = {
    "steady": np.ones(STEADY),
    "jump": np.repeat([1, RISE], [WARM_UP, AFTER]),
    "climb": np.interp(np.arange(WARM_UP + CLIMB + AFTER), [WARM_UP, WARM_UP + CLIMB], [1, RISE]),
}


def series(shape: str, noise: str, seed: int) -> Floats:
    course = SHAPES[shape]
    return LEVEL * course * np.exp(NOISES[noise](np.random.default_rng(seed), len(course)))


def fired(values: Iterable[float], seconds: float = 1.0, idle: int = 0) -> list[tuple[int, str]]:
    """The batch and kind of each alert, with batches `seconds` apart and idle cycles between."""
    graph = Graph(Catalogue(Model()))
    segregation, watch = Segregation(graph.catalogue), AlertMonitor(AlertSettings(), "drift")
    alerts = []
    for batch, z in enumerate(map(float, values)):
        for cycle in range(idle + 1):
            reading = Reading(
                at=(batch + cycle / (idle + 1)) * seconds,
                max_segregation=z,
                peak=z,
                budget=BUDGET,
                active_rewirings=0,
                events=int(cycle == 0),
            )
            raised = watch.observe(reading, segregation, graph)
            alerts += [(batch, alert.kind) for alert in raised if alert.status == "firing"]
    return alerts


def delay(shape: str, noise: str, seed: int) -> int | None:
    """Batches from the start of the rise up to and including the one that fires."""
    batches = (batch for batch, _ in fired(series(shape, noise, seed)) if batch >= WARM_UP)
    return next((batch - WARM_UP + 1 for batch in batches), None)


def _delays(shape: str, noise: str) -> list[str]:
    caught = [found for seed in range(SEEDS) if (found := delay(shape, noise, seed))]
    spread = f"{median(caught):,.0f} ({max(caught):,})" if caught else "-"
    return [f"{len(caught)} of {SEEDS}", spread]


def _replayed(kind: Kind, items: int = 2_000, batch: int = 3) -> list[object]:
    catalogue, readings = generate(kind, items), list[Reading]()
    events = enumerate(map(msgspec.json.encode, islice(churn(catalogue), STEADY * batch)))
    settings = GraphSettings.model_validate({"mode": "observe"})
    result = backtest(Graph(catalogue), events, settings, batch=batch, progress=readings.append)
    z = [reading.max_segregation for reading in readings]
    alerts = sum(a.status == "firing" and a.kind.startswith("drift") for a in result.alerts)
    stream = f"{kind}, {items:,} items, {batch} events a batch"
    return [stream, f"{min(z):.0f} to {max(z):.0f}", alerts]


def main() -> None:
    print(f"Delays in batches: the median (and the longest). The climb takes {CLIMB:,} batches.\n")
    columns = "Noise", "Jumps caught", "Delay", "Climbs caught", "Delay"
    print_header(*columns, f"False alerts in {STEADY:,} batches: mean (most)")
    for noise in NOISES:
        false = [len(fired(series("steady", noise, seed))) for seed in range(SEEDS)]
        delays = *_delays("jump", noise), *_delays("climb", noise)
        print_row([noise, *delays, f"{np.mean(false):.2f} ({max(false)})"])
    print()
    print_header(f"Replay of {STEADY:,} steady batches", "Z", "Drift alerts")
    for kind in KINDS:
        print_row(_replayed(kind))
