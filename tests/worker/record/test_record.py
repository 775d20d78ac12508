"""The record says what happened in its period, and claims nothing of time that it does not know."""

import json
import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from xml.etree.ElementTree import fromstring

import pytest

from offramp.engine.errors import InputError
from offramp.worker.record.page import render, summary
from offramp.worker.record.period import read_record
from tests.commands import offramp
from tests.live import label
from tests.worker.harness import Harness, clique

FIRST = date(2027, 3, 1)
NOON = datetime(2027, 3, 1, 12, tzinfo=UTC).timestamp()
DAY = 86_400


def text_of(page):
    return " ".join(re.sub(r"<(style|svg).*?</\1>|<[^>]+>", " ", page, flags=re.S).split())


@pytest.fixture(scope="module")
def history():
    """Day 1 is quiet. Nothing runs on day 2. On day 3 a trap waits five minutes for a new mode."""
    first = Harness(now=NOON)
    for _ in range(4):
        first.send(after=60)
    second = Harness(first.store, now=NOON + 2 * DAY, mode="propose")
    second.send(*clique("t"), *(label(f"t{n}", True) for n in range(4)))
    second.send(after=299)
    second.ask("approve", second.state.control.proposal.plan, by="<b>ann</b>", reason="checked")
    second.ask("observe", kind="trial", result={}, summary="Viewers saw less harm.")
    second.send(after=60)
    return second.store


def record_of(store, since=0, until=2):
    days = (None if n is None else FIRST + timedelta(days=n) for n in (since, until))
    return read_record(store, *days, now=NOON + 9 * DAY)


def test_it_adds_up_the_time_and_counts_a_gap_as_not_known(history):
    record = record_of(history)
    assert [day.date for day in record.days] == ["2027-03-01", "2027-03-03"]
    assert record.seconds.period == 3 * DAY and record.seconds.over_budget == 300
    assert record.seconds.watched == 180 + 361
    assert "Nothing is known of the other 2 d 23 h" in summary(record)
    assert "over budget for 5 min" in summary(record)
    assert "No worker watched" in summary(record_of(history, 1, 1))
    json.dumps(record.as_json(), allow_nan=False)


def test_it_has_the_policy_of_its_own_period(history):
    assert record_of(history, 1, 1).last_policy["mode"] == "enforce"
    record = record_of(history, 1, 5)
    assert (record.first_policy["mode"], record.last_policy["mode"]) == ("enforce", "propose")
    assert "mode from enforce to propose" in record.policy_changes[0].detail
    assert record_of(history, -5, -1).last_policy is None
    assert not record_of(history, 0, 1).decisions and not record_of(history, 0, 1).changes


def test_the_page_names_who_approved_what_and_keeps_their_text_as_text(history):
    page = render(record_of(history, 1, 5))
    words = text_of(page)
    assert "&lt;b&gt;ann&lt;/b&gt;" in page and "<b>ann" not in page and "<script" not in page
    for expected in "an operator approved the plan", "checked", "Viewers saw less harm.", "∞":
        assert expected in words
    assert "makes no claim of compliance" in words
    chart = re.search(r'<svg class="chart".*?\n(?=<h3>)', page, re.S)[0]
    assert "∞" in "".join(fromstring(chart).itertext())
    assert "No day of the period has figures" in render(record_of(history, -5, -1))


def test_the_page_has_reordered_lists_and_exposure_by_category(history):
    record = record_of(history)
    day = replace(record.days[0], reordered_lists=26_757, exposure_by_category={"scam": 0.125})
    words = text_of(render(replace(record, days=[day])))
    assert "26,757" in words and "scam 0.125" in words


def test_the_period_is_by_default_all_that_is_known_and_never_the_future(history):
    record = record_of(history, None, 400)
    assert record.file_name == "offramp-record-default-2027-03-01-to-2027-03-10.html"
    assert record.seconds.period == 9.5 * DAY
    with pytest.raises(InputError, match="would begin on"):
        record_of(history, 30, None)


def test_flags_that_a_record_cannot_honour_are_refused():
    for flags in ["a", "b", "--since", "2025-03-01"], ["--arm-column", "x"]:
        assert "Invalid value" in offramp("report", *flags, status=2).err
