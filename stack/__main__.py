"""The commands behind `make stack`, `make stack-down` and `make tools`."""

import argparse
import contextlib
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from stack import FOLDER, KafkaServer, Neo4jServer, StackError, kafka_server, neo4j_server
from stack.provision import provide
from stack.server import properties

TOPIC = "recommendations"


def up(folder: Path) -> None:
    with ThreadPoolExecutor() as pool:
        starting = pool.submit(
            neo4j_server, folder / "neo4j", heap="2g", page_cache="1g", detached=True
        )
        kafka = kafka_server(folder / "kafka", detached=True)
        neo4j = starting.result()
    kafka.create_topic(TOPIC)
    variables = {
        "OFFRAMP_NEO4J_URI": neo4j.uri,
        "OFFRAMP_NEO4J_USER": neo4j.user,
        "OFFRAMP_NEO4J_PASSWORD": neo4j.password,
        "OFFRAMP_KAFKA_BOOTSTRAP": kafka.bootstrap,
        "OFFRAMP_TOPIC": TOPIC,
    }
    env = folder / "env"
    env.touch(mode=0o600)
    env.write_text(properties(variables))
    print(f"Neo4j {neo4j.version} is at {neo4j.uri}")
    print(f"Kafka {kafka.version} is at {kafka.bootstrap}, with the topic {TOPIC}")
    print(f"To point offramp at them: set -a; . {shlex.quote(str(env))}; set +a")


def down(folder: Path) -> None:
    for kind, home in ((Neo4jServer, folder / "neo4j"), (KafkaServer, folder / "kafka")):
        if kind.exists(home):
            kind(home).remove()
            print(f"Stopped {kind.name} and removed its data")
        else:
            print(f"There is no {kind.name} to stop")
    (folder / "env").unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()


def fetch_tools() -> None:
    if problems := provide():
        reasons = "".join(f"\n\n{name}: {problem}" for name, problem in problems.items())
        raise StackError(f"The tests that need {' or '.join(problems)} will fail.{reasons}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m stack", description="Local Neo4j and Kafka.")
    parser.add_argument(
        "action",
        choices=["up", "down", "tools"],
        help="start them, remove them and their data, or fetch the programs that the tests need",
    )
    parser.add_argument("--folder", type=Path, default=FOLDER, help="where they keep their files")
    arguments = parser.parse_args()
    try:
        if arguments.action == "tools":
            fetch_tools()
        else:
            {"up": up, "down": down}[arguments.action](arguments.folder.resolve())
    except (StackError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
