"""What an escape of 3 gains for viewers on the headlines graph, also where labels are missing."""

from statistics import median

import numpy as np

from benchmarks.headlines import read, shared
from benchmarks.measuring import print_header, print_row
from offramp.engine import Catalogue, Segregation, plan
from offramp.engine.analysis.review import review
from offramp.engine.scoring.exits import return_chances

BUDGET = 100
SEEDS = range(10)


def gains() -> None:
    """Z and exposure are the independent checker's."""
    checker = shared.checker()
    harmful, ranking = checker.load(shared.ITEMS, shared.EDGES)
    before = checker.exposure(harmful, ranking, checker.apply_plan(harmful, ranking, 10, 0.9, []))
    titles = "Z at escape 1", "Z at escape 3", "Next click from an added spare is harmful"
    print_header(f"Plan for Z ≤ {BUDGET}", "Rewirings", *titles, "Exposure")
    for strategy, escape in ("greedy", 1), ("smooth", 1), ("smooth", 3):
        catalogue = read(10, escape)
        found = plan(Segregation(catalogue), budget=BUDGET, strategy=strategy, with_floor=False)
        served = checker.apply_plan(harmful, ranking, 10, 0.9, found.as_json()["rewirings"])
        added = np.array([rewiring.added for rewiring in catalogue.rewirings()], np.int32)
        print_row(
            [
                f"`{strategy}`, escape {escape}",
                len(added),
                *(f"{checker.max_segregation(harmful, served, m):.1f}" for m in (1, 3)),
                f"{return_chances(catalogue, added).mean():.0%}",
                f"{checker.exposure(harmful, ranking, served) / before - 1:+.1%}",
            ]
        )


def with_hidden_labels(truth: Catalogue, share: float, seed: int) -> tuple[Catalogue, set[str]]:
    """A copy in which a share of the harmful items is labelled neutral, and their ids."""
    harmful, catalogue = np.flatnonzero(truth.harm), truth.upstream_copy()
    hidden = np.random.default_rng(seed).choice(harmful, int(share * len(harmful)), replace=False)
    for item in hidden.tolist():
        catalogue.set_label(item, 0.0)
    return catalogue, {catalogue.ids[item] for item in hidden.tolist()}


def true_over_stated(truth: Catalogue, share: float, seed: int) -> float:
    """Plan with labels hidden, and score the lists that are then served with all labels."""
    catalogue, _ = with_hidden_labels(truth, share, seed)
    found = plan(Segregation(catalogue), budget=BUDGET, with_floor=False, assess=False)
    served = truth.upstream_copy()
    for source in catalogue.all_swaps():
        targets = [entry.target for entry in catalogue.served(source)]
        served.set_ranking(source, targets, [1.0] * len(targets))
    return Segregation(served).max / found.after.max_segregation


def hidden_in_review(truth: Catalogue, share: float, seed: int) -> int:
    catalogue, hidden = with_hidden_labels(truth, share, seed)
    return sum(suspect.id in hidden for suspect in review(Segregation(catalogue), 100))


def missed_labels() -> None:
    plain, strict, long_lists = read(10), read(10, 3), read(20)
    titles = (f"True Z over stated Z, escape {escape}" for escape in (1, 3))
    print_header("Labels hidden", *titles, "Hidden items among the first 100 of `review`")
    for share in 0.01, 0.05:
        cells = [f"{share:.0%}"]
        for truth in plain, strict:
            ratios = [true_over_stated(truth, share, seed) for seed in SEEDS]
            cells.append(f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
        counts = [hidden_in_review(long_lists, share, seed) for seed in SEEDS]
        print_row([*cells, f"{median(counts):g} ({min(counts)} to {max(counts)})"])


def main() -> None:
    if not shared.PRESENT:
        return print(f"Skipped: {shared.ABSENT}.")
    gains()
    print()
    return missed_labels()
