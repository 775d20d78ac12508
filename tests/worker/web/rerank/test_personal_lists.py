"""Viewers with tastes of their own, walked through the re-ranker by the benchmark's simulation."""

from benchmarks.personal_lists import Site, planned
from tests.toys import EXAMPLES


def test_penalties_cut_the_harm_on_personal_lists_for_little_relevance():
    files = EXAMPLES / "items.csv", EXAMPLES / "edges.csv"
    site = Site(*files)
    plain, ours = (site.walk(order, 300) for order in (site.demotion(0), planned(*files, 0.01)))
    assert plain.relevance_lost == 0 < ours.relevance_lost < 0.02
    assert ours.exposure < 0.8 * plain.exposure
