"""The model written out plainly, with dense matrices and brute force, and the verifier of plans."""

import itertools
import math

import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import lgmres

from offramp.engine import Segregation, plan


def transitions(catalogue):
    """M by item number, and which items can leave the harmful ones in one click."""
    model, harm = catalogue.model, catalogue.harm
    entries, leaves = [], np.ones(len(catalogue), bool)
    for u in np.flatnonzero(harm):
        targets = [entry.target for entry in catalogue.served(u)]
        leaves[u] = not targets or model.stop > 0 or min(harm[targets]) < 1
        for v, p in zip(targets, model.probabilities(len(targets)), strict=True):
            entries += [(u, v, p * harm[v] * (1 - model.stop))] if harm[v] else []
    u, v, weights = np.array(entries).reshape(-1, 3).T
    return csr_array((weights, (u.astype(int), v.astype(int))), (len(harm),) * 2), leaves


def reaching(matrix, goals):
    """Which items have a path to one of the goals."""
    found = np.array(goals)
    while (more := (matrix @ found > 0) & ~found).any():
        found |= more
    return found


def true_z(catalogue):
    matrix, leaves = transitions(catalogue)
    free = ~reaching(matrix, ~reaching(matrix, leaves))
    system, ones = eye_array(free.sum()) - matrix[free][:, free], np.ones(free.sum())
    z = np.full(len(catalogue), math.inf)
    if len(ones) <= 1500:
        z[free] = np.linalg.solve(system.toarray(), ones)
    else:
        z[free], _ = lgmres(system, ones, rtol=1e-11, inner_m=60)
        assert np.abs(system @ z[free] - 1).max() < 1e-6
    return np.where(catalogue.harm > 0, z, 0.0)


def true_max(catalogue):
    return true_z(catalogue).max(initial=0.0)


def true_traps(catalogue):
    matrix, leaves = transitions(catalogue)
    stuck = np.flatnonzero(~reaching(matrix, leaves))
    reach = {u: frozenset(breadth_first_order(matrix, u)[0].tolist()) for u in stuck.tolist()}
    return {seen for u, seen in reach.items() if all(u in reach[v] for v in seen)}


def copy_of(catalogue):
    twin = catalogue.upstream_copy()
    twin.set_many_swaps(catalogue.all_swaps())
    return twin


def allowed_rewirings(catalogue):
    """Every (u, v, w) that may be applied now."""
    return [
        (u, v, w)
        for u in range(len(catalogue))
        for v, w in itertools.product(catalogue.choices(u).upstream, catalogue.choices(u).spares)
        if catalogue.refusal(u, v, w) is None
    ]


def after(catalogue, rewiring):
    twin = copy_of(catalogue)
    twin.rewire(*rewiring)
    return true_z(twin)


def list_choices(catalogue, u):
    """For each set of entries that one list can lose within τ, one way to do it."""
    choices, found = catalogue.choices(u), {}
    harmful = [v for v in choices.upstream if catalogue.harm[v] and catalogue.harm[u]]
    for count in range(len(harmful) + 1):
        for removed in itertools.combinations(harmful, count):
            for added in itertools.permutations(choices.spares, count):
                if choices.keeps_tau(swaps := dict(zip(removed, added, strict=True))):
                    found[removed] = swaps
    return list(found.values())


def optimum(catalogue, k=None, objective="max"):
    """The least Z, or Σ z, of any plan of at most k rewirings, by exhaustive search."""
    matrix, leaves = transitions(catalogue)
    rows = np.flatnonzero(catalogue.harm)
    plans = [()]
    for u in rows:
        cuts = [tuple((u, v) for v in swaps) for swaps in list_choices(catalogue, u)]
        plans = [old + new for old in plans for new in cuts if k is None or len(old + new) <= k]
    best, dense = math.inf, matrix.toarray()
    for edges in plans:
        cut, exits = dense.copy(), leaves.copy()
        for u, v in edges:
            cut[u, v], exits[u] = 0, True
        if reaching(cut, exits).all():
            z = np.linalg.solve(np.eye(len(cut)) - cut, np.ones(len(cut)))[rows]
            best = min(best, z.max(initial=0.0) if objective == "max" else z.sum())
    return best


def verified_plan(catalogue, segregation=None, **limits):
    """Plan, and check all that the plan says by replaying it on a copy."""
    twin, kept = copy_of(catalogue), set(catalogue.rewirings())
    before = true_max(twin)
    result = plan(segregation or Segregation(catalogue), **limits)
    for step in result.rewirings:
        source, removed, added = map(twin.ids.find, (step.source, step.removed, step.added))
        twin.rewire(source, removed, added)
        assert twin.served(source)[step.rank - 1].target == added
    for step in result.rewirings:
        assert step.ndcg == pytest.approx(twin.ndcg(twin.ids.find(step.source)))
        assert step.ndcg >= catalogue.model.tau - 1e-9
    assert kept <= set(catalogue.rewirings()) == set(twin.rewirings())
    assert len(result.rewirings) <= (math.inf if limits.get("k") is None else limits["k"])
    reached = true_max(twin)
    assert result.before.max_segregation == pytest.approx(before, rel=2e-6)
    assert result.after.max_segregation == pytest.approx(reached, rel=2e-6)
    assert result.after.error_bound <= 1e-6
    assert result.floor is None or result.floor <= reached * (1 + 1e-9)
    assert (result.shortfall is not None) == (result.budget_met is False)
    return result
