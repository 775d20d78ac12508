from tests.chaos.race import race


def test_the_two_safe_reads_never_see_part_of_a_list(site):
    counts = race(site, seconds=0)
    assert counts["edges"]["torn"], "the plain read shows that there was a race"
    assert counts["property"].keys() == counts["locked edges"].keys() == {"whole"}, counts
