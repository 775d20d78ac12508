"""What it costs to keep z certified as a graph of 100,000 items changes, and to answer a breach."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from benchmarks.measuring import (
    KINDS,
    in_own_process,
    print_header,
    print_row,
    timed,
    unit,
    warm_up,
)
from offramp.engine import Catalogue, Segregation, give_back, plan
from offramp.engine.datasets.generator import Kind, generate

ITEMS = 100_000


def change_lists(catalogue: Catalogue, items: list[int], rng: np.random.Generator) -> None:
    """Shuffle each served list, and put a random item in place of one entry."""
    slots = catalogue.model.slots
    for item in items:
        targets, scores = catalogue.rankings.get(item)
        head = rng.permutation(targets[:slots])
        head[rng.integers(slots)] = rng.integers(len(catalogue))
        catalogue.set_ranking(item, [*head.tolist(), *targets[slots:].tolist()], scores.tolist())


def flip_label(catalogue: Catalogue, rng: np.random.Generator) -> None:
    item = int(rng.integers(len(catalogue)))
    catalogue.set_label(item, 1 - catalogue.harm[item])


def costs(kind: Kind) -> dict[str, str]:
    warm_up()
    rng, start = np.random.default_rng(0), generate(kind, ITEMS)
    harmful, neutral = np.flatnonzero(start.harm), np.flatnonzero(start.harm == 0)

    def cost(work: Callable[[Segregation], object], times: int, segregation: Segregation) -> str:
        seconds, solves, cpu = unit(start).cpu, segregation.solves, 0.0
        for _ in range(times):
            cpu += timed(partial(work, segregation))[1].cpu + timed(segregation.refresh)[1].cpu
            assert segregation.error_bound <= 1e-6
        cpu, each = cpu / times, (segregation.solves - solves) / times
        return f"{cpu / seconds:.3f} ({1000 * cpu:.1f} ms, {each:.1f} solves)"

    def lists(among: NDArray[np.intp], count: int, segregation: Segregation) -> None:
        change_lists(segregation.catalogue, rng.choice(among, count).tolist(), rng)

    def fresh() -> Segregation:
        return Segregation(start.upstream_copy())

    tight = fresh()
    budget = plan(tight, k=500, with_floor=False, assess=False).after.max_segregation
    return {
        "One harmful list": cost(partial(lists, harmful, 1), 200, fresh()),
        "1,000 harmful lists": cost(partial(lists, harmful, 1000), 5, fresh()),
        "One neutral list": cost(partial(lists, neutral, 1), 200, fresh()),
        "One label": cost(lambda s: flip_label(s.catalogue, rng), 50, fresh()),
        "A plan that lowers Z by 5 %": cost(
            lambda s: plan(s, budget=0.95 * s.max, with_floor=False, assess=False), 10, fresh()
        ),
        "`give_back` with 500 needed rewirings": cost(lambda s: give_back(s, budget), 5, tight),
    }


def main() -> None:
    columns = [in_own_process(costs, kind) for kind in KINDS]
    print_header("Mean CPU time in units", *KINDS)
    for title in columns[0]:
        print_row([title, *(column[title] for column in columns)])
