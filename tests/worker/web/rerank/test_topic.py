"""Following the penalties topic on a real broker."""

import json
import subprocess
import sys
import time
from contextlib import closing

import kafka
import valkey

from offramp.api import Reranker
from offramp.connector.kafka.topics import Cluster
from offramp.engine.serving.records import Constants, ItemPenalty, item_message, rule_message
from stack.tools import find_valkey
from tests.engine.serving.vectors import FOLDER
from tests.live import eventually

PAIRS = [("a", 1.0), ("b", 0.99), ("c", 0.98)]
HARMFUL, NEUTRAL = ItemPenalty(1, 0.3), ItemPenalty(0, 0)


def send(site, *messages):
    site.publish(
        *((key.encode(), (body and json.dumps(body).encode()) or None) for key, body in messages)
    )


def test_it_follows_changes_survives_bad_messages_and_a_topic_made_anew(site):
    def order():
        return "".join(reranker.rerank(PAIRS).items)

    send(site, item_message("b", HARMFUL), item_message("b", None), item_message("a", HARMFUL))
    with closing(Reranker.follow(topic="in", penalties_topic=site.topic, wait=0)) as reranker:
        feed = reranker._feed
        eventually(lambda: "holds no rule" in (feed.problem or ""))
        assert (order(), feed.loaded.is_set()) == ("abc", False)
        send(site, rule_message(Constants()))
        eventually(lambda: order() == "bca" and not feed.problem)
        assert len(reranker) == 1

        send(site, ("rule", {"format": 99}), item_message("b", HARMFUL))
        eventually(lambda: order() == "cab" and "format is 99" in (feed.problem or ""))
        send(site, rule_message(Constants(mode="paused")))
        eventually(lambda: order() == "abc" and not feed.problem)
        send(site, rule_message(Constants()), item_message("a", None))
        eventually(lambda: order() == "acb")

        with closing(
            kafka.KafkaAdminClient(bootstrap_servers=site.kafka_server.bootstrap)
        ) as admin:
            admin.delete_topics([site.topic])
        eventually(lambda: feed.problem)
        since = time.monotonic()
        assert order() == "acb" and reranker.stale_seconds > 0
        with closing(Cluster(site.settings())) as cluster:
            eventually(lambda: cluster.create_missing([site.topic]))
        send(site, item_message("a", HARMFUL), rule_message(Constants()))
        eventually(lambda: order() == "bca" and reranker.stale_seconds < time.monotonic() - since)


def test_the_example_feeds_a_real_valkey(site, tmp_path_factory):
    path = tmp_path_factory.mktemp("v") / "s"
    server = [find_valkey(), "--port", "0", "--unixsocket", path, "--save", ""]
    feeder = [sys.executable, FOLDER / "feed_valkey.py", site.kafka_server.bootstrap, site.topic]
    messages = [rule_message(Constants()), item_message("a", HARMFUL), item_message("b", NEUTRAL)]
    keys, processes = [key for key, _ in messages], [subprocess.Popen(server, cwd=path.parent)]
    try:
        send(site, *messages)
        eventually(path.exists)
        processes.append(subprocess.Popen([*feeder, f"unix://{path}"]))
        with closing(valkey.Valkey.from_url(f"unix://{path}")) as store:
            eventually(lambda: all(store.mget(keys)))
            assert list(map(json.loads, store.mget(keys))) == [body for _, body in messages]
            send(site, item_message("a", None))
            eventually(lambda: not store.exists("item:a"))
    finally:
        for process in processes:
            process.kill()
            process.wait()
