import contextlib
import functools
from concurrent.futures import ThreadPoolExecutor

import pytest

from offramp.connector.graph import Graph
from offramp.engine.datasets.generator import generate
from tests.faults.proxy import Proxy
from tests.faults.truth import Replay
from tests.faults.workers import Worker


@pytest.fixture
def catalogue():
    return generate("video", 300, seed=1)


@pytest.fixture
def replay(site, catalogue):
    """The catalogue, loaded into the site and known to a replay."""
    replay = Replay(catalogue)
    site.load(Graph(catalogue))
    return replay


@pytest.fixture
def proxy(site):
    with contextlib.closing(Proxy(site.neo4j_server.uri)) as proxy:
        yield proxy


@pytest.fixture
def spawn(site, proxy, tmp_path):
    """Starts a worker that reaches Neo4j through the proxy."""
    return functools.partial(Worker, site, tmp_path, OFFRAMP_NEO4J_URI=proxy.uri)


@pytest.fixture
def start(spawn):
    return functools.partial(spawn, "--budget", 25)


@pytest.fixture
def pool():
    with ThreadPoolExecutor() as pool:
        yield pool
