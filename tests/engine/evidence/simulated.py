"""Simulated viewers with known settings. The walks share no code with the engine."""

import numpy as np
import polars as pl

from offramp.engine.evidence.experiment import compare_arms
from offramp.engine.evidence.ratios import ViewerSums


def site(size=300, slots=5, seed=0, graded=False):
    """Harm by item, and lists that mostly stay on their own side."""
    rng = np.random.default_rng(seed)
    harm = (np.arange(size) < size // 4) * (rng.uniform(0.5, 1, size) if graded else 1.0)
    same = (harm[:, None] > 0) == (harm > 0)
    keys = rng.exponential(size=(size, size)) / np.where(same, 1 + 4 * (harm > 0), 0.6)
    np.fill_diagonal(keys, np.inf)
    return harm, np.argsort(keys, axis=1)[:, :slots]


def tables(harm, lists):
    size, slots = lists.shape
    edges = {
        "source": np.repeat(np.arange(size), slots),
        "target": lists.ravel(),
        "rank": np.tile(np.arange(1, slots + 1), size),
    }
    return pl.DataFrame({"id": np.arange(size), "label": harm}), pl.DataFrame(edges)


def walk(harm, lists, weights, lean, length, visits, *, starts=None, search=0.0, seed=0):
    """A log in which a viewer has two visits. `search` is the share of moves that start anew."""
    rng, size = np.random.default_rng(seed), len(harm)
    appeal = np.asarray(weights) * (1 + (lean - 1) * harm[lists])
    steps = np.cumsum(appeal / appeal.sum(axis=1, keepdims=True), axis=1)[:, :-1]
    visit, item, rows = np.arange(visits), rng.choice(size, visits, p=starts), []
    while len(visit):
        rows.append(pl.DataFrame({"session": visit, "item": item}).with_columns(step=len(rows)))
        going = rng.random(len(visit)) >= 1 / length
        visit, item = visit[going], item[going]
        clicked = lists[item, (rng.random((len(item), 1)) > steps[item]).sum(axis=1)]
        found = rng.choice(size, len(item), p=starts)
        item = np.where(rng.random(len(item)) < search, found, clicked)
    return pl.concat(rows).with_columns(viewer=pl.col("session") // 2)


def daily_trials(rng, viewers, share, effect=0.0, days=30):
    """Yield the result of one trial after each day.

    Viewers differ widely in how often they come, how long they stay and how much of what they see
    is harmful: the most affected 1 % see about 40 % of the harm. `effect` scales each one's harm.
    """
    rate, length = rng.gamma(0.6, 1.0, viewers), rng.lognormal(1.8, 0.8, viewers)
    taste, arrival = rng.beta(0.15, 2.0, viewers), rng.integers(-days // 2, days, viewers)
    held = rng.random(viewers) < share
    taste = np.where(held, taste, taste * (1 + effect))
    visits = rng.poisson(rate * (np.arange(days)[:, None] >= arrival))
    views = visits + rng.poisson(visits * length)
    harm = rng.binomial(views, taste)
    long_runs = rng.binomial(harm // 5, 0.5)
    daily = {"visits": visits, "views": views, "harm": harm, "long_runs": long_runs}
    totals = {name: values.cumsum(axis=0, dtype=float) for name, values in daily.items()}
    for day in range(days):
        columns = {name: values[day] for name, values in totals.items()}
        columns |= {"viewers": np.ones(viewers), "unlabelled": np.zeros(viewers)}
        arms = ViewerSums(), ViewerSums(), ViewerSums()
        for sums, members in zip(arms[:2], (held, ~held), strict=True):
            sums.add(columns, members & (columns["visits"] > 0))
        yield compare_arms(arms, share)


def misses(effect, truth):
    """Whether an interval leaves out the true change."""
    low, high = effect.low, effect.high
    return (low is not None and truth < low) or (high is not None and truth > high)
