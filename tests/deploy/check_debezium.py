"""A real Debezium, in Kafka Connect, on a real PostgreSQL."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from stack import kafka
from stack.process import jvm_flags
from stack.server import HOST, free_ports, properties
from stack.tools import JAVA, classpath, conda_prefix, find_java
from tests.deploy.manifests import call
from tests.deploy.processes import running
from tests.live import eventually, records

DEBEZIUM = "3.7.1.Final"
RANKINGS = {
    "related": ("text[]", "array_agg('v' || n)"),
    "related_ids": ("bigint[]", "array_agg(n)"),
    "neighbors": ("uuid[]", "array_agg(md5(n::text)::uuid)"),
    "recs": ("jsonb", "jsonb_agg('v' || n)"),
}
"""A column for each type that a ranking may have, and how to fill it from the numbers n."""


@pytest.fixture
def postgres():
    """Runs SQL on a new server, whose port is its attribute `port`."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/postgres"))
    programs = debian[-1].parent if debian else conda_prefix("postgresql") / "bin"
    (port,), user = free_ports(1), "nobody" if os.geteuid() == 0 else None  # It refuses root.
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if user:
            shutil.chown(folder, user)
        first = "--no-sync", "--username=postgres", "--auth=trust", "--no-locale", "--encoding=UTF8"
        call(programs / "initdb", *first, "data", cwd=folder, user=user)
        flags = f"--port={port}", f"--listen_addresses={HOST}", "--unix_socket_directories="
        command = [programs / "postgres", "-Ddata", *flags, "--wal_level=logical"]
        stack.enter_context(running(command, log := folder / "log", user=user))
        eventually(lambda: "ready to accept connections" in log.read_text())

        def sql(text):
            call(programs / "psql", "-X", "-h", HOST, "-p", port, "-U", "postgres", "-c", text)

        sql.port = port
        yield sql


def connect(folder, kafka_server, postgres, topic):
    """Kafka Connect, sending the table `videos` to the topic with Connect's default converter."""
    converter = "org.apache.kafka.connect.json.JsonConverter"
    worker = {
        "bootstrap.servers": kafka_server.bootstrap,
        "listeners": f"http://{HOST}:{free_ports(1)[0]}",
        "key.converter": converter,
        "value.converter": converter,
        "offset.storage.file.filename": "offsets",
        "plugin.discovery": "service_load",
    }
    connector = {
        "name": "videos",
        "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
        "plugin.name": "pgoutput",
        "database.hostname": HOST,
        "database.port": postgres.port,
        "database.user": "postgres",
        "database.dbname": "postgres",
        "topic.prefix": "site",
        "transforms": "route",
        "transforms.route.type": "org.apache.kafka.connect.transforms.RegexRouter",
        "transforms.route.regex": ".*",
        "transforms.route.replacement": topic,
    }
    for name, settings in ("worker", worker), ("connector", connector):
        (folder / f"{name}.properties").write_text(properties(settings))
    jars = classpath(
        f"org.apache.kafka:connect-runtime:{kafka.VERSION}",
        f"org.apache.kafka:connect-json:{kafka.VERSION}",
        f"org.apache.kafka:connect-transforms:{kafka.VERSION}",
        f"io.debezium:debezium-connector-postgres:{DEBEZIUM}",
        *kafka.LOGGING,
    )
    java = [find_java(JAVA), *jvm_flags(None), "-Dlog4j2.level=INFO", "-cp", jars]
    main = "org.apache.kafka.connect.cli.ConnectStandalone"
    return running([*java, main, "worker.properties", "connector.properties"], folder / "log")


@pytest.mark.timeout(1800)
def test_a_table_s_changes_reach_the_graph_and_a_placeholder_does_not(site, postgres, tmp_path):
    def apply(count):
        eventually(lambda: len(records(site.kafka_server, site.topic)) >= count, 600)
        site.run("--mode", "observe")

    def harmful():
        return {row["i.id"] for row in site.cypher("MATCH (i:Item) WHERE i.harmful RETURN i.id")}

    postgres("CREATE TABLE videos (id text PRIMARY KEY, harmful boolean, transcript text)")
    postgres("ALTER TABLE videos ALTER transcript SET STORAGE EXTERNAL")
    for column, (kind, values) in RANKINGS.items():
        # Uncompressed, 600 ids are enough for PostgreSQL to keep them outside their row.
        postgres(
            f"ALTER TABLE videos ADD {column} {kind}, ALTER {column} SET STORAGE EXTERNAL;"
            f"INSERT INTO videos (id, harmful, {column})"
            f" SELECT 'by-{column}', false, {values} FROM generate_series(1, 600) AS n"
        )
    postgres("INSERT INTO videos VALUES ('short', false, repeat('word ', 2000), '{v1,v2}')")
    with connect(tmp_path, site.kafka_server, postgres, site.topic):
        apply(5)
        before = site.served()
        assert sorted(map(len, before.values())) == [2, 10, 10, 10, 10]

        postgres("UPDATE videos SET harmful = true")
        apply(10)
        assert site.served() == before and harmful() == {"short"}
        dead = [str(message) for message in site.messages("dead")]
        assert len(dead) == 4 and all("REPLICA IDENTITY FULL" in message for message in dead)

        postgres("ALTER TABLE videos REPLICA IDENTITY FULL; UPDATE videos SET harmful = true")
        postgres("DELETE FROM videos WHERE id = 'short'")
        apply(17)
        del before["short"]
        assert site.served() == before and harmful() == before.keys()
        assert site.state()["rejected"] == 4
