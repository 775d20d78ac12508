"""Plans over blocks are allowed, true to what they state, and near the local ones."""

import json
import math

import polars as pl
import pytest

from offramp import api
from offramp.api import spark
from tests.connector.spark.graphs import replay, ring, tables, together, topics

pytestmark = pytest.mark.usefixtures("without_java")


def planned(graph, budget, part_items=200, **options):
    """The plan over blocks, checked step by step, and the local one."""
    options = {"slots": 4, "visit_length": 3, **options}
    plan = spark.plan(*graph, budget=budget, part_items=part_items, **options)
    replay(plan, *graph, **options)
    return plan, api.plan(*graph, budget=budget, **options)


@pytest.mark.parametrize("escape", [1, 2])
def test_a_part_larger_than_a_block_is_brought_within_budget(escape):
    plan, local = planned(topics(4, 500), 25, part_items=250, escape=escape)
    assert plan.budget_met and 0 < len(plan.rewirings) <= 1.5 * len(local.rewirings)


def test_independent_parts_get_the_plans_that_they_would_get_alone():
    parts = [
        [frame.with_columns(pl.col(pl.String) + name) for frame in topics(seed, 100)]
        for seed, name in enumerate("abcd")
    ]
    plan, _ = planned(together(*parts), 15, part_items=100)
    alone = sum(len(api.plan(*part, budget=15, slots=4).rewirings) for part in parts)
    assert plan.budget_met and 0 < len(plan.rewirings) <= 1.1 * alone


def test_a_graph_within_budget_is_left_alone():
    plan, _ = planned(topics(5, 300, loyalty=0.5), 1000)
    assert plan.budget_met and not plan.rewirings


def test_a_trap_that_cannot_be_opened_costs_no_other_item_its_mitigation():
    """The topics lead into the trap by a list that has no spare, so their z stays infinite."""
    items, edges = topics(6, 400, loyalty=0.995, spares=0.3)
    link = edges.filter(pl.len().over("source") == 4).join(
        items.filter(label=1), left_on="source", right_on="id", how="semi"
    )[0]
    edges = edges.update(link.with_columns(target=pl.lit("r0")), ["source", "rank"])
    plan, local = planned(together((items, edges), ring("r", 250)), 30)
    assert plan.shortfall.cause == "trap" and "no member has a spare" in plan.shortfall.message
    assert plan.after.max_segregation == math.inf and plan.before.max_outside_traps > 60
    assert plan.after.max_outside_traps <= max(30, 1.1 * local.after.max_outside_traps)
    assert plan.after.items_reaching_traps == local.after.items_reaching_traps


@pytest.mark.parametrize("part_items", [200, 1000])
def test_a_budget_out_of_reach_is_reported_and_z_is_still_lowered(part_items):
    plan, local = planned(topics(7, 400, loyalty=0.99, spares=0.1), 5, part_items)
    assert plan.budget_met is False and plan.shortfall.blocking
    assert plan.after.max_segregation <= 1.1 * local.after.max_segregation
    assert plan.after.max_segregation < plan.before.max_segregation


def test_exits_that_lead_straight_back_are_warned_of(caplog):
    back = tables({"door": 0.0}, {"door": ["r0"]})
    plan, local = planned(together(ring("r", 250, spare="door"), back), 200)
    assert plan.budget_met and plan.warnings == local.warnings
    assert "viewers who leave soon come back" in caplog.text


@pytest.mark.parametrize("lists", [0, 250])
def test_exits_that_have_no_list_are_warned_of_above_escape_1(lists):
    items, edges = topics(9, 300, loyalty=0.5)
    kept = items.filter((pl.col("label") == 1) | (pl.int_range(pl.len()) < lists))["id"]
    graph = items, edges.filter(pl.col("source").is_in(kept.implode()))
    plan, local = planned(graph, 1000, part_items=100, escape=2)
    assert plan.warnings == local.warnings and bool(plan.warnings) == (not lists)


def test_a_plan_is_saved_as_a_local_one(tmp_path):
    plan, local = planned(topics(8, 100), 15)
    plan.write(tmp_path / "plan.json")
    plan.write(tmp_path / "plan.csv")
    saved, expected = json.loads((tmp_path / "plan.json").read_text()), local.as_json()
    assert saved.keys() == expected.keys() and saved["after"].keys() == expected["after"].keys()
    assert saved["rewirings"][0].keys() == expected["rewirings"][0].keys()
    assert pl.read_csv(tmp_path / "plan.csv").columns == local.table().columns
    assert plan.floor == pytest.approx(local.floor, rel=1e-3)
