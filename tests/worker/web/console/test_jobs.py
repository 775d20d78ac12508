"""Each job of the console in Chromium, on a real worker while events flow, checked in Neo4j.

Screenshots of every screen are left in build/screenshots.
"""

import itertools
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from offramp.connector.ingest.files import read_graph
from offramp.engine import Model
from offramp.worker.commands.types import Approve, Observe
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.runtime.requests import ask
from offramp.worker.web.server import serve
from tests.faults.workers import Worker
from tests.live import eventually, label, ranking
from tests.worker.web.console.fixtures import (
    MARKUP,
    SCREENSHOTS,
    Tab,
    chromium,
    client,
    free_address,
    provider,
)

EXAMPLES = Path(__file__).parents[4] / "examples"
ANA, BO = "ana@example.com", "bo@example.com"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def events_flowing(site):
    stop = threading.Event()

    def flow():
        for turn in itertools.count():
            site.publish(ranking(f"new-{turn % 3}", *(f"new-{n}" for n in range(3, 5 + turn % 2))))
            if stop.wait(2):
                return

    with ThreadPoolExecutor(1) as pool:
        flowing = pool.submit(flow)
        try:
            yield
        finally:
            stop.set()
        flowing.result()


@contextmanager
def console(site, tmp_path, *flags):
    graph = read_graph(EXAMPLES / "items.csv", EXAMPLES / "edges.csv", Model())
    graph.set_title(graph.catalogue.item("moon-02"), MARKUP)
    site.load(graph)
    site.publish(label("moon-01", True, labeller="classifier", category="hoax"))
    address = free_address()
    with provider(address) as given:
        given |= {"http": address, "item_url": "https://example.com/watch/{id}"}
        worker = Worker(
            site, tmp_path, *flags, **{f"OFFRAMP_{k.upper()}": v for k, v in given.items()}
        )
        worker.until(lambda: site.state().get("events"))
        with events_flowing(site):
            yield worker, given["console_url"]
    assert "Traceback" not in worker.log


def actions(site, name):
    rows = site.cypher(
        "MATCH (a:OfframpAction {graph: $graph, action: $name}) "
        "RETURN a.by, a.reason, a.detail STARTS WITH 'Refused' ORDER BY a.at",
        name=name,
    )
    return [tuple(row.values()) for row in rows]


def confirm(tab, button, reason):
    tab.page.get_by_label("Reason").fill(reason)
    tab.press(button)
    return tab.text("#told")


def test_a_lead_decides_on_swaps_reviews_labels_and_reads_the_audit(site, browser, tmp_path):
    with console(site, tmp_path, "--budget", 8, "--mode", "propose") as (worker, url):
        ana, bo = (
            Tab(browser, url).sign_in("ana-operator"),
            Tab(browser, url).sign_in("bo-operator"),
        )
        worker.until(lambda: site.state().get("proposal") and site.state().get("assessed_at"))
        ask(site.settings(), Observe(kind="trial", result={}, summary="Viewers saw a fifth less."))
        ana.page.reload()
        assert ana.text("#verdict") == "Over budget" and "a fifth less" in ana.text("#observed")
        assert "hoax" in ana.text("#categories")
        ana.inspect("overview")
        first = decide(site, ana, bo)
        find(ana, first)
        review(site, ana, bo)
        pause_and_roll_back(site, ana, bo)
        read_the_audit(ana)


def decide(site, ana, bo):
    for tab in ana, bo:
        tab.page.goto("/decide")
        tab.page.get_by_role("checkbox", name="1", exact=True).check()
    first, second, third = json.loads(site.state()["proposal"])["rewirings"][:3]
    ana.inspect("decide")
    # A double click sends the same form twice.
    form = ana.page.evaluate("Object.fromEntries(new FormData(document.forms.some))")
    ana.page.request.post("/act", form=form | {"action": "approve"}, max_redirects=0)
    ana.press("Approve the ticked")
    assert "Applied no. 1" in ana.text("#told") and actions(site, "approve") == [(ANA, None, False)]
    assert first["added"] in site.served()[first["source"]]
    bo.press("Reject the ticked")
    assert "Not done. No rewiring numbered 1 waits" in bo.text("#told")

    ana.page.get_by_role("checkbox", name="2", exact=True).check()
    ana.press("Reject the ticked")
    assert [second["source"], second["removed"]] in json.loads(site.state()["rejections"])
    ana.press("Never add this")
    assert site.state()["barred"] == [third["added"]]
    # The plan needed that spare, so the worker replaces it, and an old page approves nothing.
    eventually(
        lambda: json.loads(site.state().get("proposal", "{}")).get("plan", "plan-1") != "plan-1"
    )
    bo.press("Approve all…")
    assert "no longer waits" in bo.text("#notice")
    ana.page.goto("/decide")
    ana.press("Approve all…")
    ana.inspect("confirm")
    assert "Applied" in confirm(ana, "Approve all", "looked at them")
    assert site.state()["active_rewirings"] > 1
    edges = [edge for edges in site.lists().values() for edge in edges if edge["rewired"]]
    assert third["added"] not in {edge["target"] for edge in edges}
    return edges[0]


