"""`offramp report`, and what a real worker serves."""

import html
import re
import socket
from urllib.error import URLError
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.commands import offramp, promtool
from tests.live import eventually
from tests.toys import EXAMPLES
from tests.worker.web.page.views import trapped

FILES = EXAMPLES / "items.csv", EXAMPLES / "edges.csv"
EVENTS = EXAMPLES / "events.jsonl"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "report.html"


def figure(page, name):
    return re.search(f'id="{name}">(.*?)<', page)[1]


@pytest.mark.parametrize("flags", [("--budget", 20), ("-k", 2), ("-k", 0)])
def test_a_plans_report_agrees_with_plan(out, flags):
    planned = offramp("plan", *FILES, *flags, "--json").json
    told = offramp("report", *FILES, *flags, "--out", out, "--json").json
    page = out.read_text("utf-8")
    assert figure(page, "z") == f"{planned['after']['max_segregation']:,.1f}"
    assert int(figure(page, "active")) == told["active_rewirings"] == len(planned["rewirings"])


def test_a_report_of_a_plan_that_reorders_shows_its_lists(out):
    flags = "--reorder", "--max-relevance-loss", 0.01
    planned = offramp("plan", *FILES, *flags, "--json").json
    offramp("report", *FILES, *flags, "--out", out)
    page = out.read_text("utf-8")
    assert int(figure(page, "active")) == planned["reordering"]["changed_lists"] > 0
    assert f"from {planned['before']['max_segregation']:,.1f}" in page and "As served" in page


def test_a_report_shows_a_sample_of_a_reordering_that_waits(out):
    flags = "--reorder", "--max-relevance-loss", 0.01, "--mode", "propose"
    offramp("report", *FILES, EVENTS, *flags, "--out", out)
    section = re.search(r'id="proposal">(.*?)</section>', out.read_text("utf-8"), re.S)[1]
    assert "of relevance" in section and "As it would be served" in section and "added" in section


def test_a_replays_report_agrees_with_replay(out):
    replayed = offramp("replay", *FILES, EVENTS, "--budget", 20, "--json").json
    assert str(out) in offramp("report", *FILES, EVENTS, "--budget", 20, "--out", out).out
    page = out.read_text("utf-8")
    assert figure(page, "z") == f"{replayed['final']['max_segregation']:,.1f}"
    fired = [alert["message"] for alert in replayed["alerts"] if alert["status"] == "firing"]
    assert fired
    assert all(message in page for message in fired)


def test_a_budget_out_of_reach_is_explained_in_the_report(out):
    told = offramp("report", *FILES, "--budget", 1, "--out", out)
    page = out.read_text("utf-8")
    assert "Over budget" in page
    note = html.unescape(figure(page, "note"))
    assert "budget" in note and note in told.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(FILES[:1], "EDGES"), (("-k", 1), "plan"), ((*FILES, EVENTS), "budget")],
)
def test_bad_usage_writes_nothing(out, arguments, words):
    assert words in offramp("report", *arguments, "--out", out, status=2).err
    assert not out.exists()


def test_an_input_is_not_overwritten(out):
    out.write_bytes(FILES[0].read_bytes())
    assert "also an input" in offramp("report", out, FILES[1], "--out", out, status=2).err
    assert out.read_bytes() == FILES[0].read_bytes()


def test_a_live_graph_in_a_report_and_on_the_workers_page(site, out):
    site.load(trapped(["<b>Title</b>"], clicks="log"))
    offramp("report", "--out", out)
    assert figure(out.read_text("utf-8"), "z") == "∞"

    site.run("--budget", 9, "--mode", "observe", status=None)
    offramp("report", "--out", out)
    assert "no recommendation leads out of 1 closed trap" in out.read_text("utf-8")

    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    site.worker("--budget", 9, OFFRAMP_HTTP=address)

    def get(route):
        try:
            with build_opener(ProxyHandler({})).open(
                f"http://{address}{route}", timeout=60
            ) as reply:
                return reply.read().decode()
        except URLError:
            return ""

    eventually(
        lambda: "Within budget" in get("/") and "offramp_max_segregation{" in get("/metrics")
    )
    assert get("/healthz") == get("/readyz") == "ok\n"
    promtool("check", "metrics", given=get("/metrics"))
    offramp("report", "--out", out)
    for page in get("/"), out.read_text("utf-8"):
        assert figure(page, "z") == f"{site.verify():,.1f}"
        assert "&lt;b&gt;Title" in page
    assert "and its new exits" in page

    # The first worker fired these, and the second took them over from Neo4j.
    def turns():
        return sorted(
            {
                (a["kind"], a["status"], a["id"])
                for a in site.messages("alerts")
                if a["kind"] != "settings_changed"
            }
        )

    eventually(lambda: len(turns()) >= 4)
    assert [turn[:2] for turn in turns()] == [
        (kind, status)
        for kind in ("closed_trap", "over_budget")
        for status in ("firing", "resolved")
    ]
