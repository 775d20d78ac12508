"""How often `experiment` errs in simulated trials that are looked at after each of 30 days."""

from importlib import import_module

import numpy as np

from benchmarks.measuring import print_header, print_row

simulated = import_module("tests.engine.evidence.simulated")  # The tests are not typed.
CASES = (
    (2000, 0.5, 0.0),
    (4000, 0.1, 0.0),
    (4000, 0.02, 0.0),
    (4000, 0.5, -0.5),
    (4000, 0.1, -0.95),
)
"""Viewers, the holdout's share, and the true change of harm."""


def main(trials: int = 1000, cases: tuple[tuple[int, float, float], ...] = CASES) -> None:
    print(f"Shares of {trials:,} trials in which this ever happened.\n")
    print_header(
        "Viewers",
        "Holdout",
        "True change",
        "Exposure's interval missed it",
        "A fixed-sample one would have",
        "Any unchanged figure showed an effect",
        "Called biased",
        "Less harm was stated",
    )
    for viewers, share, truth in cases:
        rng, counts = np.random.default_rng(0), np.zeros(5)
        for _ in range(trials):
            looks = list(simulated.daily_trials(rng, viewers, share, truth))
            harms = [look.effects["exposure"] for look in looks if look.balanced]
            unchanged = [
                effect
                for look in looks
                for name, effect in look.effects.items()
                if not truth or name in ("views", "visits")
            ]
            counts += [
                any(simulated.misses(harm, truth) for harm in harms),
                any(simulated.misses(h.fixed_sample, truth) for h in harms if h.fixed_sample),
                any(effect.direction for effect in unchanged),
                any(look.bias for look in looks),
                any(harm.direction < 0 for harm in harms),
            ]
        shares = (f"{100 * count / trials:.1f} %" for count in counts)
        print_row([f"{viewers:,}", share, f"{100 * truth:.0f} %", *shares])
