"""Files in, events through Kafka, and the edges in Neo4j checked from outside."""

import itertools
import json
import random

import msgspec
import numpy as np
import pytest

from offramp.connector.graph import Graph
from offramp.connector.ingest.files import read_graph
from offramp.engine.datasets.generator import generate
from offramp.engine.policy.model import Model
from offramp.worker.simulation.churn import churn
from tests.commands import offramp
from tests.live import label, ranking
from tests.toys import write_graph


def stream(catalogue, rewired, count):
    """Churn, with refreshes of the rewired lists, label changes, deletes and a new closed trap."""
    rng, ids = random.Random(1), catalogue.ids
    trap = [f"trap-{n}" for n in range(11)]
    neutral = ids.names(np.flatnonzero(catalogue.harm == 0)[-3:])
    special = [label(member, True) for member in trap]
    special += [ranking(u, *(v for v in trap if v != u), *neutral) for u in trap]
    for source in rewired:
        targets, scores = catalogue.rankings.get(ids.find(source))
        entries = zip(ids.names(targets), scores.tolist(), strict=True)
        refreshed = [{"item": v, "score": s * rng.uniform(0.99, 1)} for v, s in entries]
        special.append({"type": "list", "item": source, "recommendations": refreshed})
    for item in rng.sample(range(len(ids) // 2), count // 25):
        delete = {"type": "delete", "item": ids[item]}
        special.append(rng.choice([label(ids[item], not catalogue.harm[item]), delete]))
    ordinary = itertools.islice(churn(catalogue, seed=1), count - len(special))
    events = [*special, *map(msgspec.to_builtins, ordinary)]
    rng.shuffle(events)
    return events


def hold_the_budget(site, tmp_path, items, edges, budget, count):
    loaded = offramp("load", items, edges, "--json").json
    assert site.verify() > budget
    site.run("--budget", budget)
    rewired = [u for u, entries in site.lists().items() if any(e["rewired"] for e in entries)]
    events = stream(read_graph(items, edges, Model()).catalogue, rewired, count)
    log = tmp_path / "events.jsonl"
    log.write_text("".join(json.dumps(event) + "\n" for event in events))

    assert offramp("publish", log, "--json").json["events"] == count
    assert offramp("status", "--json").json["lag"] == count
    site.run("--budget", budget)

    z, status, lists = site.verify(), offramp("status", "--json").json, site.lists()
    assert status["max_segregation"] == pytest.approx(z, rel=1e-6) and z <= budget
    assert (status["events"], status["rejected"], status["lag"]) == (count, 0, 0)
    last = {event["item"]: event for event in events if event["type"] != "label"}
    deleted = {name for name, event in last.items() if event["type"] == "delete"}
    assert deleted and not deleted & {*lists, *(e["target"] for es in lists.values() for e in es)}
    for name in last.keys() - deleted:
        sent = [entry["item"] for entry in last[name]["recommendations"]]
        upstream = [edge.get("replaces", edge["target"]) for edge in lists[name]]
        assert upstream == [target for target in sent if target not in deleted][:10]
    active = set()
    for message in site.messages("rewirings"):
        step = active.add if message["action"] == "rewire" else active.remove
        step((message["source"], message["removed"], message["added"]))
    served = {
        (u, e["replaces"], e["target"]) for u, es in lists.items() for e in es if e["rewired"]
    }
    assert active == served and any(source.startswith("trap-") for source, *_ in served)
    return loaded


def test_a_generated_graph_is_held_under_its_budget(site, tmp_path):
    items, edges = tmp_path / "items.csv", tmp_path / "edges.csv"
    write_graph(Graph(generate("news", 2000, seed=3)), items, edges)
    start = offramp("score", items, edges, "--json").json["max_segregation"]
    hold_the_budget(site, tmp_path, items, edges, round(start * 0.6), 600)
