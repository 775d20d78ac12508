"""Viewers with tastes of their own, walked through the re-ranker by the benchmark's simulation."""

from benchmarks.personal_lists import Site, planned
from tests import shared


@shared.needs_headlines
def test_penalties_leave_little_over_half_of_the_harm_that_demotion_leaves():
    site, visits = Site(shared.ITEMS, shared.EDGES), 1000
    ours = site.walk(planned(shared.ITEMS, shared.EDGES, 0.008), visits)
    demoted = site.walk(site.demotion(0.2), visits)
    assert ours.relevance_lost <= min(0.01, demoted.relevance_lost)
    assert ours.exposure <= 0.55 * demoted.exposure
