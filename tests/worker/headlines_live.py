"""The live loop at full size. It takes minutes, so it runs only when this file is named."""

import pytest

from tests import shared
from tests.worker.test_live_loop import hold_the_budget


@shared.needs_headlines
@pytest.mark.timeout(900)
def test_the_headlines_graph_is_held_under_150(site, tmp_path):
    loaded = hold_the_budget(site, tmp_path, shared.ITEMS, shared.EDGES, 150, 5000)
    assert (loaded["closed_traps"], loaded["max_segregation"]) == (3, None)
