"""How often each planner finds the optimum of a tiny graph, and how near the floor is to it."""

import math
from importlib import import_module

from benchmarks.measuring import print_header, print_row
from offramp.engine import Segregation, floor, plan

GRAPHS = 100
# By name, as the tests are not typed.
random_graph = import_module("tests.engine.graphs").random_graph
optimum = import_module("tests.engine.oracle").optimum


def main() -> None:
    print_header("k", "Graphs", "`smooth` finds the optimum", "`greedy` finds it")
    for k in (1, 2, 3, 4):
        counted, found = 0, {"smooth": 0, "greedy": 0}
        for seed in range(1000, 1000 + GRAPHS):
            if (best := optimum(random_graph(seed), k)) == math.inf:
                continue
            counted += 1
            for strategy in found:
                result = plan(Segregation(random_graph(seed)), k=k, strategy=strategy)
                found[strategy] += result.after.max_segregation <= best * (1 + 1e-6)
        print_row([k, counted, *found.values()])
    catalogues = [random_graph(seed, items=8) for seed in range(1000, 1000 + GRAPHS)]
    pairs = [(floor(Segregation(catalogue)), optimum(catalogue)) for catalogue in catalogues]
    ratios = [least / best for least, best in pairs if 0 < best < math.inf]
    print(f"\nFloor / optimum on {len(ratios)} graphs: {min(ratios):.6f} to {max(ratios):.6f}")
