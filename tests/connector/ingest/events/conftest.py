import pytest

from stack.registry import registry_server as start_registry


@pytest.fixture(scope="session")
def _registry(tmp_path_factory):
    with start_registry(tmp_path_factory.mktemp("registry")) as server:
        yield server


@pytest.fixture
def registry_server(_registry):
    """A real schema registry, running even if an earlier test left it stopped."""
    _registry.start()
    return _registry
