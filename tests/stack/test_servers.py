"""What the other tests may take for granted about the servers."""

import uuid
from contextlib import closing

import docker
import psutil
import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError
from neo4j import GraphDatabase
from neo4j.exceptions import AuthError, ServiceUnavailable


def unique():
    return f"stack-{uuid.uuid4().hex}"


def brokers(**options):
    with closing(KafkaAdminClient(**options)) as admin:
        return [f"{one['host']}:{one['port']}" for one in admin.describe_cluster()["brokers"]]


def interfaces(server):
    if server.spec.container:
        ports = docker.from_env().containers.get(server.spec.container).ports
        return {binding["HostIp"] for bindings in ports.values() for binding in bindings or ()}
    sockets = psutil.Process(int((server.folder / "pid").read_text())).net_connections("inet")
    return {socket.laddr.ip for socket in sockets}


def test_every_socket_is_on_loopback(neo4j_server, kafka_server):
    assert interfaces(neo4j_server) == interfaces(kafka_server) == {"127.0.0.1"}


def test_neo4j_sends_no_usage_reports(neo4j_server):
    with GraphDatabase.driver(neo4j_server.uri, auth=("neo4j", neo4j_server.password)) as driver:
        records, _, _ = driver.execute_query("SHOW SETTINGS 'dbms.usage_report.enabled'")
    assert [record["value"] for record in records] == ["false"]


def test_neo4j_refuses_the_stock_password(neo4j_server):
    driver = GraphDatabase.driver(neo4j_server.uri, auth=("neo4j", "neo4j"))
    with driver, pytest.raises(AuthError):
        driver.verify_connectivity()


def test_neo4j_serves_tls_to_a_client_that_trusts_its_authority(neo4j_server, monkeypatch):
    auth = (neo4j_server.user, neo4j_server.password)
    driver = GraphDatabase.driver(neo4j_server.tls_uri, auth=auth)
    with driver, pytest.raises(ServiceUnavailable):
        driver.verify_connectivity()
    monkeypatch.setenv("SSL_CERT_FILE", str(neo4j_server.ca_file))
    with GraphDatabase.driver(neo4j_server.tls_uri, auth=auth) as driver:
        assert driver.execute_query("RETURN 7").records[0][0] == 7


def test_kafka_serves_tls(kafka_server):
    address, authority = kafka_server.tls_bootstrap, str(kafka_server.ca_file)
    found = brokers(bootstrap_servers=address, security_protocol="SSL", ssl_cafile=authority)
    assert found == [address]


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_kafka_checks_sasl_passwords(kafka_server, mechanism):
    options = {
        "bootstrap_servers": kafka_server.sasl_bootstrap,
        "security_protocol": "SASL_SSL",
        "ssl_cafile": str(kafka_server.ca_file),
        "sasl_mechanism": mechanism,
        "sasl_plain_username": kafka_server.user,
    }
    found = brokers(**options, sasl_plain_password=kafka_server.password)
    assert found == [kafka_server.sasl_bootstrap]
    with pytest.raises(KafkaError):
        brokers(**options, sasl_plain_password="wrong", bootstrap_timeout_ms=1000)


def test_kafka_creates_no_topic_on_first_use(kafka_server):
    topic = unique()
    producer = KafkaProducer(bootstrap_servers=kafka_server.bootstrap, max_block_ms=1000)
    with closing(producer), pytest.raises(KafkaError):
        producer.send(topic, b"lost").get()
    with closing(KafkaAdminClient(bootstrap_servers=kafka_server.bootstrap)) as admin:
        assert topic not in admin.list_topics()


def test_a_group_with_a_short_session_reads_only_committed_transactions(kafka_server):
    topic, address = unique(), kafka_server.bootstrap
    kafka_server.create_topic(topic)
    with closing(KafkaProducer(bootstrap_servers=address, transactional_id=topic)) as producer:
        producer.init_transactions()
        for value, end in (
            (b"no", producer.abort_transaction),
            (b"yes", producer.commit_transaction),
        ):
            producer.begin_transaction()
            producer.send(topic, value).get()
            end()
    consumer = KafkaConsumer(
        topic,
        bootstrap_servers=address,
        group_id=topic,
        session_timeout_ms=2000,
        heartbeat_interval_ms=300,
        isolation_level="read_committed",
        auto_offset_reset="earliest",
        consumer_timeout_ms=60_000,
    )
    with closing(consumer):
        assert next(consumer).value == b"yes"
