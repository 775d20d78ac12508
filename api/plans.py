"""Planning on a graph that was read from tables, for `api.plan` and `offramp plan` alike."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from offramp.connector.export.plans import GraphPlan
from offramp.connector.graph import Graph
from offramp.engine import planners
from offramp.engine.errors import InputError
from offramp.engine.policy.policy import SETTINGS, Policy
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.wording import counted, listed


def implied_by(strategy: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that follow from a strategy. Demotion is a way to reorder."""
    if strategy != "demote":
        return {}
    if given.get("reorder") is not None and not SETTINGS["reorder"].parse(given["reorder"]):
        raise InputError("The strategy demote reorders lists, so reordering cannot be off.")
    return {"reorder": True}


def plan_graph(
    graph: Graph,
    policy: Policy,
    *,
    given: Collection[str],
    estimated: frozenset[str],
    **request: Any,
) -> GraphPlan:
    """Plan to the policy's budgets. `given` names the settings that the user chose.

    `request` has the other arguments of `planners.plan`.
    """
    found = planners.plan(Segregation(graph.catalogue), policy, **request)
    doubts = input_doubts(graph) if found.budget_met is not None else {}
    warnings = [*found.warnings, *doubts.values()]
    if "barred_labels" not in given and (undecided := _other_harm(graph)):
        warnings.append(undecided)
    found = replace(found, doubts=found.doubts | doubts, warnings=warnings)
    return GraphPlan(found, graph, estimated, policy)


def input_doubts(graph: Graph) -> dict[str, str]:
    """The doubt, by its code, of a graph whose tables were read although they seem not to fit."""
    if not graph.doubts:
        return {}
    return {"input": f"The tables may have been misread. {' '.join(graph.doubts)}"}


def _other_harm(graph: Graph) -> str | None:
    """A warning, if items that count as neutral here have a high grade in another category."""
    catalogue, found = graph.catalogue, graph.verdicts.grades(graph.rules, graph.labelled_at)
    marked = (found.grades >= catalogue.model.harm_threshold) & (catalogue.harm[found.items] == 0)
    if not marked.any():
        return None
    names = sorted({found.categories[origin] for origin in np.unique(found.origins[marked])})
    items = counted(len(np.unique(found.items[marked])), "item")
    return (
        f"The plan is free to add {items} labelled {listed(names)}. Is any of that harm of another "
        "kind? If so, name it in --barred-labels. If not, pass --barred-labels none."
    )
