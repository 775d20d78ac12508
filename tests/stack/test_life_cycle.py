import socket
import subprocess
import sys
import time
from contextlib import closing

import pytest
from kafka import KafkaAdminClient

import stack

OWNER = """
import pathlib, sys, stack
stack.kafka_server(pathlib.Path(sys.argv[1])).create_topic("kept")
print("up", flush=True)
sys.stdin.read()
"""


@pytest.mark.servers
def test_a_server_keeps_its_data_through_a_crash_and_ends_with_its_killed_owner(tmp_path):
    folder = tmp_path / "my kafka"
    with subprocess.Popen(
        [sys.executable, "-c", OWNER, folder],
        cwd=stack.FOLDER.parent,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as owner:
        assert owner.stdout.readline() == b"up\n"
        server = stack.KafkaServer(folder)
        server.kill()
        assert not server.running
        server.start()
        with closing(KafkaAdminClient(bootstrap_servers=server.bootstrap)) as admin:
            assert admin.list_topics() == ["kept"]
        owner.kill()
    deadline = time.monotonic() + 60
    while folder.exists() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not folder.exists()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", server.spec.ports["PLAINTEXT"]))


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(stack.StackError, match="holds other files"):
        stack.neo4j_server(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [
        ("STACK_NEO4J_VERSION", "latest", "Give a release such as"),
        ("STACK_RUNTIME", "podman", "Set it to docker or java"),
        ("STACK_RUNTIME", "docker", "No Docker engine answers"),
    ],
)
def test_a_variable_that_cannot_work_names_the_remedy(tmp_path, monkeypatch, name, value, remedy):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent")
    monkeypatch.setenv(name, value)
    with pytest.raises(stack.StackError, match=remedy):
        stack.neo4j_server(tmp_path / "neo4j")
