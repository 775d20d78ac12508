"""Why a closed trap cannot be opened."""

import math

import numpy as np

from offramp.engine.arrays import Items, Mask
from offramp.engine.graph.blockers import rules_sentence
from offramp.engine.graph.options import RewiringOptions
from offramp.engine.results import Trap
from offramp.engine.scoring.transitions import TransitionMatrix

NAMED_MEMBERS = 10


def described_trap(transitions: TransitionMatrix, members: Items) -> Trap:
    """A trap for people, given its items."""
    names = transitions.catalogue.ids.names(members[:NAMED_MEMBERS])
    return Trap(size=len(members), items=names, missing=obstacle(transitions, members))


def obstacle(transitions: TransitionMatrix, members: Items) -> str | None:
    """What is missing and what would help, or None if a rewiring leads out of these items."""
    catalogue = transitions.catalogue
    missing = _missing(transitions, members)
    rules = missing and rules_sentence(catalogue, members[catalogue.harm[members] > 0])
    return f"{missing}.{rules.removesuffix('.')}" if rules else missing


def _missing(transitions: TransitionMatrix, members: Items) -> str | None:
    catalogue, differ = transitions.catalogue, transitions.spares_differ
    harmful = members[catalogue.harm[members] > 0]
    options = RewiringOptions.of(catalogue, harmful, many_spares=differ)
    if not options.spare_counts.any():
        return "no member has a spare; rank a neutral item after the served slots of one"
    if not (options.free.any(axis=1) & (options.spare_counts > 0)).any():
        return (
            "the lists that have a spare are protected or may not move; free one of their entries"
        )
    away = np.arange(options.spares.shape[1]) < options.spare_counts[:, None]
    if differ:
        away &= ~_only_back(transitions, harmful)[
            transitions.exits(transitions.rows[harmful], options.spares)
        ]
    # Spares come most relevant first, so the first that leads away costs least.
    best = np.take_along_axis(options.spare_scores, away.argmax(axis=1)[:, None], axis=1)
    possible = options.free & away.any(axis=1, keepdims=True)
    if not possible.any():
        return "every spare leads straight back; rank a neutral item that recommends neutral ones"
    losses = np.where(possible, options.discounts * (options.scores - best), np.inf).min(axis=1)
    if (losses <= options.slack(catalogue.model.tau))[np.isfinite(losses)].any():
        return None
    lists = np.isfinite(losses)
    ndcg = 1 - (losses + options.lost)[lists] / options.ideal[lists]
    tau = max(math.floor(1000 * ndcg.max()) / 1000, 0.0)
    return f"no spare is relevant enough; lower τ to {tau:g} or rank a closer neutral item"


def _only_back(transitions: TransitionMatrix, harmful: Items) -> Mask:
    """The states from which every walk comes to one of these harmful items before it is out."""
    back, walk = np.zeros(len(transitions.items), bool), transitions.walk
    back[transitions.rows[harmful]] = True
    for trap in transitions.traps:
        back[trap] = back[trap].any()
    rows = np.flatnonzero(transitions.trapped & (transitions.runs > 0) & (walk.leaks == 0))
    for _ in range(transitions.escape - 1):
        back[rows] = (back[walk.columns[rows]] | (walk.weights[rows] == 0)).all(axis=1)
    return back
