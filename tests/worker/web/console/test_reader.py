"""What the console reads from Neo4j is right, comes in pages, and takes no scan."""

from offramp.connector.graph import Graph
from offramp.connector.neo4j.console import Neo4jReader
from offramp.connector.neo4j.database import stored_names
from offramp.connector.store.reader import Window
from offramp.cypher import query
from offramp.engine import generate
from offramp.worker.runtime.connection import database_of
from offramp.worker.simulation.backtest import backtest
from offramp.worker.simulation.demo_console import GraphInMemory
from tests.live import eventually

TITLES = ["Don't e-mail O’Brien", "Café 3.5: 1,000 cups", "月球照片的秘密", "AND OR NOT"]
SEARCHES = {"DON'T e-mail o’bri": "0", "café 3.5 1,000": "1", "照片": "2", "not AND": "3"}
ALL = Window(0, 500)
POLICY = {"reorder": True, "rewire_from": "any", "max_relevance_loss": 0.01}
BY_INDEX = "items", "lists", "worst", "displacements", "traps", "suspects", "days", "actions"


def graph():
    catalogue = generate("news", 80)
    catalogue.delete(next(int(v) for v in catalogue.rankings.get(0)[0] if v >= len(TITLES)))
    return Graph(catalogue, [*TITLES, *(f"Report {n}" for n in range(76))])


def check_displacements(reader):
    """Against the lists themselves."""
    items = reader.items(map(str, range(80)))
    expected = {name: set() for name in items}
    for source in items:
        ranking, served = reader.lists(source)
        upstream = [name for name in ranking if not items[name].deleted][:10]
        for was, name in enumerate(upstream, 1):
            if name not in served[:was]:
                expected[name].add(
                    (source, was, served.index(name) + 1 if name in served else None)
                )
    found = {n: {row[:3] for row in reader.displacements(n, ALL, reordered=True)} for n in items}
    assert found == expected
    assert {rank is None for rows in found.values() for *_, rank in rows} == {True, False}


def operators(plan):
    return [
        plan["operatorType"],
        *(name for child in plan.get("children", ()) for name in operators(child)),
    ]


def test_the_reader_on_neo4j_and_the_one_in_memory(site):
    site.load(graph())
    site.run("--reorder", "--rewire-from", "any", "--max-relevance-loss", 0.01, status=None)
    with database_of(site.settings()) as database:
        reader = Neo4jReader(database)
        check_displacements(reader)
        eventually(lambda: len(reader.search("rep", ALL)) == 76)
        assert {text: "".join(reader.search(text, ALL)) for text in SEARCHES} == SEARCHES
        assert reader.search('"(* ~ \\', ALL) == []
        slowly = database.rows("console/search_slowly", words=["café"], skip=0, limit=9)
        assert [row[0] for row in slowly] == ["1"]
        for rows in reader.worst, lambda window: reader.search("report", window):
            assert rows(Window(0, 4)) + rows(Window(4, 500)) == rows(ALL) != []
        values = {"ids": [], "id": "1", "label": "", "reordered": True, "until": 0, **ALL._asdict()}
        for name in *BY_INDEX, "labels", "changes":
            text = "EXPLAIN " + query(f"console/{name}", stored_names(database.names))
            plan = site.driver.execute_query(text, values, graph=site.graph).summary.plan
            assert [step for step in operators(plan) if "Scan" in step] == [], name
    pipeline = backtest(graph(), (), site.settings(**POLICY), batch=1).pipeline
    check_displacements(GraphInMemory(pipeline))
