"""A worker or its connection dies in the middle of a commit."""

import contextlib
import itertools
import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from offramp.connector.kafka.routes import Route
from offramp.connector.kafka.sink import Sink
from offramp.connector.neo4j.outbox import empty_outbox
from offramp.worker.runtime import service
from offramp.worker.runtime.connection import database_of
from offramp.worker.runtime.runner import RunOptions
from offramp.worker.simulation.churn import churn
from tests.faults.proxy import MOMENTS
from tests.faults.truth import group_offsets, outbox, published
from tests.live import eventually, label, ranking

BAD = b"key", b"not an event"


def fresh_group():
    """Another group, so that a restart need not wait for the dead worker's session to end."""
    return {"OFFRAMP_KAFKA_GROUP": uuid.uuid4().hex}


def test_a_crash_at_each_point_of_a_commit_ends_like_an_unbroken_run(
    site, catalogue, replay, proxy, start
):
    events = churn(catalogue)
    for number, moment in enumerate(["open", "unsent", "unanswered"]):
        site.publish(BAD, (str(number).encode(), None), *itertools.islice(events, 100))
        hold = proxy.hold(moment, BAD[1])
        worker = start("--take-over", **fresh_group())
        hold.wait()
        before = site.lists()
        worker.kill()
        hold.cut()
        site.verify()
        if moment != "unanswered":
            assert (site.state()["rejected"], site.lists()) == (0, before)

    # The commit stands, and its messages have not left.
    assert site.state()["rejected"] and outbox(site) and not site.messages("dead")
    settings = site.settings()

    def send_and_crash(messages):
        topics = settings.outputs()
        with contextlib.closing(Sink(settings)) as sink:
            sink.send(
                (Route(topics[m.kind], m.key.encode()), json.dumps(m.body).encode())
                for m in messages
            )
        raise InterruptedError

    with database_of(settings) as database, pytest.raises(InterruptedError):
        empty_outbox(database, send_and_crash)

    site.run("--budget", 25, "--take-over")
    assert replay.take(published(site)).check(site) <= 25
    counts = replay.check_messages(site)
    assert counts["dead"] == 3 and counts["rewirings"] and counts["alerts"] and counts["repeats"]
    assert group_offsets(site) == replay.events == 306


def test_a_crash_between_the_transactions_of_an_oversized_update(site, replay, proxy, start):
    def long(item):
        entries = [{"item": f"new-{item}-{n}", "score": 1 / (1 + n)} for n in range(3400)]
        return ranking(item, version=5) | {"recommendations": entries}

    site.publish(label("0", False), (b"1", None), *map(long, "abc"), ranking("a", "2", version=4))
    hold = proxy.hold("unanswered", b"new-a-3000")
    worker = start("--take-over", **fresh_group())
    hold.wait()
    worker.kill()
    hold.cut()
    assert site.state()["phase"] == "rewriting" and site.state()["events"] < 6

    site.run("--budget", 25, "--take-over")
    replay.take(published(site)).check(site)
    replay.check_messages(site)
    assert site.state()["phase"] == "whole"


def test_cut_commits_and_a_deadlock_are_settled_without_a_reload(
    site, catalogue, replay, proxy, start
):
    worker, events = start(), churn(catalogue)
    worker.said("Serving")
    epoch = site.state()["epoch"]
    for number, moment in enumerate(MOMENTS, 1):
        hold = proxy.hold(moment, f"cut-{moment}".encode())
        site.publish(*itertools.islice(events, 18), BAD, ranking(f"cut-{moment}", "1", "2"))
        hold.wait()
        if moment == "unanswered":
            assert f"cut-{moment}" in site.lists()
        hold.cut()
        worker.applied(20 * number)

    with site.driver.session() as session, session.begin_transaction() as other:
        # Neo4j ends a deadlock by aborting the side that holds fewer locks.
        other.run(f"MATCH (i:{site.label}) SET i.views = 1").consume()
        hold = proxy.hold("open", b"cut-open")
        site.publish(ranking("cut-open", "3"))
        hold.wait().release()
        waiting = (
            "SHOW TRANSACTIONS YIELD status, metaData, currentQuery WHERE status STARTS WITH "
            "'Blocked' AND metaData.offramp_graph = $graph AND currentQuery CONTAINS 'UNWIND' "
            "RETURN status"
        )
        eventually(lambda: site.cypher(waiting))
        other.run("MATCH (s:OfframpState {graph: $g}) SET s.seen = true", g=site.graph).consume()
    worker.applied(81)

    worker.until(lambda: group_offsets(site) == 81)
    worker.terminate()
    assert site.state()["epoch"] == epoch
    replay.take(published(site)).check(site)
    assert replay.check_messages(site)["dead"] == 4


def test_sigterm_lets_the_commit_finish_and_its_messages_leave(site, replay, proxy, start):
    worker = start()
    worker.said("Serving")
    hold = proxy.hold("open", b"last-one")
    site.publish(BAD)
    worker.applied(1)
    site.publish(ranking("last-one", "1"))
    hold.wait()
    worker.process.terminate()
    worker.said("Stopping")
    hold.release()
    worker.ends(0)
    replay.take(published(site)).check(site)
    assert not outbox(site) and len(site.messages("dead")) == 1 and group_offsets(site) == 2
    assert "heartbeat_at" not in site.state()


def test_a_commit_that_hangs_is_left_to_the_next_worker(site, proxy, monkeypatch):
    monkeypatch.setattr(service, "_GRACE_SECONDS", 0.1)
    worker = service.Service([site.settings(neo4j_uri=proxy.uri, mode="observe")], RunOptions())
    site.publish(ranking("a", "b"))
    hold = proxy.hold("unsent")
    with ThreadPoolExecutor() as pool, contextlib.ExitStack() as afterwards:
        afterwards.callback(worker.stop.set)
        running = pool.submit(worker.run)
        hold.wait()
    running.result()
    assert not site.served()
    site.run("--mode", "observe")
    assert site.served() == {"a": ["b"]} and site.state()["events"] == 1
