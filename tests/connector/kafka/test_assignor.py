"""How the group's leader deals the graphs out."""

from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from offramp.connector.kafka.assignor import Member, assign_topics

TOPICS = "abcdefg"


def test_a_newcomer_takes_only_what_evens_the_load():
    owners = assign_topics({"old": Member("abc", "abc", 1), "new": Member("abc")})
    assert Counter(owners.values()) == {"old": 2, "new": 1}


def test_a_spare_takes_nothing_from_a_worker_with_one_graph():
    assert assign_topics({"a spare": Member("a"), "worker": Member("a", "a", 1)}) == {"a": "worker"}


def test_a_worker_that_was_frozen_loses_to_the_one_that_took_over():
    assert assign_topics({"x": Member("a", "a", 7), "y": Member("a", "a", 3)}) == {"a": "x"}
    assert assign_topics({"x": Member("a", "a", 3), "y": Member("a", "a", 7)}) == {"a": "y"}


def test_the_graphs_of_a_dead_worker_move_and_no_others():
    owners = assign_topics({"x": Member("abcd", "d", 2), "y": Member("abcd", "a", 2)})
    assert (owners["d"], owners["a"]) == ("x", "y") and owners["b"] != owners["c"]


some_topics = st.lists(st.sampled_from(TOPICS), unique=True)


def groups(wanted):
    member = st.builds(Member, wanted, some_topics, st.integers(-1, 3))
    return st.dictionaries(st.sampled_from("vwxyz"), member, min_size=1)


@given(groups(some_topics))
def test_each_graph_goes_to_a_worker_that_has_its_settings(members):
    owners = assign_topics(members)
    assert owners.keys() == {topic for member in members.values() for topic in member.wanted}
    assert all(topic in members[name].wanted for topic, name in owners.items())


@given(groups(st.just(TOPICS)))
def test_alike_workers_get_even_loads_and_keep_them(members):
    owners = assign_topics(members)
    held = {name: [topic for topic in owners if owners[topic] == name] for name in members}
    loads = [len(topics) for topics in held.values()]
    assert max(loads) - min(loads) <= 1
    assert assign_topics({name: Member(TOPICS, held[name], 4) for name in members}) == owners