def find(ana, edge):
    for text, found in (
        ("moon-01", "moon photos"),
        ("PHOTOS hid", "moon-01"),
        ('"(*', "No item has"),
    ):
        ana.page.goto("/items")
        ana.page.get_by_role("searchbox").fill(text)
        ana.press("Search")
        assert found in ana.text("#found")
    ana.page.goto("/items")
    ana.inspect("items")
    ana.page.goto("/item?id=moon-02")
    assert ana.text("h1") == MARKUP
    site_link = ana.page.get_by_role("link", name="Open on the site")
    assert site_link.get_attribute("href") == "https://example.com/watch/moon-02"
    ana.page.goto("/item?id=moon-01")
    assert "classifier\thoax\t1\tcounts" in ana.text("#judge")
    ana.page.goto(f"/item?id={edge['replaces']}")
    assert f"{edge['rank']}\tOut. In came" in ana.text("#moved")
    assert "taken out of" in ana.text("#creator") and "labelled harmful" in ana.text("#creator")
    ana.inspect("item")
    with ana.page.expect_navigation():
        ana.page.locator("#moved a").first.click()
    assert "added" in ana.text("#served") and "taken out" in ana.text("#upstream")


def review(site, ana, bo):
    def harmful():
        return site.cypher("MATCH (i:Item {id: $id}) RETURN i.harmful AS is", id=item)[0]["is"]

    site.publish(label("moon-03", False), label("moon-04", False))
    queue = "MATCH (r:OfframpReview {graph: $graph}) WHERE r.id IN ['moon-03', 'moon-04'] RETURN r"
    eventually(lambda: len(site.cypher(queue)) == 2)
    ana.page.goto("/review")
    item = ana.page.locator(".suspect [name=item]").nth(1).input_value()
    bo.page.goto(f"/item?id={item}")
    ana.page.bring_to_front()
    ana.inspect("review")
    ana.page.keyboard.type("jhjust a hoax")
    with ana.page.expect_navigation():
        ana.page.keyboard.press("Enter")
    assert harmful() and ana.page.locator(f".suspect [value='{item}']").count() == 0
    bo.page.get_by_label("Neutral").check()
    bo.page.locator("#judge [name=reason]").fill("fine")
    bo.press("Give the verdict")
    assert "Somebody has changed the verdict" in bo.text("#told") and harmful()
    assert f"{ANA}: just a hoax" in bo.text("#judge")
    ana.press("See it, or take it back")
    ana.page.locator("#judge [name=reason]").last.fill("appeal")
    ana.press("Take back the verdict")
    assert not harmful()
    expected = [(ANA, "just a hoax", False), (BO, "fine", True), (ANA, "appeal", False)]
    assert actions(site, "review") == expected


def pause_and_roll_back(site, ana, bo):
    forms, url = [], ana.page.evaluate("location.origin")
    for tab in ana, bo:
        tab.page.goto("/confirm?action=pause")
        fields = tab.page.evaluate("Object.fromEntries(new FormData(document.forms[1]))")
        forms.append((fields | {"reason": "now"}, tab.page.context.cookies()))

    def send(form, cookies):
        with client(url) as http:
            http.cookies.update({cookie["name"]: cookie["value"] for cookie in cookies})
            return http.post("/act", data=form).status_code

    with ThreadPoolExecutor(4) as pool:  # Two people at once, and both click twice.
        assert set(pool.map(send, *zip(*forms * 2, strict=True))) == {303}
    assert [refused for *_, refused in sorted(actions(site, "pause"), key=lambda a: a[2])] == [0, 1]
    ana.page.goto("/controls")
    ana.inspect("controls")
    ana.press("Resume…")
    assert confirm(ana, "Resume", "fine") == "Resumed." and not site.state()["paused"]
    ana.press("Roll back…")
    assert f"undoes {site.state()['active_rewirings']} rewiring" in ana.text("#confirm")
    confirm(ana, "Roll back", "an incident")
    assert site.state()["paused"] and site.state()["active_rewirings"] == 0
    assert actions(site, "rollback") == [(ANA, "an incident", False)]


