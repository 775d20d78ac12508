import warnings

import pytest

from stack.spark import spark_cluster
from tests.connector.spark import in_process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Real Spark, with two executor processes."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
        with spark_cluster(tmp_path_factory.mktemp("spark")) as session:
            yield session


@pytest.fixture
def without_java(monkeypatch):
    """`offramp.api.spark` on Polars frames, with every task in this process."""
    in_process.install(monkeypatch)
