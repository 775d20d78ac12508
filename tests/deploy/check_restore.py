"""A backup as docs/guides/deploy.md describes it: a dump, and a restore into a new Neo4j."""

from contextlib import closing

import stack
from offramp.connector.graph import Graph
from offramp.engine.datasets.generator import generate
from tests.commands import offramp
from tests.faults.truth import Replay, check_served_topic, published
from tests.live import Site, label, ranking

BUDGET = 15


def test_a_restored_graph_goes_on_from_its_offsets(kafka_server, tmp_path, monkeypatch):
    monkeypatch.setenv("STACK_RUNTIME", "java")
    catalogue = generate("video", 300, seed=1)
    replay, ids = Replay(catalogue), list(catalogue.ids)

    def events(part):
        lists = (ranking(item, *ids[n + 1 : n + 16]) for n, item in enumerate(ids[:280]))
        return [
            *list(lists)[part::14],
            *(label(item, True) for item in ids[part::29]),
            (None, b"x"),
        ]

    def use(site):
        for name, value in site.env.items():
            monkeypatch.setenv(name, value)

    with stack.neo4j_server(tmp_path / "old") as old:
        site = Site(old, kafka_server)
        site.env["OFFRAMP_SERVED_TOPIC"] = served = f"{site.topic}-served"
        use(site)
        site.load(Graph(catalogue))
        site.publish(*events(0))
        site.run("--budget", BUDGET)
        at_backup, lists = site.state()["events"], site.lists()
        assert site.state()["active_rewirings"]
        old.stop()
        old.admin("database", "dump", "neo4j", f"--to-path={tmp_path}")
        old.start()
        # What happens after the backup is lost with the server, though its messages are out.
        site.publish(*events(1))
        site.run("--budget", BUDGET - 5, status=None)
        site.driver.close()
    site.publish(*events(2))

    with stack.neo4j_server(tmp_path / "new") as new:
        new.stop()
        new.admin("database", "load", "neo4j", f"--from-path={tmp_path}", "--overwrite-destination")
        new.start()
        with closing(Site(new, kafka_server)) as restored:
            restored.topic = site.topic
            restored.env = site.env | {k: v for k, v in restored.env.items() if "NEO4J" in k}
            use(restored)
            assert (restored.state()["events"], restored.lists()) == (at_backup, lists)
            offramp("republish")
            restored.run("--budget", BUDGET)
            assert replay.take(published(restored)).check(restored) <= BUDGET
            assert replay.events == sum(len(events(part)) for part in range(3))
            check_served_topic(restored, served)
