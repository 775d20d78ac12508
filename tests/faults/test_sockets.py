"""An outage may last for days, so a failed attempt must hold on to nothing."""

import gc
import socket

import psutil
import pytest

from offramp.connector.kafka import clients
from offramp.connector.retry import Unavailable
from offramp.engine.errors import OfframpError
from offramp.worker.config.sources import load_settings


@pytest.fixture
def left_open(kafka_server):
    """How many more file descriptors there are, with no help from the garbage collector."""
    gc.collect()
    gc.disable()
    before = psutil.Process().num_fds()
    yield lambda: psutil.Process().num_fds() - before
    gc.enable()


@pytest.mark.servers
def test_a_refused_connection_leaves_no_socket_open(left_open):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(Unavailable):
            clients.admin(load_settings(kafka_bootstrap=f"127.0.0.1:{deaf.getsockname()[1]}"))
    assert left_open() <= 0


@pytest.mark.servers
def test_a_failed_handshake_leaves_no_socket_open(kafka_server, left_open):
    settings = load_settings(kafka_bootstrap=kafka_server.tls_bootstrap, kafka_security="SSL")
    with pytest.raises(OfframpError, match="not trusted"):
        clients.admin(settings)
    assert left_open() <= 0
