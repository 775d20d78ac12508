"""Planning all lists afresh on a copy, and picking those that are worth a write.

The fresh plan is the one that `offramp plan` makes. It knows no limit on the rate, so a limit
spreads a good plan over time and never causes a worse one. It also gives back: whatever it leaves
out is no longer needed, or no longer worth its relevance.

With y the views of a list and p the penalties, rewriting the list gains

    y · (the fall in 1 − nDCG  +  the fall in the mean p of a click)

Lists are taken by that gain, until the result is near enough to the fresh plan.
"""

from collections.abc import Set
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from offramp.connector.store.state import ProposedOrders
from offramp.engine.arrays import Floats, Items, largest
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.orders import Orders
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners import effects, plan
from offramp.engine.planners.exposure.trap_goals import TrapGoals, serve_until_met
from offramp.engine.policy.policy import Policy
from offramp.engine.results import Shortfall
from offramp.engine.scoring.exposure import Exposure, exposure_is_known
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.mitigation.budgets import Budgets
from offramp.worker.mitigation.figures import Figures
from offramp.worker.mitigation.limits import Allowance, unreserved
from offramp.worker.mitigation.order_repair import repair
from offramp.worker.mitigation.served_lists import mean_click, rewirings_in, rows_of, serve

_SHARES = 0.995, 0.98, 0.93, 0.85, 0.7, 0.5, 0.3, 0.15
"""The shares of the whole gain that are tried, for as long as they are enough."""
_CLOSE = 0.25
"""Once lists are rewritten, they leave only this much slack, or the next event would need more."""
_TILT = 1.5
"""The factor by which relevance weighs more while its cap is exceeded."""
SAMPLED_LISTS = 20


class FoundPenalties(NamedTuple):
    values: Floats
    price: float
    harm: Floats
    """What the items had when these were found."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Revision:
    lists: Orders
    """Those to rewrite, the most useful first."""
    relevance_gains: Floats
    """The rise of each one's nDCG."""
    before: Figures
    after: Figures
    shortfall: Shortfall | None
    warnings: list[str]
    penalties: FoundPenalties | None = None
    summary: ProposedOrders | None = None
    """These two are set where the model reorders."""


def revise(
    catalogue: Catalogue, policy: Policy, for_z: Set[tuple[int, int]], *, trusted: bool
) -> Revision:
    """`for_z` are the swaps that Z was given. Unless `trusted`, nothing goes for being needless."""
    segregation, budgets = Segregation(catalogue), Budgets.of(policy)
    if not exposure_is_known(catalogue):
        budgets, trusted = Budgets(budgets.z, None, None), False
    everyone, visits = np.arange(len(catalogue), dtype=np.int32), Exposure(catalogue)
    before, views = Figures.of(segregation, budgets, visits), visits.views
    old, old_ndcg = catalogue.served_targets(everyone), _ndcg(catalogue)
    del visits

    if not catalogue.model.reorder:
        _keep_for_z(segregation, budgets, for_z, trusted=trusted)
        unmitigated = Exposure(catalogue).total if before.active else before.exposure
    else:
        unmitigated = before.exposure if catalogue.price is None else np.inf
    highest = None if trusted else before.exposure
    shortfall, warnings = _plan_afresh(segregation, policy, budgets, highest)
    visits, new = Exposure(catalogue), catalogue.served_targets(everyone)
    fresh, penalties = Figures.of(segregation, budgets, visits), _penalties(catalogue, visits)
    found = Revision(
        lists=Orders(everyone[:0], new[:0]),
        relevance_gains=np.zeros(0),
        before=before,
        after=before,
        shortfall=shortfall,
        warnings=warnings,
        penalties=FoundPenalties(penalties, price, catalogue.harm.copy())
        if (price := catalogue.price)
        else None,
    )
    gain = unmitigated - fresh.exposure
    most = policy.max_active or max(before.active, fresh.active)
    fits = before.active <= most and before.as_good_for_z(fresh)
    if fits and before.near(fresh, gain, budgets, 1, thrifty=trusted):
        return found

    sources = everyone[(old != new).any(axis=1)]
    was, wanted = Orders(sources, old[sources]), Orders(sources, new[sources])
    rises, tilt = (_ndcg(catalogue) - old_ndcg)[sources], _TILT ** budgets.over_cap(before.lost)
    falls = mean_click(catalogue, was, penalties) - mean_click(catalogue, wanted, penalties)
    gains = views[sources] * (tilt * rises + falls)
    rows = np.argsort(-gains, stable=True).astype(np.int32)
    del old, new, visits

    def is_enough() -> bool:
        now = Figures.of(segregation, budgets, Exposure(catalogue))
        for_z = catalogue.model.reorder or now.as_good_for_z(fresh)
        return (
            for_z and now.active <= most and now.near(fresh, gain, budgets, _CLOSE, thrifty=trusted)
        )

    goals = TrapGoals.within_reach(segregation, budgets.highest_z, budgets.highest_z)
    count, reached = len(rows), np.cumsum(np.maximum(gains[rows], 0))
    for share in (1, *_SHARES, 0) if count else ():
        if (fewer := int(np.searchsorted(reached, share * reached[-1])) + (share > 0)) < count:
            serve(catalogue, rows_of(was, rows[fewer:count]))
            if not is_enough():
                serve(catalogue, rows_of(wanted, rows[fewer:count]))
                break
            count = fewer
    rows, rest = rows[:count], rows[count:]
    if catalogue.model.reorder:
        rows = np.append(rest[serve_until_met(segregation, goals, rows_of(wanted, rest))], rows)
    if policy.max_active:
        growth = rewirings_in(catalogue, wanted) - rewirings_in(catalogue, was)
        rows = _within(rows, growth, policy.max_active - before.active)
    visits = Exposure(catalogue)
    after = Figures.of(segregation, budgets, visits)
    summary = _summary(catalogue, rows_of(wanted, rows), views, visits, after)
    lists = rows_of(wanted, rows)
    return replace(found, lists=lists, relevance_gains=rises[rows], after=after, summary=summary)


