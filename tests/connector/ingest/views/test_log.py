"""Logs as trackers and people save them give the same visits, or a clear refusal."""

import gzip
import json
import logging
from datetime import UTC, datetime, timedelta, timezone

import polars as pl
import pytest

from offramp import api
from offramp.api import InputError

ITEMS = {"a": 1, "b": 1, "n": 0}
START = datetime(2025, 3, 14, 12, 45, tzinfo=UTC)
VISITS = [("ann@x", 1, 0, "abna"), ("ann@x", 2, 200, "nb"), ("bob@x", 1, 3, "bban")]
VIEWS = [
    (viewer, session, START + timedelta(minutes=minute + 10 * step), item)
    for viewer, session, minute, items in VISITS
    for step, item in enumerate(items)
]
SHAPES = {
    "snowplow": (
        "domain_userid domain_sessionid derived_tstamp page_url event",
        "page_view page_ping",
    ),
    "ga4": (
        "user_pseudo_id ga_session_id event_timestamp item_id event_name",
        "view_item view_item_list",
    ),
    "personalize": ("userId sessionId sentAt itemId eventType", "Watch impression"),
    "metarank": ("user session timestamp item type", "click purchase"),
    "gorse": ("UserId - Timestamp ItemId FeedbackType", "read like"),
}


def figures(found):
    return found.viewers, found.visits, found.views, found.exposure, found.runs, found.return_rate


def frame(written=datetime.isoformat):
    rows = [(viewer, session, written(time), item) for viewer, session, time, item in VIEWS]
    return pl.DataFrame(rows[::-1], ["viewer", "session", "time", "item"], orient="row")


@pytest.fixture(scope="module")
def expected():
    found = api.visits(ITEMS, frame().reverse().drop("time"))
    assert figures(found)[:4] == (2, 3, 10, 7 / 3)
    return figures(found)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("suffix", ["csv.gz", "jsonl", "parquet"])
def test_each_trackers_log_with_repeats_and_other_events(shape, suffix, expected, tmp_path):
    names, (view, other) = (text.split() for text in SHAPES[shape])
    scale = {"ga4": 10**6, "metarank": 1000, "personalize": 1}.get(shape)
    log = frame((lambda time: int(time.timestamp()) * scale) if scale else datetime.isoformat)
    kinds = [(log, view), (log.head(4), view), (log.with_columns(item=pl.lit("a")), other)]
    log = pl.concat(rows.with_columns(kind=pl.lit(kind)) for rows, kind in kinds)
    log = log.sample(fraction=1, shuffle=True, seed=1)
    log = log.rename(dict(zip(log.columns, names, strict=True))).drop("-", strict=False)
    path = tmp_path / f"views.{suffix}"
    if suffix == "csv.gz":
        path.write_bytes(gzip.compress(log.write_csv().encode()))
    else:
        (log.write_ndjson if suffix == "jsonl" else log.write_parquet)(path)
    found = api.visits(ITEMS, path)
    assert figures(found) == expected
    assert any(f"skipped 10 rows of {other!r}" in note for note in found.notes)
    assert any("skipped 4 rows that repeat" in note for note in found.notes)
    assert found.as_json()["first_view"] == "2025-03-14T12:45:00+00:00"


