"""What Neo4j and the output topics must hold, worked out with none of the worker's code."""

import contextlib
import json
from collections import Counter, defaultdict

import kafka

from tests.live import eventually, records

SLOTS = 10
REVIEWER = "appeals"
LABELS = "-labels"
"""How the name of a label topic ends."""


class Replay:
    """The rules of events, on plain dictionaries."""

    def __init__(self, catalogue=None):
        self.rankings, self.harmful, self.deleted, self._versions = {}, {}, set(), {}
        self.events, self.refused, self._verdicts = 0, set(), defaultdict(dict)
        for item in range(len(catalogue or ())):
            name, (targets, scores) = catalogue.ids[item], catalogue.rankings.get(item)
            names = catalogue.ids.names(targets.tolist())
            self.rankings[name] = list(zip(names, scores.tolist(), strict=True))
            self.harmful[name] = bool(catalogue.labels[item])

    def take(self, sent):
        for record in sent:
            self.events += 1
            if record.value is None and record.topic.endswith(LABELS):
                self.harmful.pop(record.key.decode(), None)
            elif record.value is None:
                self._apply({"type": "delete", "item": record.key.decode()})
            elif record.value.startswith(b"{"):
                self._apply(json.loads(record.value))
            else:
                self.refused.add(f"{record.topic}:{record.partition}:{record.offset}")
        return self

    def _apply(self, event):
        item, kind = event["item"], event["type"]
        if (version := event.get("version")) is not None:
            if version < self._versions.get((item, kind == "label"), version):
                return
            self._versions[item, kind == "label"] = version
        if "labeller" in event:
            self._verdicts[item][event["labeller"]] = event["harmful"]
        elif kind == "label":
            self.harmful[item] = event["harmful"]
        elif kind == "list":
            self.rankings[item] = [(e["item"], e["score"]) for e in event["recommendations"]]
            self.deleted.discard(item)
        else:
            self.rankings.pop(item, None)
            self.deleted.add(item)

    def check(self, site, escape=1):
        """Counts, labels and upstream lists. Returns the true Z."""
        state = site.state()
        assert (state["events"], state["rejected"]) == (self.events, len(self.refused))
        rows = site.cypher("MATCH (i:Item) WHERE i.harmful IS NOT NULL RETURN i.id, i.harmful")
        judged = {
            item: said.get(REVIEWER, any(said.values()) or self.harmful.get(item, False))
            for item, said in self._verdicts.items()
        }
        labels = {
            i: harmful for i, harmful in (self.harmful | judged).items() if i not in self.deleted
        }
        _same({row["i.id"]: row["i.harmful"] for row in rows}, labels)
        own = site.suffix
        rows = site.cypher(
            f"MATCH (i:Item) WHERE size(i.offramp_ranking{own}) > 0 "
            f"RETURN i.id AS id, i.offramp_ranking{own} AS items, i.offramp_scores{own} AS scores"
        )
        stored = {r["id"]: list(zip(r["items"], r["scores"], strict=True)) for r in rows}
        _same(stored, {item: ranking for item, ranking in self.rankings.items() if ranking})
        upstream = {
            source: [edge.get("replaces", edge["target"]) for edge in edges]
            for source, edges in site.lists().items()
        }
        heads = {
            item: [target for target, _ in ranking if target not in self.deleted][:SLOTS]
            for item, ranking in self.rankings.items()
        }
        order = sorted if reorders(site) else list
        _same(
            {u: order(vs) for u, vs in upstream.items()},
            {u: order(vs) for u, vs in heads.items() if vs},
        )
        return site.verify(escape=escape)

    def check_messages(self, site):
        """Returns how many different messages there are, and how many repeats."""
        eventually(lambda: not outbox(site))
        sent = {kind: site.messages(kind) for kind in ("rewirings", "alerts", "dead")}
        unique = {kind: {m["id"]: m for m in messages} for kind, messages in sent.items()}
        for kind, messages in sent.items():
            assert all(message == unique[kind][message["id"]] for message in messages)
        assert unique["dead"].keys() == self.refused
        changes = site.cypher("MATCH (c:OfframpChange {graph: $graph}) RETURN c.id AS id")
        assert sorted(unique["rewirings"]) == sorted(change["id"] for change in changes)
        told = Counter()
        for m in unique["rewirings"].values():
            told[m["source"], m["removed"], m["added"]] += 1 if m["action"] == "rewire" else -1
        edges = ((source, edge) for source, edges in site.lists().items() for edge in edges)
        served = {(source, e["replaces"], e["target"]): 1 for source, e in edges if e["rewired"]}
        _same(
            {swap: count for swap, count in told.items() if count}, {} if reorders(site) else served
        )
        counts = {kind: len(messages) for kind, messages in unique.items()}
        return counts | {"repeats": sum(map(len, sent.values())) - sum(counts.values())}


def check_served_topic(site, topic):
    """Check that the last message for each item is its list in Neo4j, and return those."""
    eventually(lambda: not outbox(site))
    last = {
        r.key.decode(): r.value and json.loads(r.value) for r in records(site.kafka_server, topic)
    }
    sent = {name: body["recommendations"] for name, body in last.items() if body}
    stored = {
        str(source): [
            {"item": str(e["target"]), "score": e["relevance"]}
            | ({"replaces": str(e["replaces"])} if e["rewired"] else {})
            for e in edges
        ]
        for source, edges in site.lists().items()
    }
    _same({name: entries for name, entries in sent.items() if entries}, stored)
    return last


def check_penalties_topic(site, topic):
    """Check that the last message for each item has its harm and penalty. Returns the rule."""
    eventually(lambda: not outbox(site))
    last = {
        r.key.decode(): r.value and json.loads(r.value) for r in records(site.kafka_server, topic)
    }
    rule, own = last.pop("rule"), site.suffix
    rows = site.cypher(
        f"MATCH (i:Item) WHERE i.offramp_deleted{own} IS NULL RETURN i.id AS id, "
        f"coalesce(i.harmful, false) AS harmful, coalesce(i.offramp_penalty{own}, 0.0) AS penalty"
    )
    sent = {body["item"]: (body["harm"] > 0, body["penalty"]) for body in last.values() if body}
    _same(sent, {row["id"]: (row["harmful"], row["penalty"]) for row in rows})
    return rule


def reorders(site):
    return json.loads(site.state()["model"]).get("reorder", False)


def outbox(site):
    return site.cypher("MATCH (p:OfframpOutbox {graph: $graph}) RETURN p.messages AS messages")


def published(site):
    """Every record of the input topic."""
    return records(site.kafka_server, site.topic)


def admin(site):
    return contextlib.closing(kafka.KafkaAdminClient(bootstrap_servers=site.kafka_server.bootstrap))


def group_offsets(site, topic=None):
    """The sum of the offsets that a lag tool sees."""
    group = site.env["OFFRAMP_KAFKA_GROUP"]
    with admin(site) as client:
        offsets = client.list_group_offsets(group)[group]
    return sum(
        found.offset for part, found in offsets.items() if part.topic == (topic or site.topic)
    )


def _same(found, expected):
    wrong = [k for k in found.keys() | expected.keys() if found.get(k) != expected.get(k)]
    assert not wrong, (
        f"{len(wrong)} differ: {[(k, found.get(k), expected.get(k)) for k in wrong[:3]]}"
    )
