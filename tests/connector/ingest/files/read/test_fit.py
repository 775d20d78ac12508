"""Tables that do not belong together are refused, and those that do are not."""

import numpy as np
import polars as pl
import pytest

from offramp import api
from offramp.connector.ingest.files import read_graph
from offramp.engine import Model
from tests.commands import offramp
from tests.connector.ingest.files.sample import ITEM_CSV, read, refusal, said, save

SIZE = 60


def ring(name, target=None, source=None):
    """Each item recommends the next three. Every sixth is neutral."""
    target, source = target or name, source or name
    items = pl.DataFrame({"id": map(name, range(SIZE)), "harmful": np.arange(SIZE) % 6 > 0})
    pairs = [(source(u), target((u + step) % SIZE)) for u in range(SIZE) for step in (1, 2, 3)]
    return items, pl.DataFrame(pairs, ["source", "target"], orient="row")


def clip(number):
    return f"clip-{number:03}"


def url(number):
    return f"https://tube.example/v/{number}"


def snowflake(number):
    return str(1_580_661_436_132_757_507 + 7_000_003 * number)


def sometimes(name, changed):
    return lambda number: changed(number) if number % 4 == 1 else name(number)


MISMATCHES = {
    "row numbers": (ring(clip, str), "row numbers"),
    "row numbers among ids from 1": (ring(lambda n: str(n + 1), str), "row numbers"),
    "row numbers among sparse ids": (ring(lambda n: str(2 * n + 1), str), "row numbers"),
    "row numbers at both ends": (ring(clip, str, str), "row numbers"),
    "URL parameters": (ring(url, lambda n: url(n) + "?utm_source=feed"), "URL parameters"),
    "URL parameters on some": (ring(url, sometimes(url, lambda n: url(n) + "#t=5")), "parameters"),
    "another scheme on some": (
        ring(url, sometimes(url, lambda n: url(n).replace("s:", ":"))),
        "alike",
    ),
    "a prefix on some": (ring(clip, sometimes(clip, lambda n: f"yt_{clip(n)}")), "a prefix"),
    "a suffix on some": (ring(clip, sometimes(clip, lambda n: f"{clip(n)}_0")), "a suffix"),
    "parameters on some sources": (
        ring(url, source=sometimes(url, lambda n: url(n) + "?t=5")),
        "list under another id",
    ),
    "a suffix on some items": (
        ring(sometimes(clip, lambda n: clip(n) + ".mp4"), clip, clip),
        "list under another id",
    ),
    "zeros lost on some": (ring("{:02}".format, str), "leading zeros"),
    "ids through a float": (ring(snowflake, lambda n: f"{float(snowflake(n)):.0f}"), "rounded"),
    "ids through a spreadsheet": (ring(snowflake, lambda n: f"{int(snowflake(n)):.5E}"), "rounded"),
    "URLs for ids": (ring(clip, lambda n: f"https://tube.example/{clip(n)}"), "a URL around"),
    "ids for URLs": (ring(lambda n: f"https://tube.example/{clip(n)}", clip), "a URL around"),
    "another id space": (ring(clip, "sku-{:04}".format), "another id space"),
    "one target in common": (ring(clip, lambda n: str(n) if n else clip(0)), "next to no target"),
    "the same form": (ring(clip, lambda n: clip(n + 500)), "another id space"),
    "users as the sources": (ring(clip, source="user-{}".format), "no harmful item has a list"),
}


@pytest.mark.parametrize("kind", MISMATCHES)
def test_ids_of_another_kind_are_refused_with_examples_and_the_likely_cause(kind):
    (items, edges), cause = MISMATCHES[kind]
    with pytest.raises(api.InputError, match=cause) as caught:
        api.plan(items, edges, budget=2)
    message = str(caught.value)
    assert "allow_mismatch=True" in message and any(repr(name) in message for name in items["id"])
    unlisted = {*edges["source"], *edges["target"]} - set(items["id"])
    assert any(repr(name) in message for name in unlisted)
    assert said(read(None, items, edges, allow_mismatch=True), cause)


