"""One Kafka node in KRaft mode, with a plain, a TLS and a SASL listener."""

import shlex
import uuid
from base64 import urlsafe_b64encode
from contextlib import closing
from pathlib import Path

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from stack.container import HOME, Container
from stack.process import jvm_flags
from stack.server import HOST, Server, properties
from stack.tools import JAVA, classpath, find_java, run

VERSION = "4.3.2"
LOGGING = [f"org.apache.logging.log4j:log4j-{part}:2.25.3" for part in ("slf4j-impl", "core")]
_SCRAM = ("SCRAM-SHA-256", "SCRAM-SHA-512")


class KafkaServer(Server):
    name = "Kafka"
    user = "offramp"
    listeners = ("PLAINTEXT", "SSL", "SASL_SSL", "CONTROLLER")

    @property
    def bootstrap(self) -> str:
        return self._address("PLAINTEXT")

    @property
    def tls_bootstrap(self) -> str:
        return self._address("SSL")

    @property
    def sasl_bootstrap(self) -> str:
        """SASL_SSL, with PLAIN, both SCRAM mechanisms, or OAUTHBEARER and unsigned tokens."""
        return self._address("SASL_SSL")

    def create_topic(self, topic: str, partitions: int = 1) -> None:
        """Create `topic` unless it exists, and return when its partitions have a leader."""
        with closing(KafkaAdminClient(bootstrap_servers=self.bootstrap)) as admin:
            if topic not in admin.list_topics():
                admin.create_topics({topic: {"num_partitions": partitions}}, wait_for_metadata=True)

    def _address(self, listener: str, host: str = HOST) -> str:
        return f"{host}:{self.spec.ports[listener]}"

    def _settings(self, home: Path, data: Path, interface: str) -> dict[str, object]:
        security = "org.apache.kafka.common.security"
        scram = f"{security}.scram.ScramLoginModule required;"
        plain = f'{security}.plain.PlainLoginModule required user_{self.user}="{self.password}";'
        bearer = (
            f"{security}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker";'
        )
        return {
            "process.roles": "broker,controller",
            "node.id": 1,
            "log.dirs": data,
            "listeners": ",".join(f"{n}://{self._address(n, interface)}" for n in self.listeners),
            "advertised.listeners": ",".join(f"{n}://{self._address(n)}" for n in self.listeners),
            "listener.security.protocol.map": (
                "PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT"
            ),
            "inter.broker.listener.name": "PLAINTEXT",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.bootstrap.servers": self._address("CONTROLLER"),
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": home / "tls" / "server.pem",
            "sasl.enabled.mechanisms": ",".join(["PLAIN", "OAUTHBEARER", *_SCRAM]),
            "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
            **{f"listener.name.sasl_ssl.{name.lower()}.sasl.jaas.config": scram for name in _SCRAM},
            "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": bearer,
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 2,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 2,
            "share.coordinator.state.topic.replication.factor": 1,
            "share.coordinator.state.topic.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            # After a crash the broker cannot register again until its old session has expired.
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 4000,
            "log.cleaner.dedupe.buffer.size": 16 * 2**20,
            "log.cleaner.backoff.ms": 500,
            "num.network.threads": 1,
            "num.io.threads": 4,
        }

    def _format_arguments(self, home: Path) -> list[str]:
        cluster = urlsafe_b64encode(uuid.uuid5(uuid.NAMESPACE_URL, self.bootstrap).bytes)
        return [
            *("format", "--standalone", "--ignore-formatted"),
            f"--cluster-id={cluster.decode().rstrip('=')}",
            f"--config={home / 'server.properties'}",
            *(f"--add-scram={name}=[name={self.user},password={self.password}]" for name in _SCRAM),
        ]

    def _java_command(self) -> list[str]:
        java = [str(find_java(JAVA)), *jvm_flags(self.spec.heap), "-Dlog4j2.level=WARN", "-cp"]
        java.append(classpath(f"org.apache.kafka:kafka_2.13:{self.version}", *LOGGING))
        # Relative to the folder, where Java runs: Kafka reads its settings as Latin-1, and
        # splits paths at commas.
        home = Path()
        settings = self._settings(home, home / "data", HOST)
        (self.folder / "server.properties").write_text(properties(settings))
        if not (self.folder / "data" / "meta.properties").exists():
            run([*java, "kafka.tools.StorageTool", *self._format_arguments(home)], self.folder)
        return [*java, "kafka.Kafka", "server.properties"]

    def _launch_container(self, container: Container) -> None:
        settings = self._settings(HOME, Path("/var/lib/kafka/data"), "0.0.0.0")
        prepare = shlex.join(["/opt/kafka/bin/kafka-storage.sh", *self._format_arguments(HOME)])
        serve = f"/opt/kafka/bin/kafka-server-start.sh {HOME}/server.properties"
        container.launch(
            f"apache/kafka:{self.version}",
            ports=[port for name, port in self.spec.ports.items() if name != "CONTROLLER"],
            environment={"KAFKA_HEAP_OPTS": f"-Xmx{self.spec.heap or '1g'}"},
            files={
                "server.properties": properties(settings).encode(),
                "tls/server.pem": (self.folder / "tls" / "server.pem").read_bytes(),
            },
            command=["sh", "-c", f"{prepare} && exec {serve}"],
        )

    def _ready(self) -> bool:
        try:
            admin = KafkaAdminClient(bootstrap_servers=self.bootstrap, bootstrap_timeout_ms=2000)
            with closing(admin):
                return bool(admin.describe_cluster()["brokers"])
        except (KafkaError, OSError):
            return False


def kafka_server(folder: Path, *, heap: str | None = None, detached: bool = False) -> KafkaServer:
    """A running Kafka that owns `folder`. `heap` and `detached` are as for `neo4j_server`."""
    return KafkaServer.create(folder, VERSION, detached=detached, heap=heap)
