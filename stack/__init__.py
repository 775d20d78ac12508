"""Neo4j, Kafka and a schema registry on loopback, for tests, benchmarks and `make stack`.

    with stack.neo4j_server(folder) as neo4j:   # running, and removed with its data on exit
        neo4j.kill()
        neo4j.start()                           # the same data and ports

They run in containers where a Docker engine answers, and else from their Maven artifacts.
This package is for development and is not part of the wheel.
"""

from pathlib import Path

from stack.errors import StackError
from stack.kafka import KafkaServer, kafka_server
from stack.neo4j import Neo4jServer, neo4j_server
from stack.registry import RegistryServer, registry_server

# Where `make stack` keeps its servers.
FOLDER = Path(__file__).resolve().parent.parent / ".stack"

__all__ = [
    "FOLDER",
    "KafkaServer",
    "Neo4jServer",
    "RegistryServer",
    "StackError",
    "kafka_server",
    "neo4j_server",
    "registry_server",
]
