"""`offramp serve` on a file, over real HTTP."""

import json
import re
import signal
import socket
import subprocess
import sys

import httpx
import jsonschema
import openapi_spec_validator
import pytest

from offramp.connector.export import penalties as penalties_file
from offramp.connector.penalties.feed import FileFeed
from offramp.engine.errors import InputError
from offramp.engine.serving.records import Constants, ItemPenalty
from offramp.engine.serving.reranker import PenaltyRanker
from offramp.worker.web import listener
from offramp.worker.web.rerank.app import application
from tests.commands import offramp, promtool
from tests.engine.serving import vectors
from tests.live import eventually

RECORDS = {"h": ItemPenalty(1, 0.3), "n": ItemPenalty(0, 0)}
BODY = {"candidates": [{"item": "h", "score": 1}, {"item": "n", "score": 0.99}]}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    path = tmp_path_factory.mktemp("serve") / "penalties.json"
    penalties_file.write(path, Constants(), RECORDS.items())
    feed, sock = FileFeed(PenaltyRanker(), path), listener.bind("127.0.0.1:0", "serve_http")
    client = httpx.Client(base_url=listener.url_of(sock), trust_env=False, timeout=60)
    with listener.running(application(feed), sock), client:
        yield client, feed, path


def test_it_passes_the_vectors_and_keeps_to_its_description(served):
    client, feed, path = served
    description = client.get("/openapi.json").json()
    openapi_spec_validator.validate(description)
    answers, statuses = (
        jsonschema.Draft202012Validator(description | {"$ref": f"#/components/schemas/{name}"})
        for name in ("RerankAnswer", "Status")
    )
    for vector in json.loads(vectors.PATH.read_text()):
        path.unlink()
        path.write_text(json.dumps({"rule": vector["rule"], "items": vector["items"]}))
        feed.refresh()
        found = client.post("/rerank", json=vector["request"]).json()
        answers.validate(found)
        assert {"items": found["items"], "arm": found["arm"]} == vector["answer"], vector["name"]
    statuses.validate(client.get("/status").json())
    assert {client.get(route).status_code for route in description["paths"]} == {200, 405}
    metrics = client.get("/metrics").text
    promtool("check", "metrics", given=metrics)
    assert re.search(r'lists_total\{outcome="holdout"\} [1-9]', metrics)


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "not JSON"),
        (b'{"candidates": [{"item": "a", "score": NaN}]}', 400, "not JSON"),
        (b'{"candidates": [{"item": "\xff"}]}', 400, "UTF-8"),
        (b"{}", 422, "candidates"),
        (b"[" * 5000, 422, "Expected `object`"),
        (b'{"candidates": [{"id": "a"}]}', 422, "unknown field `id` - at `$.candidates[0]`"),
        (b'{"candidates": [{"item": "a", "score": "1"}]}', 422, "$.candidates[0].score"),
        (json.dumps({"candidates": [{"item": 1}] * 2001}).encode(), 413, "2,001 candidates"),
        (b" " * 1_000_001, 413, "1,000,000 bytes"),
        (iter([b" " * 600_000] * 2), 413, "1,000,000 bytes"),
    ],
    ids=range(10),
)
def test_a_bad_request_is_told_its_cause(served, body, status, cause):
    found = served[0].post("/rerank", content=body)
    assert (found.status_code, cause in found.json()["error"]) == (status, True), found.text


def test_an_oversized_body_is_refused_before_it_is_sent(served):
    with socket.create_connection(("127.0.0.1", served[0].base_url.port), 60) as connection:
        connection.sendall(b"POST /rerank HTTP/1.1\r\nHost: x\r\nContent-Length: 9999999\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_a_broken_file_leaves_the_old_penalties_in_use_and_their_age_growing(served):
    client, feed, path = served
    penalties_file.write(path, Constants(), RECORDS.items())
    feed.refresh()
    for breaking in lambda: path.write_text("{"), path.unlink:
        breaking()
        for _ in range(2):
            before = feed.stale_seconds
            with pytest.raises(InputError, match=path.name):
                feed.refresh()
            assert feed.stale_seconds > before
        assert client.post("/rerank", json=BODY).json()["items"] == ["n", "h"]


def test_the_command_follows_its_file_logs_no_viewer_and_ends_on_sigterm(tmp_path):
    path = tmp_path / "penalties.json"
    penalties_file.write(path, Constants(holdout=1e-9), RECORDS.items())
    command = "serve", "--penalties", path, "--http", "127.0.0.1:0", "--json"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", "offramp.cli", *command], **pipes) as process:
        try:
            url = next(m[0] for line in process.stderr if (m := re.search(r"http:\S+rerank", line)))

            def answer():
                return httpx.post(url, json=BODY | {"viewer": "v-77"}, trust_env=False).json()

            assert answer()["items"] == ["n", "h"]
            penalties_file.write(path, Constants(mode="paused"), RECORDS.items())
            eventually(lambda: answer()["items"] == ["h", "n"])
            process.send_signal(signal.SIGTERM)
            out, log = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, json.loads(out)["mode"]) == (0, "paused")
    assert "v-77" not in out + log


def test_the_command_names_what_it_lacks(served, tmp_path):
    path = tmp_path / "penalties.json"
    assert "no penalties to serve" in offramp("serve", status=2).err
    assert "Cannot read" in offramp("serve", "--penalties", path, status=2).err
    penalties_file.write(path, Constants(), ())
    taken = f"127.0.0.1:{served[0].base_url.port}"
    assert "Cannot listen" in offramp("serve", "--penalties", path, "--http", taken, status=1).err
