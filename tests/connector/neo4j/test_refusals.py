"""Answers of Neo4j that no wait can change."""

import contextlib
import os
import socket
import threading

import neo4j
import pytest

from offramp.connector.neo4j.database import Database, Refused, connect
from offramp.connector.retry import RetryPolicy
from offramp.connector.settings import Names, Neo4jSettings


def ask(**given):
    settings = Neo4jSettings(**given)
    with connect(settings) as driver:
        Database(driver, settings, Names(), RetryPolicy(seconds=0)).statement("RETURN 1", "answer")


@pytest.mark.parametrize("scheme", ["bolt", "neo4j"])
@pytest.mark.parametrize("version", [b"\0\0\4\4", b"\0\0\0\5", b"\0\0\0\0"])
def test_an_old_server_is_not_waited_for(scheme, version):
    """A stand-in for the handshake of Neo4j 4.4, of 5.0, and of one with no version in common."""

    def serve():
        with contextlib.suppress(OSError), listener.accept()[0] as client:
            client.recv(20)
            client.sendall(version)
            client.recv(1)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        with pytest.raises(Refused, match=r"Bolt.*needs Neo4j 5\.26"):
            ask(neo4j_uri=f"{scheme}://127.0.0.1:{listener.getsockname()[1]}")


def test_a_first_password_has_to_be_changed(neo4j_server):
    user, login = f"new{os.getpid()}", (neo4j_server.user, neo4j_server.password)
    with neo4j.GraphDatabase.driver(neo4j_server.uri, auth=login) as driver:
        create = "CREATE USER $user SET PASSWORD 'first-password' CHANGE REQUIRED"
        driver.execute_query(create, user=user, database_="system")
        try:
            with pytest.raises(Refused, match=r"must be changed.*cypher-shell") as caught:
                ask(neo4j_uri=neo4j_server.uri, neo4j_user=user, neo4j_password="first-password")
        finally:
            driver.execute_query("DROP USER $user", user=user, database_="system")
    assert "role" not in str(caught.value)
