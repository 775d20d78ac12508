"""Neo4j Community with authentication, and plain and TLS connections on one Bolt port."""

import os
import re
from pathlib import Path

from neo4j import GraphDatabase
from neo4j.exceptions import AuthError, DriverError, Neo4jError

from stack.container import HOME, Container
from stack.errors import StackError
from stack.process import jvm_flags
from stack.server import HOST, Server, properties
from stack.tools import JAVA, classpath, find_java, run

VERSION = "5.26.30"


class Neo4jServer(Server):
    name = "Neo4j"
    user = "neo4j"
    listeners = ("bolt",)

    @property
    def uri(self) -> str:
        return f"bolt://{HOST}:{self.spec.ports['bolt']}"

    @property
    def tls_uri(self) -> str:
        """Needs `ca_file` to be trusted, for instance through SSL_CERT_FILE."""
        return f"neo4j+s://localhost:{self.spec.ports['bolt']}"

    @property
    def _calendar_release(self) -> bool:
        return not self.version.startswith("5.")

    def _settings(self, home: Path, interface: str) -> dict[str, str]:
        port = self.spec.ports["bolt"]
        settings = {
            "server.default_listen_address": interface,
            "server.bolt.listen_address": f"{interface}:{port}",
            "server.bolt.advertised_address": f"localhost:{port}",
            "server.bolt.tls_level": "OPTIONAL",
            "server.http.enabled": "false",
            "server.https.enabled": "false",
            "server.memory.pagecache.size": self.spec.page_cache or "256m",
            "dbms.ssl.policy.bolt.enabled": "true",
            "dbms.ssl.policy.bolt.base_directory": str(home / "tls"),
            "dbms.ssl.policy.bolt.private_key": "server.key",
            "dbms.ssl.policy.bolt.public_certificate": "server.crt",
            "dbms.ssl.policy.bolt.client_auth": "NONE",
            "dbms.security.auth_enabled": "true",
            # A test of a wrong password must not lock out the tests after it.
            "dbms.security.auth_max_failed_attempts": "0",
            "dbms.usage_report.enabled": "false",
            "db.tx_log.preallocate": "false",
            "db.tx_log.rotation.retention_policy": "keep_none",
        }
        if not self.spec.heap:
            # In tests, planning queries is half of Neo4j's work. It would plan each one anew
            # whenever a test fills or empties a graph, and for each size of its parameters.
            settings["dbms.cypher.min_replan_interval"] = "1h"
            settings["internal.cypher.use_parameter_size"] = "false"
        if self._calendar_release:
            settings |= {
                "db.query.default_language": "CYPHER_25",
                # Left on, these broadcast to the local network from the first start.
                "server.fleet_discovery.enabled": "false",
                "dbms.fleet_manager.enabled": "false",
            }
        else:
            # Saves ten seconds of waiting at each stop.
            settings["internal.dbms.bolt.netty_server_shutdown_quiet_period"] = "0"
        return settings

    def admin(self, *arguments: str) -> None:
        """Run `neo4j-admin` on the folder of a server that runs from its jars, and is stopped."""
        places = dict.fromkeys(("NEO4J_HOME", "NEO4J_CONF"), str(self.folder))
        command = [*self._java(), "org.neo4j.cli.AdminTool", *arguments]
        run(command, self.folder, seconds=600, what="neo4j-admin to finish", environment=places)

    def _java(self) -> list[str]:
        opened = ("java.nio", "java.io", "sun.nio.ch", "java.util.concurrent")
        return [
            str(find_java(21 if self._calendar_release else JAVA)),
            *jvm_flags(self.spec.heap),
            *(f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in opened),
            *("-cp", classpath(f"org.neo4j:neo4j:{self.version}")),
        ]

    def _java_command(self) -> list[str]:
        main = "Neo4jCommunity" if self._calendar_release else "CommunityEntryPoint"
        # Relative to the folder, because Neo4j garbles letters outside ASCII in its settings.
        (self.folder / "neo4j.conf").write_text(properties(self._settings(Path(), HOST)))
        return [
            *self._java(),
            f"org.neo4j.server.{main}",
            f"--home-dir={self.folder}",
            f"--config-dir={self.folder}",
            "--console-mode",
        ]

    def _launch_container(self, container: Container) -> None:
        settings = self._settings(HOME, "0.0.0.0")
        settings["server.memory.heap.max_size"] = self.spec.heap or "2g"
        environment = {
            "NEO4J_" + name.replace("_", "__").replace(".", "_"): value
            for name, value in settings.items()
        }
        container.launch(
            f"neo4j:{self.version}-community",
            ports=self.spec.ports.values(),
            environment=environment | {"NEO4J_AUTH": f"{self.user}/{self.password}"},
            files={
                name: (self.folder / name).read_bytes()
                for name in ("tls/server.key", "tls/server.crt")
            },
        )

    def _ready(self) -> bool:
        try:
            try:
                self._run(self.password, "neo4j", "MATCH (n) RETURN 1 LIMIT 1")
            except AuthError:
                # A new database has the stock password. This is quicker than neo4j-admin's JVM.
                change = "ALTER CURRENT USER SET PASSWORD FROM 'neo4j' TO $password"
                self._run("neo4j", "system", change, password=self.password)
                return False
        except (DriverError, Neo4jError, OSError):
            return False
        return True

    def _run(self, secret: str, database: str, query: str, **parameters: str) -> None:
        with (
            GraphDatabase.driver(self.uri, auth=(self.user, secret)) as driver,
            driver.session(database=database) as session,
        ):
            session.run(query, dict(parameters)).consume()


def neo4j_server(
    folder: Path, *, heap: str | None = None, page_cache: str | None = None, detached: bool = False
) -> Neo4jServer:
    """A running Neo4j that owns `folder`, of the release in STACK_NEO4J_VERSION or else 5.26.

    Sizes read like "4g". Giving `heap` also tunes the JVM for throughput, not for a quick start.
    Only a `detached` server outlives this process.
    """
    version = os.environ.get("STACK_NEO4J_VERSION") or VERSION
    if not re.fullmatch(r"\d+\.\d+\.\d+", version):
        raise StackError(f"STACK_NEO4J_VERSION is {version!r}. Give a release such as 2026.08.1.")
    return Neo4jServer.create(folder, version, detached=detached, heap=heap, page_cache=page_cache)