def read_the_audit(ana):
    ana.press("Audit")
    assert ANA in ana.text("#entries tbody tr") and "an incident" in ana.text("#entries tbody tr")
    ana.inspect("audit")
    with ana.page.expect_download() as download:
        ana.page.get_by_role("button", name="Download").click()
    assert "an incident" in download.value.path().read_text()
    ana.press("Changes of label")
    assert "'moon-03' went from 1 to 0" in ana.text("#entries")
    ana.press("Rewirings")
    assert "an operator rolled it back" in ana.text("#entries")
    ana.press("History")
    ana.inspect("history")


def test_a_lead_chooses_the_relevance_to_spend_on_a_graph_that_reorders(site, browser, tmp_path):
    flags = "--reorder", "--rewire-from", "any", "--max-relevance-loss", 0.002, "--mode", "propose"
    with console(site, tmp_path, *flags) as (worker, url):
        ana = Tab(browser, url).sign_in("ana-operator")
        worker.until(lambda: site.state().get("proposal"))
        ana.page.goto("/decide")
        assert "reordering" in ana.text("#proposal") and "added" in ana.text(".sample .pair")
        ana.inspect("decide-reordered")
        ana.press("Approve all…")
        confirm(ana, "Approve all", "the sample is fine")
        before = worker.until(lambda: (s := site.state()).get("relevance_lost") and s)
        ana.press("Relevance")
        ana.press("Work out the curve")
        worker.until(lambda: "points" in site.state()["curve"])
        ana.page.reload()
        ana.press("Who loses views at 2 %")
        assert "%" in ana.text("#losers table")
        ana.inspect("spend")
        ana.press("Choose 2 %…")
        assert "from 0.2 % to 2 %" in ana.text("#confirm")
        confirm(ana, "Change the relevance to spend", "worth it")
        assert json.loads(site.state()["policy"])["max_relevance_loss"] == 0.02
        worker.until(lambda: site.state().get("proposal"))
        ask(site.settings(), Approve())
        worker.until(lambda: site.state()["exposure"] < 0.95 * before["exposure"])

        ana.page.goto("/confirm?action=pause")
        confirm(ana, "Pause", "to look")
        nodes = site.cypher(
            f"MATCH (i:Item) RETURN i.id AS id, i.offramp_ranking{site.suffix} AS r"
        )
        served, item = site.served(), "moon-11"
        lowered = [
            node["id"]
            for node in nodes
            if item in (top := (node["r"] or [])[:10])
            and item not in served[node["id"]][: top.index(item) + 1]
        ]
        ana.page.goto(f"/item?id={item}")
        assert 0 < len(lowered) == ana.page.locator("#moved tbody tr").count()
        ana.inspect("item-reordered")


def test_it_says_so_when_the_graph_is_empty_has_no_worker_or_cannot_be_read(site, browser):
    def serving(**more):
        parts = {"metrics": Metrics(), "healthy": lambda: True, "ready": lambda: True, "ask": ask}
        return serve([site.settings(http="127.0.0.1:0", **more)], **parts)

    with serving() as url:
        tab = Tab(browser, url)
        tab.page.goto("/")
        assert tab.text("h1") == "The graph is empty"
        tab.inspect("empty")
        site.publish(ranking("a", "b"), label("b", False))
        site.run("--budget", 20, status=None)
        for screen in "items", "decide", "review", "spend", "controls", "history", "audit", "":
            assert tab.page.goto(f"/{screen}").ok and tab.text("#verdict") == "In doubt"
            tab.page.screenshot(
                path=SCREENSHOTS / f"bare-{screen or 'overview'}.png", caret="initial"
            )
        assert "No worker holds" in tab.text("#standing") and "No item is" in tab.text("#doubts")
        site.publish(label("a", True))
        eventually(lambda: tab.page.reload() and "1 event not yet" in tab.text("#doubts"))
        tab.inspect("in-doubt")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with serving(neo4j_uri=f"bolt://127.0.0.1:{closed.getsockname()[1]}") as url:
            assert tab.page.goto(url).status == 503 and "is not available" in tab.text("#notice")
            assert tab.page.locator("#verdict").count() == 0
            assert tab.page.request.get(f"{url}/healthz").ok
            tab.inspect("neo4j-away")
