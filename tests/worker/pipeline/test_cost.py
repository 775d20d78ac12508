"""A cycle that changes one neutral list does no work in proportion to the catalogue."""

import tracemalloc

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.store.memory import MemoryStore
from offramp.engine.datasets.generator import generate
from tests.live import ranking
from tests.worker.harness import Harness


def test_no_array_of_the_catalogues_size_is_made():
    catalogue = generate("video", 100_000)
    harness = Harness(MemoryStore(Graph(catalogue)), slots=10, budget=10**6)
    first, second, *_ = catalogue.ids.names(np.flatnonzero(catalogue.harm == 0)[:2])
    harness.send(ranking(first, second, "new"))
    harness.send()
    tracemalloc.start()
    harness.send(ranking(second, first, "newer"))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 60_000, "less than a byte an item"
    assert harness.store.state().scores.items == 100_002