@pytest.mark.parametrize(
    ("items", "edges", "cause"),
    [
        (ITEM_CSV, "source,target\n", "there are no edges"),
        (ITEM_CSV, "[]", "there are no edges"),
        (ITEM_CSV, '{"a1": [], "007": []}', "there are no edges"),
        (ITEM_CSV, "source,target\na1,-1\n", "there are no edges"),
        (ITEM_CSV, "source,target\n7,a1\nNA,007\n", "no harmful item has a list"),
        ("id,label\na1,\n7,\n", "source,target\na1,7\n", "no item has a label"),
    ],
)
def test_a_graph_with_nothing_to_walk_is_refused_unless_events_follow(
    tmp_path, items, edges, cause
):
    assert cause in refusal(tmp_path, items, edges)
    assert said(
        read_graph(tmp_path / "items", tmp_path / "edges", Model(), events_follow=True), cause
    )


def test_internal_ids_are_not_taken_for_the_items_own(tmp_path):
    items, edges = "id,label\n1,1\n2,1\n3,0\n", "_start,_end,_type\n0,1,NEXT\n1,2,NEXT\n"
    assert "internal ids" in refusal(tmp_path, items, edges)


@pytest.mark.parametrize("name", [clip, url, str, snowflake])
@pytest.mark.parametrize("last_layer", ["unlisted", "listed"])
@pytest.mark.parametrize("width", [3, 60])
def test_a_crawl_passes_whether_or_not_its_last_layer_is_listed(name, last_layer, width):
    crawled, size = 1 + width, 1 + width + width**2
    pairs = [(name((v - 1) // width), name(v)) for v in range(1, size)]
    listed = range(crawled if last_layer == "unlisted" else size)
    items = {name(number): number % 3 < 2 for number in listed}
    assert api.score(items, pl.DataFrame(pairs, ["from", "to"], orient="row")).max_segregation > 1


def test_titles_that_share_words_by_chance_pass():
    towns = ["Paris", "York", "Bath", "Nice"]
    others = ["Paris_Hilton", "New_York", "Bath_salts", "Nice_Guys"]
    edges = {town: [other, towns[0]] for town, other in zip(towns, others, strict=True)}
    assert api.score(dict.fromkeys(towns, True), edges).harmful_items == 4


def test_a_list_of_only_the_harmful_items_passes():
    items, edges = ring(clip)
    assert api.score(items[:2].with_columns(harmful=True), edges).max_segregation > 1


def test_harmful_lists_that_seldom_name_a_harmful_item_pass():
    pairs = [(clip(u), clip(100 + 10 * u + n)) for u in range(SIZE) for n in range(10)]
    pairs += [(clip(u), clip(u + 1)) for u in range(4)]
    edges = pl.DataFrame(pairs, ["from", "to"], orient="row")
    assert api.score(dict.fromkeys(map(clip, range(SIZE)), True), edges).harmful_items == SIZE


def test_score_shows_how_it_read_the_input(tmp_path):
    items = save(tmp_path, "items", "video,class\na,1\nb,1\nc,0\n")
    edges = save(
        tmp_path,
        "edges",
        '{"seed": "a", "hits": [{"_id": "b", "_score": 2}, {"_id": "x", "_score": 1}]}',
    )
    assert offramp("score", items, edges, "--slots", 1, "--show-input").out.splitlines()[:7] == [
        "Items: id = video, label = class",
        "  3 listed, 1 more named by the edges, 2 harmful",
        "Edges, a ranking in each row: source = seed, target = hits._id, score = hits._score",
        "  2 edges in 1 ranking",
        "The ranking of a, as id (label, relevance):",
        "  served: b (harmful, 2)",
        "  after: x (no label, 1)",
    ]
    assert offramp("score", items, edges, "--json").json["input"]["edges"] == 2
