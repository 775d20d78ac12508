"""What a release stored opens whole in every later one. A released dump is never edited.

A dump holds every node and relationship of a graph with the default names, in which plan-1 opened
the trap h, and plan-2 for the trap g waits for approval. An edge's own property is parked, and the
outbox is not yet sent.
"""

import json
import math
import re
from datetime import datetime
from pathlib import Path

import pytest

from tests.commands import offramp
from tests.live import label, ranking

DUMPS = Path(__file__).parent / "stored"


def restore(site, version):
    text = (DUMPS / f"schema-{version}.json").read_text("utf-8")
    if site.graph != "default":
        text = re.sub(r'"(offramp_\w+|OFFRAMP_PARKED)"', rf'"\1__{site.graph}"', text)
        text = text.replace('"default"', f'"{site.graph}"').replace('Item\\"', f'{site.label}\\"')
    dump = json.loads(text)
    for kind, properties in dump["nodes"]:
        times = {
            k: datetime.fromisoformat(v)
            for k, v in properties.items()
            if re.search("(^|_)at$", k) and isinstance(v, str)
        }
        site.cypher(f"CREATE (n:{kind}) SET n = $properties", properties=properties | times)
    for source, kind, target, properties in dump["relationships"]:
        site.cypher(
            f"MATCH (s:Item {{id: $s}}), (t:Item {{id: $t}}) CREATE (s)-[r:{kind}]->(t) SET r = $p",
            s=source,
            t=target,
            p=properties,
        )


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_graph_goes_on_where_it_stopped(site, version):
    restore(site, version)
    lists, status = site.lists(), offramp("status", "--json").json
    assert site.verify() == math.inf
    assert (status["budget"], status["events"], status["proposal"]["plan"]) == (8, 12, "plan-2")
    assert "closed_trap" in {alert["kind"] for alert in status["alerts"]}
    assert offramp("reconcile", "--json").json["lists"] == 0 and site.lists() == lists

    if version == 2:
        assert offramp("run", "--until-idle", "--budget", 8, status=2).err.count("pinned") == 2
        assert [a["action"] for a in offramp("audit", "--json").json["actions"]][:2] == [
            "load",
            "settings",
        ]
        offramp("unpin")
    offramp("approve", "plan-2")
    assert site.verify() <= 8
    site.publish(ranking("h0", "n1", version=4), label("g0", False, version=6))
    site.run("--budget", 8, "--skip-gap")
    assert site.lists()["h0"] == lists["h0"] and site.state()["harmful_items"] == 9
    assert [letter["value"] for letter in site.messages("dead")] == ["broken"]
    assert {"plan-1", "plan-2"} == {message["plan"] for message in site.messages("rewirings")}

    offramp("rollback", "plan-1")
    assert all(edge["own"] == "kept" for n in range(4) for edge in site.lists()[f"h{n}"][:2])


@pytest.mark.parametrize("flags", [(), ("--no-spares",)])
def test_a_graph_of_schema_1_is_detached_as_far_as_its_data_allows(site, flags):
    restore(site, 1)
    offramp("detach", "--yes", *flags)
    lists, ranking = site.lists(), ["h1", "h2", "h3", "n1", "n2", "n3"][: 3 if flags else 6]
    assert [(e["rank"], e["target"]) for e in lists["h0"]] == list(enumerate(ranking, 1))
    assert [edge.get("own") for edge in lists["h0"][:3]] == ["kept", "kept", None]
    keys = {key for edges in lists.values() for edge in edges for key in edge}
    assert keys == {"target", "rank", "relevance", "probability", "own"}
    nodes = {row["i"].pop("id"): row["i"] for row in site.cypher("MATCH (i:Item) RETURN i")}
    assert nodes.pop("graded") == {"harmful": True, "harm": 0.75} and "gone" not in nodes
    assert all(node == {"harmful": name[0] != "n"} for name, node in nodes.items())
    assert not site.state()
