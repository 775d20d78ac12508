"""The limits and the passing answers of managed Kafka services, played by a relay."""

import os
import socket
import sys
import uuid
from contextlib import ExitStack, closing

import pytest

from offramp.connector.kafka import clients
from offramp.connector.kafka.routes import Route
from offramp.connector.kafka.sink import Sink
from offramp.connector.kafka.source import Source
from offramp.connector.kafka.topics import Cluster
from offramp.connector.retry import Unavailable
from offramp.connector.store.state import Inputs
from offramp.engine.errors import InputError, OfframpError
from offramp.worker.config.sources import load_settings
from tests.connector.kafka.relay import PRODUCE, Relay
from tests.live import eventually, records

THROTTLED = "[c4c1210b]: Too many connects"


@pytest.fixture
def topic(kafka_server):
    kafka_server.create_topic(name := f"test-{uuid.uuid4().hex[:12]}", 8)
    return name


@pytest.fixture
def relay(kafka_server):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(closing(Relay(kafka_server, **options)))


def send(settings, topic, values):
    with closing(Sink(settings)) as sink:
        sink.send((Route(topic, None, n % 8), value) for n, value in enumerate(values))


def test_a_topic_that_a_restarting_broker_denies_is_waited_for(relay, topic):
    broker = relay()
    settings = load_settings(kafka_bootstrap=broker.address, topic=topic)
    with closing(Source(settings, settings, Inputs())) as source:
        send(settings, topic, [b"1"])
        assert [r.value for r in eventually(lambda: source.take(0.05).records)] == [b"1"]
        broker.unknown_topic = topic
        eventually(lambda: source.take(0.05).away_seconds)
        broker.unknown_topic = None
        send(settings, topic, [b"2"])
        assert [r.value for r in eventually(lambda: source.take(0.05).records)] == [b"2"]


def test_a_topic_that_stays_unknown_counts_as_deleted(kafka_server):
    patience = "topic.metadata.propagation.max.ms=100"
    given = {"kafka_bootstrap": kafka_server.bootstrap, "topic": "none-such"}
    settings = load_settings(**given, kafka_client=patience)
    with closing(Source(settings, settings, Inputs())) as source:
        assert source.take(0.1).away_seconds
        with pytest.raises(OfframpError, match="none-such was deleted"):
            source.take(0.1)


@pytest.mark.parametrize("tls", [False, True])
def test_a_silent_address_does_not_use_up_the_time_of_the_others(kafka_server, tls, monkeypatch):
    picked = []

    def silent_first(nodes):
        picked.append(sorted(nodes, key=lambda node: node.port != port)[len(picked) % 2])
        return picked[-1]

    monkeypatch.setattr("kafka.net.manager.random.choice", silent_first)
    monkeypatch.setattr("offramp.connector.kafka.connections._failed_at", {})
    security = {"kafka_security": "SSL", "kafka_ca_file": kafka_server.ca_file} if tls else {}
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port, live = silent.getsockname()[1], kafka_server.bootstrap
        addresses = f"127.0.0.1:{port},{kafka_server.tls_bootstrap if tls else live}"
        settings = load_settings(kafka_bootstrap=addresses, **security)
        for _ in range(2):
            clients.admin(settings).close()
        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):  # The second client knew to pass it by.
            silent.accept()


def test_requests_keep_within_the_limits_of_event_hubs(kafka_server, relay, topic):
    hub = relay(most_bytes=1_046_528)
    values = [b"x" * 200_000] * 16 + [b"x" * 1_000_000]
    send(load_settings(kafka_bootstrap=hub.address), topic, values)
    assert len(records(kafka_server, topic)) == len(values)
    produced = next(r for r in hub.requests if int.from_bytes(r[:2]) == PRODUCE)
    # After the client's id, no tags, no transactional id, and acks of -1.
    timeout = produced.partition(b"offramp\0\0\xff\xff")[2][:4]
    assert int.from_bytes(timeout) > 20_000


