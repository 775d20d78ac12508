"""What viewers saw, against figures worked out by eye and by a plain loop."""

from itertools import groupby

import numpy as np
import polars as pl
import pytest

from offramp import api
from offramp.connector.ingest.views import partitions
from tests.engine.evidence.simulated import site, tables, walk
from tests.shared import FOLDER

ITEMS = {"a": 1.0, "b": 0.5, "c": 0.4, "n": 0.0}
WIKISPEEDIA = FOLDER / "data" / "wikispeedia"


def log_of(**viewers):
    """Each viewer's visits are words, and each letter is a view."""
    rows = [
        (viewer, session, item)
        for viewer, visits in viewers.items()
        for session, visit in enumerate(visits.split())
        for item in visit
    ]
    return pl.DataFrame(rows, ["viewer", "session", "item"], orient="row")


def test_every_figure_of_a_small_log():
    found = api.visits(ITEMS, log_of(ann="abanbnn a", bob="ncx", cy="bn"))
    assert (found.viewers, found.visits, found.views) == (3, 4, 13)
    assert found.exposure == 4.5 / 4 and found.exposure_share == 4.5 / 13
    assert (found.harmful_views, found.unlabelled_views) == (6, 1)
    assert (found.visits_with_harm, found.viewers_with_harm) == (3, 2)
    assert [(r["shortest"], r["runs"]) for r in found.runs] == [(1, 3), (2, 0), (3, 1)]
    assert (found.mean_run, found.longest_run, found.return_rate) == (1.5, 3, 0.5)
    assert found.top_percent_share == 4 / 4.5
    assert pl.DataFrame(found.harmful_items).rows() == [("a", 3, 1, 5 / 3), ("b", 3, 2, 4 / 3)]
    assert found.as_json()["basis"] == "observed"


def test_the_model_says_what_is_harm_and_what_ends_a_run():
    log = log_of(ann="anannac x")
    assert api.visits(ITEMS, log).longest_run == 1
    assert api.visits(ITEMS, log, escape=2).longest_run == 2
    assert api.visits(ITEMS, log, escape=3, harm_threshold=0.3).longest_run == 4
    assert api.visits(ITEMS, log, unlabelled="harmful").exposure == 2


def test_exposure_by_category_leaves_out_those_that_are_no_harm():
    items = {"id": list("abcn"), "category": ["hate", "hate;scam", "adult", "sport"]}
    labels = {"harmful_labels": "hate,scam", "barred_labels": "adult"}
    found = api.visits(items, log_of(ann="abc nb"), **labels)
    assert (found.exposure, found.exposure_by_category) == (1.5, {"hate": 1.5, "scam": 1.0})


def test_a_log_with_no_harm_has_no_made_up_figures():
    found = api.visits(ITEMS, log_of(ann="nn"))
    assert found.exposure == 0 and found.runs == found.most_viewed == found.longest_stays == []
    assert found.mean_run is found.return_rate is found.top_percent_share is None


def test_one_viewers_long_run_does_not_head_the_longest_stays():
    items = dict.fromkeys("abc", 1) | {"n": 0}
    many = {f"v{n}": "bbbbbbn cn cn cn cn" for n in range(30)}
    found = api.visits(items, log_of(ann="accccc", **many))
    assert [row["id"] for row in found.longest_stays] == ["b", "a", "c"]


def test_a_log_that_goes_through_the_disk_gives_what_a_plain_loop_gives(monkeypatch, tmp_path):
    harm, lists = site(40, graded=True)
    log = walk(harm, lists, [5, 4, 3, 2, 1], 2, 6, 500).sample(fraction=1, shuffle=True, seed=0)
    for part in range(3):
        log[part::3].write_csv(tmp_path / f"{part}.csv")
    whole = api.visits(tables(harm, lists)[0], tmp_path)
    monkeypatch.setattr(partitions, "PART_ROWS", 900)
    found = api.visits(tables(harm, lists)[0], tmp_path)

    visits = log.sort("step").group_by("session").agg("item")["item"].to_list()
    runs = [len(list(run)) for v in visits for on, run in groupby(harm[v] > 0) if on]
    assert found.exposure == pytest.approx(np.mean([harm[visit].sum() for visit in visits]))
    assert (found.mean_run, found.longest_run) == (pytest.approx(np.mean(runs)), max(runs))
    assert found == whole and found.viewers == 250


@pytest.mark.skipif(not WIKISPEEDIA.exists(), reason="Wikispeedia is not beside this checkout")
def test_the_reference_values_of_wikispeedia():
    files = WIKISPEEDIA / "items.csv.gz", WIKISPEEDIA / "views.csv.gz"
    found = api.visits(*files, label_column="category", harmful_labels="Science")
    assert (found.visits, found.viewers, found.views) == (24_875, 11_485, 103_481)
    assert found.exposure == pytest.approx(0.970533, abs=1e-6)
