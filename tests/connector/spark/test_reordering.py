"""Reordering over blocks is allowed, true to what it states, and as good as the local plan."""

import polars as pl
import pytest

from offramp import api
from offramp.api import spark
from tests.connector.spark.graphs import replay_orders, ring, together, topics

pytestmark = pytest.mark.usefixtures("without_java")


def planned(graph, limits, **options):
    options = {"slots": 4, "visit_length": 5, "reorder": True, **options}
    plan = spark.plan(*graph, part_items=200, **limits, **options)
    catalogue = replay_orders(plan, plan.served(), *graph, **options)
    return plan, api.plan(*graph, **limits, **options), catalogue


def test_a_cap_buys_what_it_buys_locally_and_the_penalties_give_the_lists():
    items, edges = topics(1, 250)
    graph = items.vstack(pl.DataFrame({"id": ["never ranked"], "label": [0.0]})), edges
    plan, local, catalogue = planned(graph, {"max_relevance_loss": 0.004}, rewire_from="any")
    assert 0.0039 < plan.after.relevance_lost <= 0.004
    assert plan.after.exposure == pytest.approx(local.after.exposure, rel=0.02)
    assert plan.at_lean.exposure == pytest.approx(local.at_lean.exposure, rel=0.03)
    assert plan.views.neutral_items == local.views.neutral_items
    assert plan.views.losers[0].id == local.views.losers[0].id
    first = plan.reordering.lists[0]
    assert catalogue.ids.names(catalogue.order(catalogue.ids.find(first.source))) == first.after
    names = pl.DataFrame({"id": list(catalogue.ids)})
    served = catalogue.orders()
    penalties = names.join(plan.penalties(), "id", maintain_order="left")["penalty"]
    catalogue.set_penalties(penalties, plan.reordering.price)
    catalogue.reorder()
    assert (catalogue.orders().targets == served.targets).all()


def test_a_trap_across_blocks_is_opened_and_the_budget_met_under_a_lean():
    graph = together(topics(2, 100), ring("r", 220, spare="v0"))
    graph = graph[0].with_columns(label=pl.col("label") * (pl.col("id") != "v0")), graph[1]
    plan, _, _ = planned(graph, {"budget": 40}, lean=2)
    assert plan.before.closed_traps and plan.budget_met and plan.at_lean is None


def test_a_trap_that_cannot_be_opened_is_reported():
    plan, _, _ = planned(together(topics(3, 100), ring("r", 20)), {"budget": 25})
    assert plan.shortfall.cause == "trap" and plan.after.max_outside_traps <= 25


@pytest.mark.parametrize(
    "arguments",
    [
        {"lean": 3},
        {"reorder": True, "strategy": "demote"},
        {"reorder": True, "never_add": "adult"},
        {"reorder": True, "protected_items": "a"},
        {"barred_labels": "hate"},
    ],
)
def test_a_setting_that_is_not_honoured_is_refused(arguments):
    with pytest.raises(api.InputError, match=f"{[*arguments][-1]} is not covered"):
        spark.plan(None, None, budget=10, **arguments)
