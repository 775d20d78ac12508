"""`visits`, `calibrate` and `experiment` as a user meets them."""

import json
import tomllib

import polars as pl
import pytest

from tests.commands import offramp
from tests.engine.evidence.simulated import site, tables, walk

HARM, LISTS = site(60)
WEIGHTS = [5, 4, 3, 2, 1]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    items, edges = tables(HARM, LISTS)
    items.write_csv("items.csv")
    edges.write_csv("edges.csv")
    log = walk(HARM, LISTS, WEIGHTS, 4, 20, 600).with_columns(pl.format("who{}", "viewer"))
    log.write_csv("views.csv")
    treated = walk(HARM, LISTS, WEIGHTS, 0.3, 20, 600, seed=1)
    arms = [
        log.with_columns(arm=pl.lit("holdout")),
        treated.with_columns(pl.format("whom{}", "viewer"), arm=pl.lit("treated")),
    ]
    pl.concat(arms).with_columns(watch_time=60).write_csv("trial.csv")


def test_visits_marks_its_figures_and_saves_every_harmful_item():
    done = offramp("visits", "items.csv", "views.csv", "--out", "harm.csv", "--top", 2)
    assert done.out.startswith("Observed in 600 visits of 300 viewers")
    found = offramp("visits", "items.csv", "views.csv", "--json").json
    saved = pl.read_csv("harm.csv")
    assert len(saved) == 15 and saved["views"].sum() == found["harmful_views"]
    assert "who1" not in done.out + done.err + json.dumps(found)


def test_what_calibrate_prints_and_saves_can_be_used_as_it_is(tmp_path):
    files = "items.csv", "edges.csv", "views.csv", "--slots", 5
    done = offramp("calibrate", *files, "--out", "fitted.csv")
    assert "Doubt: The model states" in done.out and "Observed and modelled" in done.out
    settings = done.out.split("\n\n")[1]
    assert tomllib.loads(settings) == offramp("calibrate", *files, "--json").json["settings"]
    (tmp_path / "offramp.toml").write_text(f"slots = 5\ntraffic_column = 'traffic'\n{settings}")
    again = offramp("calibrate", "fitted.csv", "edges.csv", "views.csv", "--json").json
    stated = offramp("score", "fitted.csv", "edges.csv", "--json").json["exposure"]
    assert again["doubt"] is None and stated == pytest.approx(again["observed"]["exposure"], 0.1)


def test_experiment_gives_a_sentence_a_chart_and_the_plans_prediction(tmp_path):
    plan = offramp("plan", "items.csv", "edges.csv", "--slots", 3, "-k", 5, "--json").out
    (tmp_path / "plan.json").write_text(plan)
    files = "items.csv", "trial.csv", "--holdout", 0.5
    done = offramp("experiment", *files, "--predicted", "plan.json", "--out", "verdict.svg")
    assert done.out.startswith("Treated viewers saw ") and "less harm per visit" in done.out
    assert "●" in done.out and "watch_time" in done.out and "Modelled: a change of" in done.out
    assert "<svg" in (tmp_path / "verdict.svg").read_text()
    found = offramp("experiment", *files, "--predicted", "-0.2", "--json").json
    assert found["balanced"] and found["predicted"] == -0.2
    assert found["effects"]["exposure"]["high"] < 0
    assert "-0.2" in offramp("experiment", *files, "--predicted", "-20", status=2).err


def test_experiment_shows_no_figure_of_a_biased_log():
    done = offramp("experiment", "items.csv", "trial.csv", "--holdout", 0.1)
    assert done.out.startswith("The log is biased") and "per visit" not in done.out
