"""Merging a block's items into lumps, which stand for them in a small model of the whole graph.

A lump is an item whose list is the mean of its members' lists, weighted by how often walks from the
worst items visit each. That is aggregation as in multigrid, so the model answers a rewiring much as
the graph does. The mean list is too long, so a sample takes its place. The sample leaves the same
chance to leave and leads to the same mean z, so the model starts from the true scores.
"""

import numpy as np
import polars as pl

from offramp.engine.arrays import Floats, Offsets

EXIT, UNLABELLED_EXIT = -1, -2
"""The nodes that stand for every neutral item at which a walk ends."""
CLOSED, DEAD_END = -3, -4
"""Two nodes for the closed traps. To an item that is clear of them, all that can reach one is
CLOSED, so that it stays clear. To any other item, their members are the DEAD_END."""
_DRAWS = {True: 7, False: 2}
"""How many harmful and neutral entries a lump's list has, beside one correction for each."""
WIDTH = sum(_DRAWS.values()) + len(_DRAWS) + 1


def lumps_by_value(values: Floats, weights: Floats, count: int) -> Offsets:
    """Number at most `count` ranges of the values, none with many members or much of the weight."""
    order = np.argsort(values, kind="stable")
    shares = (weights[order] / weights.sum() + 1 / max(len(order), 1)) / 2
    lumps = np.empty(len(order), np.int64)
    lumps[order] = np.minimum((np.cumsum(shares) - shares / 2) * count, count - 1)
    return lumps


def short_lists(links: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """A list of at most WIDTH entries for each lump, as `node`, `target` and `clicks`.

    `links` has a row for each click of a member that does not end the walk: the lump as `node`,
    the `target` node, whether that is `harmful`, the chance `clicks` that a visit to the lump makes
    this click, and the z that it leads to, `truly` and `modelled`. Where a list's chances sum to
    less than 1, the rest ends the walk.
    """
    parts = [
        _sample(links.filter(pl.col("harmful") == harmful, pl.col("clicks") > 0), draws, rng)
        for harmful, draws in _DRAWS.items()
    ]
    merged = pl.concat(parts).group_by("node", "target", maintain_order=True).sum()
    return merged.filter(pl.col("clicks") > 0)


def _sample(links: pl.DataFrame, draws: int, rng: np.random.Generator) -> pl.DataFrame:
    """Draw systematically in the order of z, and move weight to an extreme to get the true mean."""
    links = links.sort("node", "modelled", "target", maintain_order=True)
    nodes, targets, clicks, truly, z = (
        links[name].to_numpy() for name in ("node", "target", "clicks", "truly", "modelled")
    )
    lumps, first, group, sizes = np.unique(nodes, True, True, True)
    last, mass = first + sizes - 1, np.bincount(group, clicks)
    wanted = np.bincount(group, clicks * truly) / mass
    points = (np.arange(draws) + rng.random((len(lumps), 1))) / draws
    drawn = np.searchsorted(
        np.cumsum(clicks / mass[group]), np.arange(len(lumps))[:, None] + points
    )
    drawn = drawn.clip(first[:, None], last[:, None])
    got = z[drawn].mean(axis=1)
    extreme = np.where(wanted > got, last, first)
    gap = z[extreme] - got
    moved = np.divide(wanted - got, gap, out=np.zeros(len(gap)), where=gap != 0).clip(0, 1)
    # Where even the lowest entry is too high, some walks end. So no lumps form a false trap.
    got += moved * gap
    mass = mass * np.divide(wanted, got, out=np.ones(len(got)), where=got > wanted)
    shares = np.column_stack([np.repeat((1 - moved)[:, None] / draws, draws, axis=1), moved])
    return pl.DataFrame(
        {
            "node": np.repeat(lumps, draws + 1),
            "target": targets[np.column_stack([drawn, extreme]).ravel()],
            "clicks": (shares * mass[:, None]).ravel(),
        }
    )
