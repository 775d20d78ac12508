"""Delivery to real HTTP servers on loopback."""

import json
import queue
import socket
import ssl
import subprocess
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from offramp.connector.graph import Graph
from offramp.connector.notify import webhooks
from offramp.connector.notify.webhooks import Webhooks
from offramp.connector.settings import WebhookSettings
from offramp.engine.errors import InputError
from stack.certificates import make_certificates
from stack.tools import FOLDER as TOOLS
from stack.tools import find_alertmanager
from tests.live import eventually
from tests.toys import toy
from tests.worker.monitoring.alerts.driver import Driver

SECRET = "s3cr3t-token"


class Receiver(ThreadingHTTPServer):
    """It holds its port from the start, and refuses connections until `up`."""

    def __init__(self, statuses):
        super().__init__(("127.0.0.1", 0), Handler, bind_and_activate=False)
        self.server_bind()
        self.url = f"http://127.0.0.1:{self.server_port}/{SECRET}"
        self.statuses, self.requests, self.running = list(statuses), queue.Queue(), False

    def up(self):
        self.server_activate()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        self.running = True
        return self

    def take(self):
        return self.requests.get(timeout=30)

    def __exit__(self, *_):
        if self.running:
            self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.put(SimpleNamespace(path=self.path, headers=self.headers, body=body))
        self.send_response(self.server.statuses.pop(0) if self.server.statuses else 200)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver(monkeypatch, caplog):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in "FIRST_WAIT_SECONDS", "LONGEST_WAIT_SECONDS":
        monkeypatch.setattr(webhooks, name, 0.02)
    with ExitStack() as stack:
        yield lambda *statuses: stack.enter_context(Receiver(statuses))
    assert not any(SECRET in record.getMessage() for record in caplog.get_records("call"))


def incident(title="A title"):
    driver = Driver(Graph(toy("a", {"a": "an"}, slots=2), [title]))
    driver.run(200, lists={0})
    driver.run(100)
    return [alert.as_json() for alert in driver.alerts]


def test_plain_json_arrives_in_order_before_closing(receiver, monkeypatch):
    monkeypatch.setattr(webhooks, "CLOSING_SECONDS", 60)
    server, alerts = receiver().up(), incident()
    with Webhooks(WebhookSettings(webhook_url=server.url)) as hooks:
        for alert in alerts:
            hooks.send(alert)
    requests = [server.take(), server.take()]
    assert [request.body for request in requests] == alerts
    assert requests[0].headers["Content-Type"] == "application/json"


def test_a_title_stays_text_in_slack(receiver):
    server = receiver().up()
    fired = incident("<!channel> <https://example.com|*click*>")[0]
    with Webhooks(WebhookSettings(slack_url=server.url)) as hooks:
        hooks.send(fired | {"message": "<!here> " + "&" * 5_000})
        body = server.take().body
    assert "<" not in json.dumps(body)
    assert "&lt;!channel&gt;" in body["blocks"][1]["text"]["text"]
    for block in body["blocks"]:
        assert block["text"]["type"] == "plain_text"
        assert len(block["text"]["text"]) <= 3_000


@pytest.mark.parametrize("suffix", ["", "/", "/api/v2/alerts"])
def test_alertmanager_sees_one_alert_start_and_end(receiver, suffix):
    server, (fired, resolved) = receiver().up(), incident()
    with Webhooks(WebhookSettings(alertmanager_url=server.url + suffix)) as hooks:
        hooks.send(fired)
        hooks.send(resolved)
        first, second = server.take(), server.take()
    assert first.path == f"/{SECRET}/api/v2/alerts"
    [start], [end] = first.body, second.body
    labels = {"alertname": "OfframpOverBudget", "graph": "news", "severity": "critical"}
    assert start["labels"] == end["labels"] == labels
    assert "endsAt" not in start
    assert (end["startsAt"], end["endsAt"]) == (fired["at"], resolved["at"])
    assert "a (A title) got a new ranking" in start["annotations"]["description"]


def test_only_alertmanager_is_reminded_and_only_now_and_then(receiver, monkeypatch):
    manager, plain, (fired, _) = receiver().up(), receiver().up(), incident()
    with Webhooks(WebhookSettings(alertmanager_url=manager.url, webhook_url=plain.url)) as hooks:
        hooks.keep_open("news", [fired])
        first = manager.take()
        hooks.keep_open("news", [fired | {"id": "too soon", "message": "Too soon."}])
        monkeypatch.setattr(webhooks, "RESEND_SECONDS", 0)
        hooks.keep_open("news", [fired])
        assert manager.take().body == first.body
    assert manager.requests.empty()
    assert plain.requests.empty()


def test_a_receiver_that_was_down_gets_everything_when_it_is_back(receiver, caplog):
    server, alerts = receiver(), incident()
    with Webhooks(WebhookSettings(webhook_url=server.url)) as hooks:
        for alert in alerts:
            hooks.send(alert)
        eventually(lambda: "webhook_url is not taking alerts" in caplog.text)
        server.up()
        assert [server.take().body, server.take().body] == alerts


