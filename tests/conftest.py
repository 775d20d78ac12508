"""Real servers, and the settings that every test shares.

Each run starts its own servers when a test first needs them. With STACK_REUSE=1 it uses those of
`make stack`. A test that stops or kills a server should make its own with `stack`.
"""

import contextlib
import gc
import os
import warnings

import pytest
from hypothesis import HealthCheck, settings

from offramp.engine.linalg.compiled import always_compile

# On import, kafka-python reads its schemas with functions that Python 3.11 and 3.12 deprecate.
with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
    import stack

# Small inputs would otherwise run interpreted, or not, by what the cache holds.
always_compile()

# The filter of pyproject.toml, for the workers and other processes that tests start.
os.environ["PYTHONWARNINGS"] = "error::RuntimeWarning"

settings.register_profile(
    "offramp", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("offramp")


# The groups that take minutes. They start first, so that the short ones fill the gaps at the end.
_LONG_GROUPS = "outages", "faults", "servers", "spark", "test_packaging", "test_headlines"
# The first test of a group also pays for fetching and starting the servers, and for Neo4j's first
# query plans. On a busy machine that takes minutes.
_SERVER_TEST_SECONDS = 900


# First, so that `-m "not servers"` sees the marker.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"neo4j_server", "kafka_server"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.servers)
        if item.get_closest_marker("servers") and not item.get_closest_marker("timeout"):
            item.add_marker(pytest.mark.timeout(_SERVER_TEST_SECONDS))
        item.add_marker(pytest.mark.xdist_group(_group(item)))
    order = {group: place for place, group in enumerate(_LONG_GROUPS)}
    items.sort(key=lambda item: order.get(_group(item), len(order)))


def pytest_collection_finish():
    gc.freeze()  # Else each full collection would walk all that the test modules have imported.


def _group(item):
    """The tests of a group run in one process. Each process that needs servers starts its own."""
    if item.path.name == "test_outages.py":
        return "outages"
    if "cluster" in getattr(item, "fixturenames", ()):
        return "spark"
    if item.get_closest_marker("servers"):
        # With these two folders in one, the groups take about as long.
        return "faults" if item.path.parent.name in ("faults", "admin") else "servers"
    return item.path.stem


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Some tests log broken Unicode on purpose, and only UTF-8 can pass between processes."""
    report = yield
    report.sections = [
        (title, text.encode(errors="backslashreplace").decode()) for title, text in report.sections
    ]
    return report


@pytest.fixture(autouse=True)
def _no_offramp_variables(monkeypatch):
    """A shell that has loaded .stack/env, or points at production, must not steer a test."""
    for name in list(os.environ):
        if name.upper().startswith("OFFRAMP_"):
            monkeypatch.delenv(name)


def _serve(name, kind, make, tmp_path_factory):
    if os.environ.get("STACK_REUSE") == "1":
        server = kind(stack.FOLDER / name)
        server.start()
        yield server
    else:
        with make(tmp_path_factory.mktemp(name)) as server:
            yield server


@pytest.fixture(scope="session")
def neo4j_server(tmp_path_factory):
    yield from _serve("neo4j", stack.Neo4jServer, stack.neo4j_server, tmp_path_factory)


@pytest.fixture(scope="session")
def kafka_server(tmp_path_factory):
    yield from _serve("kafka", stack.KafkaServer, stack.kafka_server, tmp_path_factory)


@pytest.fixture
def site(neo4j_server, kafka_server, monkeypatch):
    """An empty graph and topic, with the environment pointing Offramp at them."""
    from tests.live import Site

    # Servers that are reused may hold other people's graphs.
    graph = f"test{os.getpid()}" if os.environ.get("STACK_REUSE") == "1" else "default"
    with contextlib.closing(Site(neo4j_server, kafka_server, graph)) as site:
        for name, value in site.env.items():
            monkeypatch.setenv(name, value)
        yield site
