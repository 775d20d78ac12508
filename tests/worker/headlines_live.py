"""The live loop at full size. It takes minutes, so it runs only when this file is named."""

from functools import partial

import pytest

from offramp.connector.ingest.files import read_graph
from offramp.engine.policy.model import Model
from tests import shared
from tests.worker.admin.test_syncing import sync_a_twentieth, write_files
from tests.worker.test_live_loop import hold_the_budget


@shared.needs_headlines
@pytest.mark.timeout(900)
def test_the_headlines_graph_is_held_under_150(site, tmp_path):
    loaded = hold_the_budget(site, tmp_path, shared.ITEMS, shared.EDGES, 150, 5000)
    assert (loaded["closed_traps"], loaded["max_segregation"]) == (3, None)


@shared.needs_headlines
@pytest.mark.timeout(1800)
def test_a_snapshot_of_the_headlines_is_synced(site, monkeypatch, tmp_path):
    catalogue = read_graph(shared.ITEMS, shared.EDGES, Model()).catalogue
    sync_a_twentieth(site, monkeypatch, partial(write_files, tmp_path), catalogue, 150)