def test_a_hanging_receiver_holds_up_nothing(receiver, monkeypatch, caplog):
    monkeypatch.setattr(webhooks, "TIMEOUT_SECONDS", 3_600)
    monkeypatch.setattr(webhooks, "CLOSING_SECONDS", 0.1)
    healthy, alerts = receiver().up(), incident()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/{SECRET}"
        with Webhooks(WebhookSettings(webhook_url=healthy.url, slack_url=url)) as hooks:
            for alert in alerts:
                hooks.send(alert)
                assert healthy.take().body == alert
    assert "2 alerts not delivered to slack_url" in caplog.text


def test_a_long_outage_keeps_the_newest_alerts(receiver, monkeypatch, caplog):
    monkeypatch.setattr(webhooks, "BACKLOG", 3)
    server = receiver()
    with Webhooks(WebhookSettings(webhook_url=server.url)) as hooks:
        hooks.send({"id": 0})
        eventually(lambda: "not taking alerts" in caplog.text)
        for number in range(1, 100):
            hooks.send({"id": number})
        server.up()
        assert [server.take().body["id"] for _ in range(4)] == [0, 97, 98, 99]
    assert caplog.text.count("Dropping the oldest") == 1


@pytest.mark.parametrize(
    ("status", "again"), [(503, True), (429, True), (404, False), (302, False)]
)
def test_only_a_passing_failure_is_tried_again(receiver, caplog, status, again):
    server = receiver(status).up()
    with Webhooks(WebhookSettings(webhook_url=server.url)) as hooks:
        hooks.send({"id": 1})
        hooks.send({"id": 2})
        expected = [1, 1, 2] if again else [1, 2]
        assert [server.take().body["id"] for _ in expected] == expected
    assert f"status {status}" in caplog.text


def test_a_login_in_the_address_is_basic_authentication(receiver):
    server = receiver().up()
    with Webhooks(WebhookSettings(webhook_url=server.url.replace("//", "//me:p%40ss@"))) as hooks:
        hooks.send({"id": 1})
        assert server.take().headers["Authorization"] == "Basic bWU6cEBzcw=="


@pytest.mark.parametrize(
    "start", ["", "file:///", "http:///", "http://[::1/", "http://localhost:port/", "http://a b/"]
)
def test_a_bad_address_is_refused_without_showing_it(start):
    with pytest.raises(InputError, match="slack_url is not a web address") as error:
        Webhooks(WebhookSettings(slack_url=start + SECRET))
    assert SECRET not in str(error.value)


def test_a_private_authority_is_trusted_when_named_and_a_refusal_has_its_reason(
    receiver, tmp_path, monkeypatch, caplog
):
    make_certificates(tmp_path)
    server, context = receiver(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "server.pem")
    server.socket = context.wrap_socket(server.socket, server_side=True)
    settings = WebhookSettings(webhook_url=server.up().url.replace("http:", "https:"))
    monkeypatch.setattr(webhooks, "CLOSING_SECONDS", 0)
    with Webhooks(settings) as hooks:
        hooks.send({"id": 1})
        eventually(lambda: "not trusted (unable to get local issuer" in caplog.text)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca-plain.crt"))
    with Webhooks(settings) as hooks:
        hooks.send({"id": 2})
        assert server.take().body == {"id": 2}


def relocated_alertmanager(folder):
    """Debian's build reads its templates from /usr/share, where an unpacked package has none."""
    unpacked, fixed = TOOLS / "root" / "usr", b"/usr/share/prometheus/alertmanager"
    program = unpacked / "bin" / "prometheus-alertmanager"
    if not program.exists():
        return find_alertmanager()
    (folder / "ur").symlink_to(unpacked)
    copy = folder / "alertmanager"
    copy.write_bytes(program.read_bytes().replace(fixed, fixed.replace(b"/usr", b"./ur")))
    copy.chmod(0o700)
    return copy


@pytest.mark.servers
def test_a_real_alertmanager_forwards_a_notice(receiver, tmp_path):
    server, driver = receiver().up(), Driver()
    driver.now = time.time()
    driver.run(100, peak=500, rewired=2)
    assert [(a.severity, a.status) for a in driver.alerts] == [
        ("info", "firing"),
        ("info", "resolved"),
    ]
    hook = {"name": "hook", "webhook_configs": [{"url": server.url}]}
    config = {"route": {"receiver": "hook", "group_wait": "2s"}, "receivers": [hook]}
    (tmp_path / "config.yml").write_text(json.dumps(config))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = ["--config.file=config.yml", "--storage.path=data", "--cluster.listen-address="]
    command = [relocated_alertmanager(tmp_path), *flags, f"--web.listen-address={address}"]
    with subprocess.Popen(command, cwd=tmp_path) as manager:
        try:
            with Webhooks(WebhookSettings(alertmanager_url=f"http://{address}")) as hooks:
                for alert in driver.alerts:
                    hooks.send(alert.as_json())
                (forwarded,) = server.take().body["alerts"]
        finally:
            manager.kill()
    assert (forwarded["status"], forwarded["labels"]["severity"]) == ("firing", "info")
