"""The manual's commands, examples and links work as they are written.

On every page, in order:
- each line of a ```sh block that starts with `offramp ` is run, and each ```python block;
- an ```output block must be part of what the command before it printed, with figures near its own;
- a block such as ```toml file=offramp.toml is saved under that name.

What cannot be run, such as a server that never exits, stands in a ```text block.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import polars as pl
import pytest

from offramp.connector.ingest.events.decoder import decode
from offramp.worker.config.settings import Settings
from offramp.worker.config.sources import load_graphs
from tests.commands import offramp

ROOT = Path(__file__).parents[2]
_PATHS = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = {path.stem: path for path in _PATHS}
ON_FILES = {
    *("init", "score", "plan", "compare", "review", "explain", "replay", "build", "demo"),
    *("visits", "calibrate", "experiment", "report"),
}
"""The commands that need no servers when they are given files."""
FOLLOWED_APART = "README", "tutorial", "going-live", "spark"
"""Each has a test of its own. That of the last is in tests/connector/spark, on its cluster."""
_NUMBER = r"\d[\d,]*(?:\.\d+)?"


def all_blocks(page):
    """The language, the file to save it as if any, and the text of each block."""
    fenced = r"^```(\w+)(?: file=(\S+))?\n(.*?)^```"
    return re.findall(fenced, PAGES[page].read_text("utf-8"), re.S | re.M)


def blocks(page, language):
    return [text for kind, _, text in all_blocks(page) if kind == language]


def commands_in(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("offramp ")]


def commands(page, block=None):
    chosen = blocks(page, "sh")[slice(None) if block is None else slice(block, block + 1)]
    return commands_in("".join(chosen))


def needs_servers(page):
    def on_files(name, *arguments):
        return name in ON_FILES and (name == "demo" or any("examples/" in a for a in arguments))

    clients = re.search(r"Producer\(|import neo4j|from neo4j", "".join(blocks(page, "python")))
    return bool(clients) or not all(on_files(*arguments) for arguments in commands(page))


def follow(page):
    printed, names = "", {}
    for language, file, text in all_blocks(page):
        if file:
            Path(file).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page, "exec"), names)
        elif language == "output":
            for line in text.splitlines():
                assert is_printed(line, printed), f"{page} shows\n{line}\nbut got\n{printed}"
        for arguments in commands_in(text) if language == "sh" else ():
            assert not {"serve", "--console"} & set(arguments), "it would never exit"
            assert arguments[0] != "run" or "--until-idle" in arguments, "it would never exit"
            assert (printed := offramp(*arguments).out), arguments


def is_printed(line, printed):
    def figures(text):
        return [float(number.replace(",", "")) for number in re.findall(_NUMBER, text)]

    def words(text):
        return re.sub(_NUMBER, "0", text).split()

    same = (other for other in printed.splitlines() if words(other) == words(line))
    return any(figures(other) == pytest.approx(figures(line), rel=0.15) for other in same)


RUNNABLE = [p for p in PAGES if p not in FOLLOWED_APART and (commands(p) or blocks(p, "python"))]
LIVE = [page for page in RUNNABLE if needs_servers(page)]


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def test_no_page_hides_another_of_its_name():
    assert len(PAGES) == len(_PATHS)


@pytest.mark.parametrize("page", [page for page in RUNNABLE if page not in LIVE])
def test_a_page_about_files_can_be_followed(page):
    follow(page)


def test_the_tutorial_ends_with_the_lists_as_they_were(site):
    follow("tutorial")
    status = offramp("status", "--json", status=None).json
    assert status["events"] > 0 and status["reordered_lists"] == status["active_rewirings"] == 0


def test_a_newcomer_gets_to_a_live_graph_within_its_budget(site):
    follow("README")
    assert site.verify(escape=3) <= 10 and offramp("status", "--json").json["reordered_lists"] > 0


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


@pytest.mark.parametrize("page", LIVE)
def test_a_page_about_a_live_graph_can_be_followed(site, page):
    if not {"load", "sync"} & {arguments[0] for arguments in commands(page)}:
        offramp("load", "examples/items.csv", "examples/edges.csv")
        site.run("--budget", 20)
    follow(page)
    if page == "python":
        assert offramp("status", "--json").json["lag"] == 3, "its producer sends three events"


def test_the_settings_page_is_current_and_explains_every_setting():
    text = PAGES["settings"].read_text("utf-8")
    written = runpy.run_path(str(ROOT / "docs" / "settings_page.py"))["page"]()
    assert text == written, "Run: python docs/settings_page.py"
    explained = re.findall(r"^\| `(\w+)` .*\S \|$", re.sub(r"\|  \|$", "", text, flags=re.M), re.M)
    assert Settings.model_fields.keys() - set(explained) == set(), "give each a docstring"


def test_the_readme_lists_every_page():
    linked = re.findall(r"\]\((docs/[^)#]*)", PAGES["README"].read_text("utf-8"))
    assert {path.relative_to(ROOT).as_posix() for path in _PATHS[1:]} - set(linked) == set()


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
    assert not broken, "\n".join(broken)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
