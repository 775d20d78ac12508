import socket
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest

from offramp.engine.errors import InputError, OfframpError
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.web.page import serve
from tests.worker.monitoring.alerts.driver import reading
from tests.worker.web.page.browser import document
from tests.worker.web.page.views import opened, view


@pytest.fixture
def worker():
    metrics = Metrics()
    metrics.observe("news", reading(42.0), [])
    views = {name: view(opened([f"From {name}"]), name=name) for name in ("video", "news")}
    worker = SimpleNamespace(views=views, healthy=True, ready=False)
    worker.parts = {
        "metrics": metrics,
        "views": lambda name: worker.views[name],
        "graphs": lambda: list(worker.views),
        "healthy": lambda: worker.healthy,
        "ready": lambda: worker.ready,
    }

    def ask(path, method="GET", **headers):
        connection = HTTPConnection("127.0.0.1", worker.port, timeout=30)
        connection.request(method, path, headers=headers)
        with connection.getresponse() as reply:
            reply.text = reply.read().decode()
        connection.close()
        return reply

    with serve("127.0.0.1:0", hosts=["offramp.example"], **worker.parts) as worker.port:
        worker.ask = ask
        yield worker


def test_the_probes_follow_the_worker(worker):
    assert (worker.ask("/healthz").status, worker.ask("/readyz").status) == (200, 503)
    worker.healthy, worker.ready = False, True
    assert (worker.ask("/healthz").status, worker.ask("/readyz").status) == (503, 200)


def test_metrics(worker):
    reply = worker.ask("/metrics")
    assert 'offramp_max_segregation{graph="news"} 42.0' in reply.text
    assert reply.headers["Content-Type"].startswith("text/plain; version=0.0.4")


def test_each_graph_has_its_page(worker):
    first = worker.ask("/")
    assert "From news" in first.text
    assert 'href="?graph=video"' in first.text
    assert "default-src 'none'" in first.headers["Content-Security-Policy"]
    assert "From video" in worker.ask("/?graph=video").text
    assert worker.ask("/?graph=other").status == worker.ask("/other").status == 404


def test_chromium_loads_the_served_page(worker, tmp_path):
    assert "From video" in document(f"http://127.0.0.1:{worker.port}/?graph=video", tmp_path)


def test_a_busy_worker_and_one_with_no_graph_say_so(worker):
    worker.views = {"news": None}
    reply = worker.ask("/")
    assert (reply.status, "busy" in reply.text) == (503, True)
    worker.views = {}
    assert "holds no graph" in worker.ask("/").text


def test_it_is_read_only(worker):
    assert {worker.ask("/", method).status for method in ("POST", "PUT", "DELETE")} == {501}
    assert worker.ask("/", "HEAD").status == 200


@pytest.mark.parametrize("path", ["/", "/?graph=news", "/metrics", "/metrics?/healthz"])
def test_an_unknown_host_name_is_refused_with_the_remedy(worker, path):
    assert worker.ask(path, Host="offramp.example:9464").status == 200
    refused = worker.ask(path, Host="other.example:9464")
    assert refused.status == 403
    assert "http_hosts" in refused.text and "news" not in refused.text


def test_a_failing_page_leaves_the_rest_alone(worker, caplog):
    worker.views = {"news": "no view"}
    assert (worker.ask("/").status, worker.ask("/healthz").status) == (500, 200)
    assert "Could not answer" in caplog.text


def test_a_silent_client_holds_up_nobody(worker):
    with socket.create_connection(("127.0.0.1", worker.port), timeout=30) as silent:
        assert worker.ask("/healthz").status == 200
        # A server that answers one client at a time would have had to drop this one first.
        silent.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        assert silent.recv(12) == b"HTTP/1.0 200"


def test_a_port_in_use_names_the_remedy(worker):
    taken = serve(f"127.0.0.1:{worker.port}", **worker.parts)
    with pytest.raises(OfframpError, match=r"in use.*OFFRAMP_HTTP"), taken:
        pass


@pytest.mark.parametrize("address", ["9464", ":9464", "localhost", "localhost:99999", "http://a:1"])
def test_a_bad_address(worker, address):
    with pytest.raises(InputError, match="host:port"), serve(address, **worker.parts):
        pass


def test_off(worker):
    with serve("off", **worker.parts) as port:
        assert port is None
