"""Observed results and the record, with a graph in the real Neo4j."""

from datetime import UTC, datetime, timedelta

import polars as pl

from offramp.worker.runtime.connection import database_of, stored_state
from tests.commands import offramp
from tests.engine.evidence.simulated import site as lists_of
from tests.engine.evidence.simulated import tables, walk

HARM, LISTS = lists_of(60)
WEIGHTS = [5, 4, 3, 2, 1]


def test_results_are_stored_with_the_graph_and_come_into_its_record(site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for table, name in zip(tables(HARM, LISTS), ("items", "edges"), strict=True):
        table.write_csv(f"{name}.csv")
    yesterday = datetime.now(UTC) - timedelta(days=1)
    arms = [
        walk(HARM, LISTS, WEIGHTS, lean, 20, 400, seed=seed).with_columns(
            pl.format(f"who-{seed}-{{}}", "viewer"), arm=pl.lit(arm)
        )
        for seed, (arm, lean) in enumerate([("holdout", 5), ("treated", 0.3)])
    ]
    log = pl.concat(arms).with_columns(time=pl.col("step") + int(yesterday.timestamp()))
    log.drop("step").write_csv("views.csv")
    offramp("load", "items.csv", "edges.csv", "--slots", 5)
    site.run("--budget", 1000)

    def notices():
        with database_of(site.settings()) as database:
            return stored_state(database).notices

    def doubted():
        return "model_understates" in [doubt.code for doubt in notices().doubts]

    # Settings that the graph does not have must not clear the doubt.
    check = "calibrate", "items.csv", "edges.csv", "views.csv", "--lean", 5, "--slots", 5
    assert offramp(*check, "--json").json["doubt"] is None
    offramp(*check, "--store", "--by", "ann")
    assert doubted()
    pl.read_csv("views.csv").filter(pl.col("session") < 40).write_csv("few.csv")
    assert "not stored" in offramp("calibrate", "few.csv", "--store", status=2).err and doubted()
    offramp("calibrate", "views.csv", "--store")
    assert not doubted()

    verdict = offramp("experiment", "views.csv", "--holdout", 0.5, "--store", "--json").json
    observed = notices().observed
    assert observed["trial"]["summary"] == verdict["summary"] and "who-" not in str(observed)

    found = offramp("report", "--since", yesterday.date(), "--views", "views.csv", "--json").json
    page = (tmp_path / found["report"]).read_text()
    assert str(yesterday.date()) in found["report"] and "who-" not in page
    assert found["observed"]["visits"]["visits"] == 800 and found["policy"]["at_end"]["slots"] == 5
    assert found["observed"]["trial"]["effects"] == verdict["effects"]
    assert next(a["by"] for a in found["actions"] if a["action"] == "observe") == "ann"
    assert "understates the harm" in page and verdict["summary"] in page
    assert found["modelled"]["days"][-1]["policy"]["budget"] == 1000