def test_metaranks_rankings_and_item_records_are_no_views(expected, tmp_path):
    records = [{"event": "item", "id": "e1", "item": "a", "timestamp": "1", "fields": []}]
    records += [{"event": "ranking", "id": "e2", "user": "cy", "items": [{"id": "a"}]}]
    for row in frame().rename({"viewer": "user", "time": "timestamp"}).to_dicts():
        records.append({"event": "interaction", "id": "e3", "type": "click", **row})
    (path := tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert figures(api.visits(ITEMS, path)) == expected


def in_zones(time):
    return time.astimezone(timezone(timedelta(hours=time.minute % 7 - 3))).isoformat()


@pytest.mark.parametrize(
    "written",
    [
        *("%Y-%m-%d %H:%M:%S.%f UTC", "%Y-%m-%dT%H:%MZ", "%Y-%m-%d %H:%M:%S +0000 UTC"),
        *("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S", "%Y/%m/%d %H:%M"),
        *("%d/%b/%Y:%H:%M:%S +0000", "%B %d, %Y %H:%M", "%Y%m%d%H%M%S"),
        in_zones,
        lambda time: time,
        lambda time: time.timestamp() + 0.25,
        lambda time: int(time.timestamp()) * 10**9,
        lambda time: time.timestamp() / 86_400 + 25_569,
    ],
)
def test_times_in_any_usual_form(written, expected):
    log = frame(written if callable(written) else lambda time: time.strftime(written))
    found = api.visits(ITEMS, log.drop("session"))
    assert figures(found) == expected and found.span[0] == pytest.approx(START.timestamp(), abs=1)


def test_a_date_that_can_be_read_two_ways_is_asked_about(expected):
    log = frame(lambda time: time.strftime("01/02/2025 %H:%M"))
    with pytest.raises(InputError, match="two ways"):
        api.visits(ITEMS, log)
    assert figures(api.visits(ITEMS, log, time_format="%d/%m/%Y %H:%M")) == expected


def test_the_gap_ends_a_visit_only_where_there_is_no_session():
    assert api.visits(ITEMS, frame(), visit_gap=5).visits == 3
    assert api.visits(ITEMS, frame().drop("session"), visit_gap=5).visits == 10
    assert api.visits(ITEMS, frame().drop("session"), visit_gap=500).visits == 2


def test_with_dates_alone_a_second_view_is_not_taken_for_a_copy(expected):
    log = frame(lambda time: time.date().isoformat()).reverse()
    assert figures(api.visits(ITEMS, log)) == expected


def test_a_period_takes_in_its_last_day():
    assert api.visits(ITEMS, frame(), since="2025-03-14", until="2025-03-14").views == 10
    assert api.visits(ITEMS, frame(), since="2025-03-14T15:00Z").views == 2
    with pytest.raises(InputError, match="no view in the period"):
        api.visits(ITEMS, frame(), until="2025-03-13")
    with pytest.raises(InputError, match="needs the views' times"):
        api.visits(ITEMS, frame().drop("time"), since="2025-03-14")


def test_a_log_of_impressions_counts_the_clicked_ones_and_a_kind_may_be_misspelt(expected):
    flagged = pl.concat(frame().with_columns(clicked=flag) for flag in (0, 1))
    unseen = frame().with_columns(item=pl.lit("a"), clicked=0)
    assert figures(api.visits(ITEMS, pl.concat([unseen, flagged]))) == expected
    kinds = pl.Series(["view", "View.", "ｖｉｅｗ", " VIEW", "view"] * 2)
    assert figures(api.visits(ITEMS, frame().with_columns(event=kinds))) == expected


def test_viewers_with_no_id_are_not_merged_into_one():
    log = frame().with_columns(
        viewer=pl.lit("NULL"), session=pl.format("{}{}", "viewer", "session")
    )
    nobody = frame().head(2).with_columns(viewer=pl.lit(""), session=pl.lit("N/A"))
    found = api.visits(ITEMS, pl.concat([log, nobody]))
    assert (found.viewers, found.views) == (3, 10)
    assert any("skipped 2 rows with no viewer" in note for note in found.notes)


@pytest.mark.parametrize(
    ("kinds", "message"),
    [(["click", "watch"], "could each be a view"), (["like", "impression"], "cannot tell which")],
)
def test_it_asks_which_events_are_views(kinds, message):
    log = frame().with_columns(event=pl.Series(kinds * 5))
    with pytest.raises(InputError, match=message):
        api.visits(ITEMS, log)
    assert api.visits(ITEMS, log, view_events=kinds[0]).views == 5
    assert api.visits(ITEMS, log, event_column="none").views == 10
    with pytest.raises(InputError, match="no row with an item has the kind 'veiw'"):
        api.visits(ITEMS, log, view_events=[kinds[0], "veiw"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ann@x,1,a\nann@x,1,b\n", "found no header"),
        ("viewer,session,item\nann@x,1,a\nann@x\n", "line 3: the row has no ','"),
        ("viewer,time,item\nann@x,1,a\n2,ann@x,b\n", "line 3: the time in 'time' is not under"),
        ("viewer,event,item\nview,ann@x,a\n", "cannot tell which of 1 other"),
        ("viewer,item\n1.23457E+17,a\n", "rounded like a number"),
        ("time,item\n1,a\n", "no column for the viewer"),
        ("viewer,item\nann@x,/watch/a\n", "none of its ids is among the items"),
        ("viewer,item\n", "there is no view"),
    ],
)
def test_a_refusal_names_the_cause_and_no_viewer(text, message, tmp_path):
    (path := tmp_path / "views.csv").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        api.visits(ITEMS, path)
    assert "ann@x" not in str(refusal.value)


def test_no_viewers_id_is_in_a_result_or_a_log_line(caplog):
    with caplog.at_level(logging.DEBUG):
        found = api.visits(ITEMS, pl.concat([frame(), frame()]))
    assert caplog.text and "@x" not in caplog.text + json.dumps(found.as_json()) + repr(found)
