"""The view of a plan, whose timeline counts rewirings."""

from dataclasses import replace

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.store.records import Change, Point
from offramp.connector.store.state import Doubt
from offramp.engine.analysis.review import review
from offramp.engine.results import Plan
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.web.page.view import CHANGES, WORST, View, snapshot

POINTS = 100
"""Measuring Z takes a solve, so a longer plan is measured at only this many evenly spaced steps."""


def plan_view(graph: Graph, segregation: Segregation, plan: Plan, name: str) -> View:
    """The view of a plan that is already applied to the graph's catalogue.

    To measure Z along the way, the plan is undone and applied again one rewiring at a time. The
    catalogue ends as it began.
    """
    catalogue, steps = graph.catalogue, plan.rewirings
    rewirings = [tuple(map(catalogue.item, (s.source, s.removed, s.added))) for s in steps]
    with catalogue.batch():
        for source, removed, _ in rewirings:
            catalogue.undo(source, removed)
    before = (Segregation(catalogue.upstream_copy()) if plan.reordering else segregation).values()
    swaps = {source: dict(catalogue.swaps(source)) for source, _, _ in rewirings}
    measured = {*range(CHANGES + 1), *np.linspace(0, len(steps), POINTS).round().tolist()}

    def point(done: int, rewired: int) -> Point:
        z = segregation.max
        return Point(
            at=done,
            max_segregation=z,
            peak=z,
            budget=plan.budget,
            active_rewirings=done,
            rewired=rewired,
        )

    points = [point(0, 0)]
    if plan.reordering:  # It has no steps.
        points = [replace(points[0], peak=plan.before.max_segregation)]
    for done, (source, removed, added) in enumerate(rewirings, 1):
        swaps[source][removed] = added
        catalogue.set_swaps(source, swaps[source])
        if done in measured:
            points.append(point(done, done - points[-1].active_rewirings))
    changes = [
        Change(
            id=str(after.at),
            at=after.at,
            action="rewire",
            reason="",
            plan=plan.strategy,
            **{name: value for name, value in vars(step).items() if name != "unlabelled"},
            z_before=earlier.max_segregation,
            z_after=after.max_segregation,
        )
        for step, earlier, after in zip(steps[:CHANGES], points, points[1:], strict=False)
    ]
    return snapshot(
        graph,
        segregation,
        name=name,
        budget=plan.budget,
        points=points,
        changes=changes,
        alerts=(),
        source="plan",
        before=before,
        note=plan.shortfall.message if plan.shortfall else None,
        doubts=[Doubt("warning", warning) for warning in plan.warnings],
        suspects=review(Segregation(catalogue.copy()), WORST),
        exposure_budget=plan.exposure_budget,
        exposure_before=plan.before.exposure,
    )