def test_a_lower_limit_is_passed_through(kafka_server, relay, topic):
    small = relay(most_bytes=100_000)
    passed = "max.request.size=90000,batch.size=16384,client.id=team-7"
    settings = load_settings(kafka_bootstrap=small.address, kafka_client=passed)
    send(settings, topic, [b"x" * 30_000] * 16)
    assert len(records(kafka_server, topic)) == 16
    assert all(b"team-7" in request[:20] for request in small.requests)
    with pytest.raises(OfframpError, match=r"too large.* max\.request\.size"):
        send(settings, topic, [b"x" * 95_000])


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """Made-up credentials, with every other source of them turned off."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG":
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "made-up-id")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-west-1")


def msk_settings(kafka_server, address, **more):
    security = {"kafka_security": "SASL_SSL", "kafka_ca_file": kafka_server.ca_file}
    return load_settings(kafka_bootstrap=address, kafka_mechanism="AWS_MSK_IAM", **security | more)


def test_msk_s_throttling_is_outlasted_and_its_refusal_is_quoted(kafka_server, relay, aws):
    msk = relay(tls=True)
    settings = msk_settings(kafka_server, msk.address)
    msk.refusals += [THROTTLED] * 2
    with closing(Cluster(settings)) as cluster:
        assert cluster.cluster_id()
    assert b"made-up-id/" in msk.logins[-1] and b"/eu-west-1/kafka-cluster/" in msk.logins[-1]

    msk.refusals += ["[7d0ab893]: Access denied"]
    with pytest.raises(OfframpError, match=r"Access denied.*kafka-cluster:Connect") as caught:
        clients.admin(settings)
    assert not isinstance(caught.value, Unavailable)

    msk.refusals += [THROTTLED] * 1000
    impatient = msk_settings(kafka_server, msk.address, kafka_client="bootstrap.timeout.ms=2000")
    with pytest.raises(Unavailable, match="Too many connects"):
        clients.admin(impatient)


def test_aws_without_a_region_says_so(kafka_server, aws, monkeypatch):
    monkeypatch.delenv("AWS_DEFAULT_REGION")
    with pytest.raises(InputError, match="AWS_DEFAULT_REGION"):
        clients.admin(msk_settings(kafka_server, kafka_server.sasl_bootstrap))


def test_a_mechanism_that_the_brokers_lack_is_named(kafka_server, aws):
    with pytest.raises(OfframpError, match=r"refused AWS_MSK_IAM.*to one it offers"):
        clients.admin(msk_settings(kafka_server, kafka_server.sasl_bootstrap))


@pytest.mark.parametrize(
    ("mechanism", "module", "extra"),
    [("GSSAPI", "gssapi", "kerberos"), ("AWS_MSK_IAM", "botocore.session", "aws")],
)
def test_a_mechanism_s_missing_extra_is_named(monkeypatch, mechanism, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"needs the extra `{extra}`"):
        clients.admin(load_settings(kafka_security="SASL_SSL", kafka_mechanism=mechanism))


def test_a_refused_password_comes_with_the_broker_s_words(kafka_server):
    login = {"kafka_user": "offramp", "kafka_password": "hunter2", "kafka_security": "SASL_SSL"}
    place = {"kafka_bootstrap": kafka_server.sasl_bootstrap, "kafka_ca_file": kafka_server.ca_file}
    with pytest.raises(OfframpError, match=r"\(Authentication failed: Invalid username or passw"):
        clients.admin(load_settings(**login, **place))


def test_settings_that_contradict_each_other_are_refused_in_the_client_s_words(kafka_server):
    passed = "request.timeout.ms=200000"
    settings = load_settings(kafka_bootstrap=kafka_server.bootstrap, kafka_client=passed)
    with pytest.raises(InputError, match=r"connections_max_idle_ms.*OFFRAMP_KAFKA_CLIENT"):
        clients.consumer(settings)
