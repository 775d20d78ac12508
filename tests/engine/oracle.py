"""The model written out plainly, with dense matrices and brute force, and the verifier of plans."""

import itertools
import math

import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import lgmres, spsolve

from offramp.engine import Segregation, plan


def transitions(catalogue, swaps=None):
    """M, and which states can end the walk in one click.

    State `run * len(catalogue) + item` is an item that was the last of `run` neutral ones in a row,
    so the first states are the items as harmful ones. `swaps` stands in for the rewirings.
    """
    model, harm, size = catalogue.model, catalogue.harm.tolist(), len(catalogue)
    entries, leaves = [], np.ones(size * model.escape, bool)
    for run, u in itertools.product(range(model.escape), range(size)):
        if harm[u] == (1 if run else 0):
            continue
        made = catalogue.swaps(u) if swaps is None else swaps.get(u, {})
        targets = [made.get(v, v) for v in catalogue.choices(u).upstream]
        state, last = run * size + u, run + 1 == model.escape
        out = not targets or model.stop > 0
        for v, p in zip(targets, click_chances(catalogue, u, targets), strict=True):
            out |= p > 0 and last and harm[v] < 1
            moves = [(v, harm[v]), ((run + 1) * size + v, 0 if last else 1 - harm[v])]
            entries += [
                (state, to, p * share * (1 - model.stop)) for to, share in moves if p * share
            ]
        leaves[state] = out
    u, v, weights = np.array(entries).reshape(-1, 3).T
    return csr_array((weights, (u.astype(int), v.astype(int))), (len(leaves),) * 2), leaves


def click_chances(catalogue, u, served):
    lean, places = catalogue.model.lean, place_chances(catalogue, u, len(served))
    if lean == 1:
        return places
    weights = [
        p * (1 + (lean - 1) * catalogue.harm[v]) for p, v in zip(places, served, strict=True)
    ]
    return [weight / sum(weights) for weight in weights]


def place_chances(catalogue, u, length):
    if (
        catalogue.model.clicks == "measured"
        and (clicks := catalogue.rankings.clicks_of(u)) is not None
    ):
        upstream = catalogue.choices(u).upstream
        measured = dict(zip(catalogue.rankings.get(u)[0].tolist(), clicks, strict=True))
        if (total := sum(measured[v] for v in upstream)) > 0:
            return [measured[v] / total for v in upstream]
    return catalogue.model.probabilities(length)


def reaching(matrix, goals):
    """Which items have a path to one of the goals."""
    found = np.array(goals)
    while (more := (matrix @ found > 0) & ~found).any():
        found |= more
    return found


def true_z(catalogue, swaps=None):
    matrix, leaves = transitions(catalogue, swaps)
    dense = len(leaves) <= 200
    matrix = matrix.toarray() if dense else matrix
    free = ~reaching(matrix, ~reaching(matrix, leaves))
    moves = matrix[free][:, free]
    counted = (np.arange(len(free)) < len(catalogue))[free].astype(float)
    z = np.full(len(free), math.inf)
    if dense:
        z[free] = np.linalg.solve(np.eye(len(counted)) - moves, counted)
    elif len(counted) <= 1500:
        z[free] = spsolve((eye_array(len(counted)) - moves).tocsc(), counted)
    else:
        system = eye_array(len(counted)) - moves
        z[free], _ = lgmres(system, counted, rtol=1e-11, inner_m=60)
        assert np.abs(system @ z[free] - counted).max() < 1e-6
    return np.where(catalogue.harm > 0, z[: len(catalogue)], 0.0)


def true_max(catalogue):
    return true_z(catalogue).max(initial=0.0)


def true_visit(catalogue, swaps=None):
    """Each item's exposure, the exposure of all visits, and the relevance that they lose."""
    size, stay = len(catalogue), 1 - 1 / catalogue.model.visit_length
    clicks, losses = np.zeros((size, size)), np.zeros(size)
    for u in range(size):
        made = catalogue.swaps(u) if swaps is None else swaps.get(u, {})
        targets = [made.get(v, v) for v in catalogue.choices(u).upstream]
        clicks[u, targets] = click_chances(catalogue, u, targets)
        losses[u] = 1 - catalogue.choices(u).ndcg(made) if made else 0
    traffic = np.ones(size) if catalogue.traffic is None else catalogue.traffic
    rankings = [catalogue.rankings.get(u)[0].tolist() for u in range(size)]
    named = {v for ranking in rankings for v in ranking}
    in_graph = [
        bool(rankings[u]) or u in named or catalogue.traffic is not None for u in range(size)
    ]
    starts = traffic * ~catalogue.deleted * (in_graph if named else 1)
    visits = np.linalg.inv(np.eye(size) - stay * clicks)
    views = starts / starts.sum() @ visits
    return visits @ catalogue.harm, views @ catalogue.harm, views @ losses / views.sum()


def true_traps(catalogue):
    matrix, leaves = transitions(catalogue)
    stuck = np.flatnonzero(~reaching(matrix, leaves))
    reach = {u: frozenset(breadth_first_order(matrix, u)[0].tolist()) for u in stuck.tolist()}
    closed = {seen for u, seen in reach.items() if all(u in reach[v] for v in seen)}
    return {frozenset(state % len(catalogue) for state in states) for states in closed}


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


def all_list_choices(catalogue, u):
    """Every set of rewirings that one list may have."""
    choices = catalogue.choices(u)
    free = catalogue.harm[u] or catalogue.model.rewire_from == "any"
    harmful = [v for v in choices.upstream if catalogue.harm[v] and free]
    every = (
        dict(zip(removed, added, strict=True))
        for count in range(len(harmful) + 1)
        for removed in itertools.combinations(harmful, count)
        for added in itertools.permutations(choices.spares, count)
    )
    return [swaps for swaps in every if choices.keeps_tau(swaps)]


def all_plans(catalogue, most=math.inf, spares_matter=False):
    """Every plan on the upstream lists that differs in effect, or None if there are over `most`."""
    spares_matter |= catalogue.model.escape > 1
    choose = all_list_choices if spares_matter else list_choices
    lists = [choose(catalogue, u) for u in range(len(catalogue))]
    if math.prod(map(len, lists)) > most:
        return None
    return [dict(enumerate(plan)) for plan in itertools.product(*lists)]


def lowest_z(catalogue, most=300):
    """Each item's least z under any plan, by exhaustive search; None if that would take long."""
    plans = all_plans(catalogue, most)
    return plans and np.min([true_z(catalogue, plan) for plan in plans], axis=0)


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
    if result.after.exposure is not None and 0 < len(twin) <= 1500:
        figures = result.after.exposure, result.after.relevance_lost
        assert figures == pytest.approx(true_visit(twin)[1:], rel=1e-5, abs=1e-9)
    assert result.after.error_bound <= 1e-6
    assert result.floor is None or result.floor <= reached * (1 + 1e-9)
    assert (result.shortfall is not None) == (result.budget_met is False)
    return result
