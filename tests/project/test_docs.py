"""The manual's commands, examples and links work as they are written."""

import re
import shlex
import shutil
from pathlib import Path

import polars as pl
import pytest

from offramp.connector.ingest.events.decoder import decode
from offramp.worker.config.sources import load_graphs
from tests.commands import offramp

ROOT = Path(__file__).parents[2]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}
LIVE = ("README", "going-live", "queries", "failures", "python")
"""These need servers. All but the first two assume a graph that is already loaded."""
ON_SPARK = "spark"
"""tests/connector/spark follows this one, on its cluster."""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.S | re.M)


def commands(page, block=None):
    chosen = blocks(page, "sh")[slice(None) if block is None else slice(block, block + 1)]
    lines = (line for block in chosen for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("offramp ")]


def follow(page):
    for arguments in commands(page):
        assert offramp(*arguments).out, arguments
    for code in blocks(page, "python"):
        exec(compile(code, page, "exec"), {})


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p not in (*LIVE, ON_SPARK) and (commands(p) or blocks(p, "python"))],
)
def test_a_page_about_files_can_be_followed(page):
    follow(page)


def test_a_newcomer_gets_to_a_live_graph_within_its_budget(site):
    follow("README")
    assert site.verify() <= 20 and site.state()["active_rewirings"] > 0


@pytest.mark.parametrize("kind", ["events", "snapshots"])
def test_a_site_is_taken_from_nothing_to_mitigation(site, kind):
    for block in (0, 1) if kind == "events" else (2,):
        for arguments in commands("going-live", block):
            assert offramp(*arguments).out, arguments
    assert site.verify() <= 20 and site.state()["active_rewirings"] > 0


def test_an_existing_graph_is_taken_to_mitigation_and_back(site):
    items, edges = (pl.read_csv(f"examples/{name}.csv").to_dicts() for name in ("items", "edges"))
    site.cypher(
        "UNWIND $rows AS row CREATE (:Item {id: row.id, harmful: row.label = 'harmful'})",
        rows=items,
    )
    site.cypher(
        "UNWIND $rows AS row MATCH (s:Item {id: row.source}), (t:Item {id: row.target}) "
        "CREATE (s)-[:RECOMMENDS {rank: row.rank, relevance: row.score}]->(t)",
        rows=edges,
    )
    before, (*steps, detach) = site.lists(), commands("going-live", 3)
    for arguments in steps:
        assert offramp(*arguments).out, arguments
    assert site.verify() <= 20 and site.state()["active_rewirings"] > 0
    offramp(*detach)
    assert site.lists() == before


def test_the_pages_about_a_live_graph_can_be_followed(site):
    offramp("load", "examples/items.csv", "examples/edges.csv")
    site.run("--budget", 20)
    for page in LIVE[2:]:
        follow(page)
    assert offramp("status", "--json").json["lag"] == 3, "the producer's example sends three events"


def test_the_settings_and_events_shown_are_valid():
    tomls = [block for page in PAGES for block in blocks(page, "toml")]
    for text in tomls:
        Path("offramp.toml").write_text(text)
        assert load_graphs()
    events = [decode(None, line.encode()) for line in blocks("events", "json")[0].splitlines()]
    assert tomls and events


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES.values():
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
