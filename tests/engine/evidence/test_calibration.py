"""The fit finds the settings that made a log, and a model that states too little is doubted."""

import numpy as np
import polars as pl
import pytest

from offramp import api
from offramp.api import InputError
from offramp.connector.ingest.files import read_graph
from offramp.connector.ingest.views.analyses import calibration_of
from offramp.connector.ingest.views.log import LogSource
from offramp.engine import Model, Segregation, plan
from offramp.engine.evidence.check import change_of_exposure, understatement
from tests.engine.evidence.simulated import site, tables, walk

WEIGHTS = np.array([0.4, 0.25, 0.15, 0.12, 0.08])
HARM, LISTS = site()
TABLES = tables(HARM, LISTS)


def test_it_finds_the_settings_of_40_000_visits_and_predicts_the_held_out_viewers():
    harm, lists = site(graded=True)
    starts = np.linspace(3, 1, len(harm)) / (2 * len(harm))
    log = walk(harm, lists, WEIGHTS, 3, 6, 40_000, starts=starts)
    found = api.calibrate(*tables(harm, lists), log, slots=5, escape=2)
    assert found.settings["clicks"] == pytest.approx(WEIGHTS, rel=0.05)
    assert found.settings["lean"] == pytest.approx(3, rel=0.05)
    assert found.settings["visit_length"] == pytest.approx(6, rel=0.05)
    assert np.corrcoef(found.traffic["traffic"], starts)[0, 1] > 0.95
    assert list(found.predicted["fitted"]) == pytest.approx(list(found.observed), rel=0.03)
    assert found.held_out_viewers == pytest.approx(10_000, rel=0.05) and not found.warnings

    items, edges = tables(harm, lists)
    items = items.with_columns(traffic=found.traffic["traffic"])
    stated = api.score(items, edges, slots=5, traffic_column="traffic", **found.settings)
    assert stated.exposure == pytest.approx(found.observed.exposure, rel=0.03)


def test_a_search_starts_a_new_walk_and_does_not_bend_the_weights():
    found = api.calibrate(*TABLES, walk(HARM, LISTS, WEIGHTS, 2, 10, 6000, search=0.2), slots=5)
    assert found.settings["clicks"] == pytest.approx(WEIGHTS, rel=0.05)
    assert found.settings["visit_length"] == pytest.approx(1 / (1 - 0.9 * 0.8), rel=0.05)
    assert found.predicted["fitted"][:3] == pytest.approx(found.observed[:3], rel=0.06)


def test_only_a_model_that_states_clearly_too_little_is_doubted():
    log = walk(HARM, LISTS, WEIGHTS, 4, 20, 1500)
    found = api.calibrate(*TABLES, log, slots=5)
    assert "The model states" in understatement(found.as_json())
    assert api.calibrate(*TABLES, log, slots=5, **found.settings).doubt is None
    assert api.calibrate(*TABLES, log, slots=5, lean=30).doubt is None
    short = found.settings | {"visit_length": 8}
    assert "harmful items a visit" in api.calibrate(*TABLES, log, slots=5, **short).doubt


def test_without_the_lists_of_neutral_items_the_runs_are_still_checked():
    items, edges = TABLES
    log = walk(HARM, LISTS, WEIGHTS, 4, 20, 1500)
    found = api.calibrate(items, edges.filter(pl.col("source") < 75), log, slots=5)
    assert found.predicted["current"].exposure is None and "harmful runs of" in found.doubt
    assert found.predicted["fitted"].mean_run == pytest.approx(found.observed.mean_run, rel=0.1)
    assert found.settings["lean"] == pytest.approx(4, rel=0.1)


def test_harm_that_viewers_reach_by_searching_is_doubted_too():
    starts = np.where(HARM > 0, 20, 1) / np.where(HARM > 0, 20, 1).sum()
    log = walk(HARM, LISTS, WEIGHTS, 1, 20, 1000, starts=starts, search=0.7)
    found = api.calibrate(*TABLES, log, slots=5)
    assert found.doubt and "of the moves went to an entry" in found.warnings[0]


def test_the_settings_are_valid_even_where_lower_places_are_clicked_more_or_never():
    log = walk(HARM, LISTS, [2, 3, 1, 0, 0], 1, 5, 400)
    found = api.calibrate(*TABLES, log, slots=5)
    assert found.settings["clicks"][0] == found.settings["clicks"][1]
    assert api.score(*TABLES, slots=5, **found.settings).exposure > 0
    assert "may be off" in found.warnings[0]


def test_items_with_no_list_or_outside_the_graph_do_not_shorten_the_visit():
    items, edges = TABLES
    log = walk(HARM, LISTS, WEIGHTS, 1, 8, 4000).sort("session", "step")
    dead = (pl.col("item") >= 270).cum_sum().shift(fill_value=0).over("session")
    home = log.filter(step=0).with_columns(item=pl.lit(999, pl.Int64), step=-1)
    log = pl.concat([home, log.filter(dead == 0)])
    found = api.calibrate(items, edges.filter(pl.col("source") < 270), log, slots=5)
    assert found.settings["visit_length"] == pytest.approx(8, rel=0.06)
    assert "Left out 4,000 views" in found.warnings[0]


def test_in_a_trial_only_the_arm_that_saw_these_lists_counts():
    held = walk(HARM, LISTS, WEIGHTS, 1, 5, 300).with_columns(arm=pl.lit("holdout"))
    treated = walk(HARM, LISTS[:, ::-1], WEIGHTS, 1, 5, 300, seed=1)
    both = pl.concat([held, treated.with_columns(pl.col("viewer") + 999, arm=pl.lit("treated"))])
    alone = api.calibrate(*TABLES, held.drop("arm"), slots=5)
    assert api.calibrate(*TABLES, both, slots=5).settings == alone.settings
    assert api.calibrate(*TABLES, both, slots=5, arm="both").viewers == 300


def test_a_referrer_tells_the_source_of_a_view_in_another_tab():
    tabs = [(v, 1, int(item), 0) for v in range(40) for item in (0, *LISTS[0, :3])]
    log = pl.DataFrame(tabs, ["viewer", "session", "item", "referrer"], orient="row")
    assert api.calibrate(*TABLES, log, slots=5).clicks == 120
    assert api.calibrate(*TABLES, log, slots=5, referrer_column="none").clicks < 120


def test_a_log_that_cannot_be_fitted_is_refused():
    log = walk(HARM, LISTS, WEIGHTS, 1, 5, 50)
    with pytest.raises(InputError, match="no click to fit"):
        api.calibrate(*TABLES, log.filter(step=0), slots=5)
    with pytest.raises(InputError, match="1 viewer, too few"):
        api.calibrate(*TABLES, log.with_columns(viewer=1), slots=5)


@pytest.mark.parametrize("reorder", [False, True])
def test_every_prediction_is_for_the_lists_as_they_are_served(reorder):
    harm, rankings = site(80, 10)
    model = Model(slots=5, tau=0.5, reorder=reorder, rewire_from="any")
    catalogue = read_graph(*tables(harm, rankings), model).catalogue
    plan(Segregation(catalogue), max_relevance_loss=0.05)
    served = catalogue.served_targets(np.arange(80, dtype=np.int32))
    assert (served != rankings[:, :5]).any()
    found = calibration_of(catalogue, LogSource(walk(harm, served, WEIGHTS, 1, 5, 500)))
    assert found.clicks == found.views - found.visits
    assert list(found.predicted["defaults"]) == pytest.approx(list(found.predicted["current"]))
    assert change_of_exposure(catalogue) < -0.2