def _keep_for_z(
    segregation: Segregation, budgets: Budgets, for_z: Set[tuple[int, int]], *, trusted: bool
) -> None:
    """Undo all swaps but those that Z has been given and, if that can be told, still needs."""
    catalogue = segregation.catalogue
    kept = {
        source: {removed: added for removed, added in swaps.items() if (source, removed) in for_z}
        for source, swaps in catalogue.all_swaps().items()
    }
    catalogue.restore(kept)
    if trusted:
        budgets.undo_for_z(segregation)(catalogue.rewirings())


def _plan_afresh(
    segregation: Segregation, policy: Policy, budgets: Budgets, highest: float | None
) -> tuple[Shortfall | None, list[str]]:
    """Plan within `max_active`, and for an exposure of at most `highest`."""
    catalogue, most, goals = segregation.catalogue, policy.max_active, budgets.exposure_goals()
    reorder = catalogue.model.reorder
    if highest and goals["exposure_target"]:
        goals["exposure_target"] = min(goals["exposure_target"], highest)
    found = plan(
        segregation,
        k=max(most - catalogue.rewiring_count(), 0) if most and not reorder else None,
        budget=budgets.z if reorder else None,  # For swaps, the loop tells what Z falls short of.
        target=budgets.z_target if budgets.z or not budgets.lower_exposure else None,
        strategy=policy.strategy,
        with_floor=False,
        assess=False,
        **goals,
    )
    shortfall, limit = found.shortfall, Allowance(0, "max_active")
    if most and catalogue.reordered_count() > unreserved(most):
        _keep_best_orders(catalogue, unreserved(most))
        repair(segregation, budgets.z_target, most - unreserved(most), np.inf)
        shortfall = limit.shortfall(shortfall)
    elif shortfall and shortfall.cause == "limit":
        shortfall = limit.shortfall()
    elif shortfall and shortfall.cause == "relevance":
        missed = f"The exposure budget of {budgets.exposure:g} is not met"
        message = f"{missed} within a loss of {budgets.cap:.3%} of relevance. Allow more."
        shortfall = replace(shortfall, message=message)
    return shortfall, found.warnings


def _keep_best_orders(catalogue: Catalogue, count: int) -> None:
    lists, penalties = catalogue.orders(), catalogue.penalties
    assert penalties is not None
    upstream = Orders(lists.sources, catalogue.upstream_block(lists.sources)[0])
    falls = mean_click(catalogue, upstream, penalties) - mean_click(catalogue, lists, penalties)
    gains = falls + catalogue.ndcg_block(lists.sources) - 1
    best = largest(Exposure(catalogue).views[lists.sources] * gains, count)
    catalogue.put_back(np.delete(lists.sources, best))


def _ndcg(catalogue: Catalogue) -> Floats:
    ndcg, changed = np.ones(len(catalogue)), catalogue.changed_lists()
    ndcg[changed] = catalogue.ndcg_block(changed)
    return ndcg


def _penalties(catalogue: Catalogue, visits: Exposure) -> Floats:
    """Those of the plan. For swaps, the price is what the plan's dearest lists get for a loss."""
    if catalogue.penalties is not None:
        return catalogue.penalties.copy()
    stay, losses = 1 - 1 / catalogue.model.visit_length, 1 - _ndcg(catalogue)
    sources = np.flatnonzero(losses > 0).astype(np.int32)
    upstream = Orders(sources, catalogue.upstream_block(sources)[0])
    served, values = Orders(sources, catalogue.served_targets(sources)), stay * visits.values
    saved = mean_click(catalogue, upstream, values) - mean_click(catalogue, served, values)
    ratios = (saved / losses[sources])[saved > 0]
    if not len(ratios):
        return np.zeros(len(catalogue))
    costs = visits.harm / np.quantile(ratios, 0.05) + losses
    return stay * Solver(visits.transitions.walk).solve(costs, 1e-4, None)


def _within(rows: Items, growth: Items, room: int) -> Items:
    """The same rows, with those that give back brought forward wherever room is needed."""
    freeing, ordered = [row for row in rows.tolist() if growth[row] < 0][::-1], dict[int, None]()
    for row in rows.tolist():
        while freeing and row not in ordered and room < max(growth[row], 0):
            if (freed := freeing.pop()) not in ordered:
                ordered[freed], room = None, room - growth[freed]
        if row not in ordered:
            ordered[row], room = None, room - growth[row]
    return np.array(list(ordered), np.int32)


def _summary(
    catalogue: Catalogue, lists: Orders, views: Floats, visits: Exposure, after: Figures
) -> ProposedOrders | None:
    """The sample goes evenly from the list that gains most to the one that gains least."""
    if not catalogue.model.reorder:
        return None
    count = len(lists.sources)
    sample = np.linspace(0, count, min(count, SAMPLED_LISTS), endpoint=False).astype(int)
    known = exposure_is_known(catalogue)
    return ProposedOrders(
        price=effects.reordering_of(catalogue, None).price,
        lists=count,
        relevance_lost=after.lost if known else None,
        views=effects.view_shifts(catalogue, views, visits.views) if known else None,
        sample=list(effects.ChangedLists(catalogue, lists.sources[sample])),
    )
