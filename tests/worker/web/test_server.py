"""The worker's port: the probes, the metrics and the guard on host names. No Neo4j is there."""

import socket
from types import SimpleNamespace

import pytest

from offramp.engine.errors import InputError, OfframpError
from offramp.worker.config.sources import load_settings
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.runtime.requests import ask
from offramp.worker.web.server import serve
from tests.worker.monitoring.alerts.driver import reading
from tests.worker.web.console.fixtures import client


@pytest.fixture(scope="module")
def worker():
    metrics, worker = Metrics(), SimpleNamespace(healthy=True, ready=False)
    metrics.observe("news", reading(42.0), [])
    probes = {"healthy": lambda: worker.healthy, "ready": lambda: worker.ready}
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nowhere = {"neo4j_uri": f"bolt://127.0.0.1:{closed.getsockname()[1]}"}

        def serving(http, **more):
            graphs = [
                load_settings(graph=g, http=http, **nowhere, **more) for g in ("video", "news")
            ]
            return serve(graphs, metrics=metrics, ask=ask, **probes)

        names = {"http_hosts": "offramp.example", "console_url": "https://console.example/o"}
        with serving("127.0.0.1:0", **names) as url, client(url) as worker.http:
            worker.serving, worker.port = serving, worker.http.base_url.port
            yield worker


def test_the_probes_follow_the_worker(worker):
    def statuses():
        return [worker.http.get(path).status_code for path in ("/healthz", "/readyz")]

    assert statuses() == [200, 503]
    worker.healthy, worker.ready = False, True
    assert statuses() == [503, 200]
    assert worker.http.head("/readyz").status_code == 200


def test_metrics(worker):
    reply = worker.http.get("/metrics")
    assert 'offramp_max_segregation{graph="news"} 42.0' in reply.text
    assert reply.headers["Content-Type"].startswith("text/plain; version=0.0.4")


def test_each_graph_has_its_screens(worker):
    assert "<span>news</span>" in worker.http.get("/").text
    page = worker.http.get("/?graph=video").text
    assert "<span>video</span>" in page and 'href="./items?graph=video"' in page


@pytest.mark.parametrize("path", ["/", "/?graph=news", "/metrics", "/metrics?/healthz"])
def test_an_unknown_host_name_is_refused_with_the_remedy(worker, path):
    for known in "offramp.example:9464", "console.example":
        assert worker.http.get(path, headers={"Host": known}).status_code != 403
    refused = worker.http.get(path, headers={"Host": "other.example:9464"})
    assert refused.status_code == 403
    assert "http_hosts" in refused.text and "news" not in refused.text


def test_a_silent_client_holds_up_nobody(worker):
    with socket.create_connection(("127.0.0.1", worker.port), timeout=30):
        assert worker.http.get("/metrics").status_code == 200


def test_a_port_in_use_names_the_remedy(worker):
    taken = worker.serving(f"127.0.0.1:{worker.port}")
    with pytest.raises(OfframpError, match=r"in use.*OFFRAMP_HTTP"), taken:
        pass


@pytest.mark.parametrize("address", ["9464", ":9464", "localhost", "localhost:99999", "http://a:1"])
def test_a_bad_address(worker, address):
    with pytest.raises(InputError, match="host:port"), worker.serving(address):
        pass


def test_off(worker):
    with worker.serving("off") as url:
        assert url is None
    with pytest.raises(InputError, match="http is off"), worker.serving("off", console_token=True):
        pass
