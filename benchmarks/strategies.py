"""Z after 50 rewirings by each strategy, on generated graphs. `smooth` should end lowest."""

from statistics import geometric_mean

from benchmarks.measuring import KINDS, print_header, print_row
from offramp.engine import STRATEGIES, Model, Segregation, plan
from offramp.engine.datasets.generator import Kind, generate

ITEMS, K, SEEDS = 20_000, 50, 5
SLOTS = (5, 10, 20)
TIE = 1e-5
"""Above the error of two certified scores."""


def outcomes(kind: Kind, items: int, slots: int, seed: int, k: int) -> dict[str, float]:
    """Z / Z₀ for each strategy."""
    catalogue, ratios = generate(kind, items, seed=seed, model=Model(slots=slots)), {}
    for strategy in STRATEGIES:
        segregation = Segregation(catalogue.upstream_copy())
        found = plan(segregation, k=k, strategy=strategy, seed=seed, with_floor=False)
        ratios[strategy] = found.after.max_segregation / found.before.max_segregation
    return ratios


def beating_smooth(ratios: dict[str, float]) -> list[str]:
    return [name for name, ratio in ratios.items() if ratio * (1 + TIE) < ratios["smooth"]]


def main() -> None:
    print(f"Z / Z₀ at k = {K}, τ = {Model.tau}, {ITEMS:,} items: geometric mean of {SEEDS} seeds\n")
    print_header("Graph", "Slots", *STRATEGIES, "Seeds where smooth is beaten")
    for kind in KINDS:
        for slots in SLOTS:
            runs = [outcomes(kind, ITEMS, slots, seed, K) for seed in range(SEEDS)]
            means = (f"{geometric_mean(run[name] for run in runs):.3f}" for name in STRATEGIES)
            beaten = [str(seed) for seed, run in enumerate(runs) if beating_smooth(run)]
            print_row([kind, slots, *means, ", ".join(beaten) or "none"])
