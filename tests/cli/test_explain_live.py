"""`offramp explain` on a graph that a worker has rewired in the real Neo4j."""

import pytest

from offramp.connector.graph import Graph
from tests.commands import offramp
from tests.toys import toy

LISTS = {
    "-a": {"b": 1, "c": 0.99, "x": 0.98},
    "b": {"-a": 1, "c": 0.99, "y": 0.3},
    "c": ["-a", "b"],
    "gone": ["x"],
}


def test_it_shows_what_the_worker_rewired_and_writes_nothing(site):
    assert "offramp load" in offramp("explain", "-a", status=1).err
    site.load(Graph(toy("-a b c gone", LISTS, slots=2), ["First"]))
    assert offramp("explain", "-a", "--json").json["state"] == "trapped"

    site.publish({"type": "delete", "item": "gone"})
    site.run("--budget", 50)
    state, lists = site.state(), site.lists()
    [edge] = [edge for edge in lists["-a"] if edge["rewired"]]
    [stored] = site.cypher("MATCH (i:Item {id: '-a'}) RETURN i.segregation AS z")

    found = offramp("explain", "-a", "--json").json
    assert (found["title"], found["upstream_segregation"]) == ("First", None)
    assert found["segregation"] == pytest.approx(stored["z"], rel=0.01)
    assert [slot["id"] for slot in found["served"]] == site.served()["-a"]
    [step] = found["rewirings"]
    assert (step["removed"], step["added"], step["rank"]) == (edge["replaces"], "x", edge["rank"])
    blocked = {haunt["id"]: haunt["blocked"] for haunt in found["lingers"]}
    assert blocked == {"-a": {"spares_used": 1}, "b": {"tau": 2}, "c": {"no_spare": 2}}

    text = offramp("explain", "b").out
    assert step["plan"] in text and step["at"][:10] in text
    assert "With no rewirings it would be ∞." in text
    assert "Deleted." in offramp("explain", "gone").out
    assert "has the id 'nobody'" in offramp("explain", "nobody", status=2).err
    assert (site.state(), site.lists()) == (state, lists)
