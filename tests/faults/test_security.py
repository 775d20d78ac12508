"""Logins and certificates, right and wrong."""

import base64
import json
import re
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.live import ranking

WRONG = "not-the-password"
UNTRUSTED = r"\((unable to get local issuer|self-signed|certificate signature failure)"
"""OpenSSL's own reason."""


@pytest.fixture
def run(site, tmp_path, monkeypatch):
    """A run over TLS and SASL with both secrets in files, but for the settings given."""
    neo4j, kafka = site.neo4j_server, site.kafka_server
    monkeypatch.delenv("OFFRAMP_NEO4J_PASSWORD")
    monkeypatch.setenv("SSL_CERT_FILE", str(neo4j.ca_file))

    def run(status=0, neo4j_password=neo4j.password, kafka_password=kafka.password, **changed):
        (tmp_path / "neo4j").write_text(f"{neo4j_password}\n")
        (tmp_path / "kafka").write_text(f"{kafka_password}\n")
        settings = {
            "neo4j_uri": neo4j.tls_uri,
            "neo4j_database": "neo4j",
            "neo4j_password_file": tmp_path / "neo4j",
            "kafka_bootstrap": kafka.sasl_bootstrap,
            "kafka_security": "SASL_SSL",
            "kafka_ca_file": kafka.ca_file,
            "kafka_user": kafka.user,
            "kafka_password_file": tmp_path / "kafka",
        }
        for name, value in (settings | changed).items():
            monkeypatch.setenv(f"OFFRAMP_{name.upper()}", str(value))
        result = site.run("--mode", "observe", status=status)
        for hidden in neo4j_password, kafka_password, "Traceback":
            assert hidden not in result.out + result.err
        return " ".join(result.err.split())

    return run


def test_events_come_in_and_messages_go_out_over_tls_and_each_mechanism(site, run):
    ways = [{"kafka_mechanism": name} for name in ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")]
    ways.append({"kafka_security": "SSL", "kafka_bootstrap": site.kafka_server.tls_bootstrap})
    for number, way in enumerate(ways, 1):
        site.publish(ranking("a", str(number)), (None, b"bad"))
        run(**way)
        assert site.served() == {"a": [str(number)]} and len(site.messages("dead")) == number


def test_a_wrong_password_for_neo4j(run):
    assert "Check OFFRAMP_NEO4J_USER and OFFRAMP_NEO4J_PASSWORD" in run(1, neo4j_password=WRONG)


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_for_kafka(run, mechanism):
    assert "OFFRAMP_KAFKA_PASSWORD" in run(1, kafka_password=WRONG, kafka_mechanism=mechanism)


def test_an_untrusted_certificate_of_neo4j(site, run, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(site.kafka_server.ca_file))
    said = run(1)
    assert "SSL_CERT_FILE" in said and re.search(UNTRUSTED, said)


def test_an_untrusted_certificate_of_kafka(site, run):
    said = run(1, kafka_ca_file=site.neo4j_server.ca_file)
    assert re.search(UNTRUSTED, said) and "OFFRAMP_KAFKA_CA_FILE" in said


def test_a_private_authority_without_a_key_usage_is_accepted(site, run, monkeypatch):
    def strict(*arguments, make=ssl.create_default_context, **options):
        """The default since Python 3.13."""
        context = make(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    monkeypatch.setenv("SSL_CERT_FILE", str(site.neo4j_server.ca_file.with_name("ca-plain.crt")))
    site.publish(ranking("a", "b"))
    run(kafka_ca_file=site.kafka_server.ca_file.with_name("ca-plain.crt"))
    assert site.served() == {"a": ["b"]}


def unsigned_token(seconds):
    """What the test broker accepts in place of a signed one."""
    parts = (
        {"alg": "none"},
        {"sub": "offramp", "iat": time.time() - 600, "exp": time.time() + seconds},
    )
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    return b".".join([*encoded, b""]).decode()


def test_oauthbearer_with_a_token_from_a_service_or_a_file(site, run, tmp_path, monkeypatch):
    asked = []

    class TokenService(BaseHTTPRequestHandler):
        def do_POST(self):
            asked.append(self.rfile.read(int(self.headers["Content-Length"])))
            login = base64.b64decode(self.headers["Authorization"].split()[1]).decode()
            self.send_response(200 if login == f"offramp:{site.kafka_server.password}" else 401)
            self.end_headers()
            self.wfile.write(
                json.dumps({"access_token": unsigned_token(900), "expires_in": 900}).encode()
            )

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    oauth = {"kafka_mechanism": "OAUTHBEARER", "kafka_scope": "kafka", "kafka_extensions": "pool=7"}
    with HTTPServer(("127.0.0.1", 0), TokenService) as service:
        threading.Thread(target=service.serve_forever, args=[0.01], daemon=True).start()
        oauth["kafka_token_url"] = f"http://127.0.0.1:{service.server_port}/token"
        site.publish(ranking("a", "b"))
        run(**oauth)
        assert site.served() == {"a": ["b"]}
        assert asked == [b"grant_type=client_credentials&scope=kafka"], (
            "all clients share one token"
        )
        assert "refused the client" in run(1, kafka_password=WRONG, **oauth)
        service.shutdown()

    (file := tmp_path / "token").write_text(unsigned_token(-300))
    assert "refused the OAUTHBEARER token" in run(1, kafka_token_file=file, **oauth)
    file.write_text(unsigned_token(900) + "\n")
    assert file.read_text().strip() not in run(kafka_token_file=file, **oauth)
