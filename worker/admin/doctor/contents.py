"""Checks of the graph itself, on a copy in memory: its items, labels, spares and budget."""

import math
import time

import numpy as np

from offramp.connector.neo4j.database import Database
from offramp.connector.settings import Names
from offramp.connector.store.contract import ExternalChanges
from offramp.connector.store.state import State
from offramp.engine.arrays import blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.options import RewiringOptions
from offramp.engine.planners import plan
from offramp.engine.wording import UNKNOWN_EXPOSURE
from offramp.worker.admin.doctor.finding import CheckResult, Outcomes, failed, ok, skipped, warning
from offramp.worker.pipeline.cycle import Pipeline

MOST_UNLABELLED = 0.05
LEAST_WITH_SPARES = 0.8
MANY_DELETED = 1000
PLAN_SECONDS = 20.0


def check_items(database: Database, pipeline: Pipeline, external: ExternalChanges) -> Outcomes:
    names, catalogue, state = database.names, pipeline.live.catalogue, pipeline.state
    items, lists = int((~catalogue.deleted).sum()), np.count_nonzero(catalogue.rankings.length)
    found = f"{items:,} {names.item_label} nodes, {lists:,} with a list"
    if not lists:
        labels, types = database.rows("doctor/names_in_use")[0]
        setting, others = ("RELATIONSHIP", types) if items else ("ITEM_LABEL", labels)
        hint = f" To use what is there, set OFFRAMP_{setting}: Neo4j has {', '.join(others)}."
        yield warning(
            f"{found}. Fill the graph with `offramp load`, or with events."
            + (hint if others and not state.sequence else "")
        )
    elif state.sequence:
        yield ok(f"{found}.")
    else:
        yield ok(f"{found}, written by another program. `offramp run` can attach to them.")
    yield from map(warning, external.problems)
    if state.sequence and (external.lists or external.labels or external.vanished):
        yield warning(
            f"{len(external.lists):,} lists, {len(external.labels):,} labels and "
            f"{len(external.vanished):,} nodes are not as Offramp last wrote them. If another "
            "program changed them, take that in with `offramp reconcile`."
        )
    deleted = len(catalogue) - items
    if not pipeline.settings.forget_deleted_days and deleted >= max(MANY_DELETED, items / 4):
        yield warning(
            f"{deleted:,} deleted items still take memory and a node each, beside {items:,} live "
            "ones. Set forget_deleted_days to let them go."
        )
    guard = catalogue.guard
    guarded = {*guard.items, *guard.spares, *(name for edge in guard.edges for name in edge)}
    if items and (unknown := sorted(n for n in guarded if catalogue.ids.find(n) is None)):
        yield warning(
            f"{len(unknown):,} protected or barred ids, such as {unknown[0]!r}, are not in the "
            "graph. Check protected_items, protected_edges and barred_spares."
        )


def check_first_start(database: Database, pipeline: Pipeline) -> Outcomes:
    """What each mode would change in lists that are still as another program wrote them."""
    if not pipeline.writer.pending.any_foreign:
        return
    names, slots = database.names, pipeline.live.catalogue.model.slots
    lists, parked, reranked, reweighted, scored = database.rows("doctor/first_start", slots=slots)[
        0
    ]
    if pipeline.live.catalogue.model.clicks == "measured":
        reweighted = 0
    yield ok(
        f"In observe or propose mode, Offramp adds {names.segregation_property} and offramp_* "
        f"properties to the {names.item_label} nodes, nodes of its own, three indexes, and a "
        f"uniqueness constraint on {names.id_property}. It writes a list only when an event "
        "changes it, or you approve a rewiring in it."
    )
    yield ok(
        f"In enforce mode, it also writes {lists:,} lists in its own form, and then rewires. That "
        f"parks {parked:,} edges beyond the {slots} slots, renumbers {names.rank_property} on "
        f"{reranked:,} edges, and overwrites {names.probability_property} on {reweighted:,}. It "
        "keeps what it overwrites, and `offramp detach` puts that back."
    )
    if scored:
        yield warning(
            f"{scored:,} nodes already have {names.segregation_property}, which every mode "
            "overwrites until `offramp detach`. Set OFFRAMP_SEGREGATION_PROPERTY to another name."
        )


def check_labels(names: Names, catalogue: Catalogue) -> Outcomes:
    items, unlabelled = int((~catalogue.deleted).sum()), catalogue.unlabelled()
    harmful = np.count_nonzero(catalogue.harm)
    remedy = (
        "Send label events, or name the property that holds the label with "
        f"OFFRAMP_HARMFUL_PROPERTY (now {names.harmful_property})."
    )
    if unlabelled > MOST_UNLABELLED * items:
        effect = "harmful"
        if catalogue.model.unlabelled == "neutral":
            effect = "neutral: they end a walk, and may be served as spares"
        yield warning(
            f"{unlabelled:,} of {items:,} items have no label. They count as {effect}. {remedy}"
        )
    elif not harmful:
        yield warning(f"None of the {items:,} items is harmful, so Z is 0. {remedy}")
    else:
        yield ok(
            f"{items - unlabelled:,} of {items:,} items have a label; {harmful:,} are harmful."
        )


def check_spares(catalogue: Catalogue) -> Outcomes:
    """Counted on the upstream lists, so that rewirings already made do not lower the coverage."""
    harmful, tau = np.flatnonzero(catalogue.harm).astype(np.int32), catalogue.model.tau
    lists = spared = usable = 0
    for block in blocks(len(harmful)):
        options = RewiringOptions.of(catalogue, harmful[block], made={})
        needy = options.free.any(axis=1)
        lists += int(needy.sum())
        spared += int((needy & (options.spare_counts > 0)).sum())
        usable += int(options.allowed(tau).any(axis=1).sum())
    found = (
        f"Of {lists:,} harmful lists with an entry to rewire, {spared:,} have a spare, and "
        f"{usable:,} have one that keeps τ = {tau:g}."
    )
    if not lists:
        yield ok("No list has an entry to rewire, so none needs a spare.")
    elif spared < LEAST_WITH_SPARES * lists:
        yield warning(
            f"{found} Have the recommender rank a few neutral items after the "
            f"{catalogue.model.slots} served slots."
        )
    elif usable < LEAST_WITH_SPARES * lists:
        yield warning(f"{found} Rank more relevant neutral items, or lower τ.")
    else:
        yield ok(found)


def check_budget(pipeline: Pipeline) -> Outcomes:
    """Try to meet the budgets. This rewires the copy in memory, so it is the last check."""
    state = pipeline.state
    if state.budget or state.exposure_budget:
        pipeline.assessor.finish(time.time())
        pipeline.observer.doubt()
    yield from _check_z(pipeline)
    if state.exposure_budget:
        yield from _check_exposure(pipeline, state.exposure_budget)


def _met(figure: str, budget: float, state: State) -> CheckResult:
    if not state.notices.doubts:
        return ok(f"{figure}, within the budget of {budget:g}.")
    reasons = " ".join(doubt.message for doubt in state.notices.doubts)
    return warning(f"{figure}, under the budget of {budget:g}, but in doubt. {reasons}")


def _check_exposure(pipeline: Pipeline, budget: float) -> Outcomes:
    if (exposure := pipeline.state.measures.exposure) is None:
        yield failed(UNKNOWN_EXPOSURE)
        return
    if exposure <= budget:
        yield _met(f"Exposure is {exposure:,.2f}", budget, pipeline.state)
        return
    trial = plan(
        pipeline.live.segregation,
        exposure_budget=budget,
        max_relevance_loss=pipeline.live.policy.max_relevance_loss,
        deadline=time.monotonic() + PLAN_SECONDS,
        with_floor=False,
        assess=False,
    )
    over = f"Exposure is {exposure:,.2f}, over its budget of {budget:g}"
    if not trial.shortfall:
        yield warning(f"{over}, which is in reach with {len(trial.rewirings):,} more rewirings.")
    elif trial.shortfall.cut_short == "deadline":
        yield warning(f"{over}, and no plan was found in {PLAN_SECONDS:g} s.")
    else:
        yield failed(f"{over}. {trial.shortfall.message}")


def _check_z(pipeline: Pipeline) -> Outcomes:
    policy, segregation = pipeline.live.policy, pipeline.live.segregation
    budget = pipeline.state.budget
    z = "Z is infinite" if math.isinf(segregation.max) else f"Z is {segregation.max:,.2f}"
    if budget is None:
        yield skipped(f"{z}, and there is no budget. Try one with --budget.")
        return
    if segregation.max <= budget:
        yield _met(z, budget, pipeline.state)
        return
    deadline = time.monotonic() + PLAN_SECONDS
    trial = plan(segregation, budget=budget, strategy=policy.strategy, deadline=deadline)
    needed, over = len(trial.rewirings), f"{z}, over the budget of {budget:g}"
    if trial.shortfall and trial.shortfall.cause == "deadline":
        yield warning(
            f"{over}. The floor is below the budget, but no plan was found in {PLAN_SECONDS:g} s. "
            "Let `offramp run` go on, and watch `offramp status`."
        )
    elif trial.shortfall:
        yield failed(f"{z}. {trial.shortfall.message}")
    elif policy.max_active and len(pipeline.live.rewirings) + needed > policy.max_active:
        yield failed(
            f"{over}. It takes {needed:,} more rewirings, and max_active is "
            f"{policy.max_active:,}. Raise that, or the budget."
        )
    else:
        yield warning(
            f"{over}, which is in reach with {needed:,} more rewirings. `offramp run` makes them "
            "in enforce mode, and `offramp approve` in propose mode."
        )
