"""Labels, ids and rankings as they really come."""

import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offramp.connector.ingest.events.types import MAX_RANKING
from offramp.connector.ingest.files.read.numbering import Numbering
from tests.connector.ingest.files.sample import (
    EDGE_CSV,
    ITEM_CSV,
    assert_clean,
    labels,
    rankings,
    read,
    refusal,
    said,
    targets,
)

BY_RANK = [pytest.approx(1 / math.log2(1 + rank)) for rank in (1, 2, 3)]


def labelled(*cells, column="label"):
    items = f"id,{column}\n" + "".join(f'i{n},"{cell}"\n' for n, cell in enumerate(cells))
    return items, "source,target\ni0,i1\n"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ((" Harmful ", "NEUTRAL"), [1, 0]),
        (("TRUE", "false", "t", "F", "WAHR", "FAUX"), [1, 0] * 3),
        (("Yes", "no", "Y", "n"), [1, 0] * 2),
        (("1", "0", "1.0", "0,0"), [1, 0] * 2),
        (("0.75", "0,25", "80%", ".5"), [0.75, 0.25, 0.8, 0.5]),
        (("yes", "", "N/A", "null"), [1, None, None, None]),
    ],
)
def test_labels(tmp_path, cells, expected):
    graph = read(tmp_path, *labelled(*cells))
    assert list(labels(graph).values()) == expected
    assert said(graph, "3 items of 4 with no label, taken as neutral") == (None in expected)


@pytest.mark.parametrize("label", ["harmfull", "unknown", "2", "-1", "1.5", "conspiracy"])
def test_an_unknown_label_is_never_neutral(tmp_path, label):
    message = refusal(tmp_path, *labelled("harmful", "neutral", label))
    assert message.startswith(f"items, line 4: the label '{label}'")
    assert "--harmful-labels" in message


def test_categories_are_sorted_by_the_options_and_listed(tmp_path):
    tables = labelled("Hoax", "news", "sport; scam", "news", "", column="category")
    graph = read(tmp_path, *tables, harmful_labels="hoax, SCAM")
    assert list(labels(graph).values()) == [1, 0, 1, 0, None]
    assert said(graph, "neutral: 'news' (2)")
    assert "Did you mean 'scam'?" in refusal(tmp_path, *tables, harmful_labels="hoax,scams")
    assert "no item has the label 'x'" in refusal(tmp_path, *tables, harmful_labels="x")
    strict = refusal(tmp_path, *tables, harmful_labels="hoax", neutral_labels="news")
    assert "line 4: the label 'sport; scam'" in strict


def test_a_grade_wins_over_a_verdict_where_there_is_one(tmp_path):
    items = "id,harmful,harm\ni0,true,\ni1,true,0.25\ni2,,\n"
    assert labels(read(tmp_path, items, labelled()[1])) == {"i0": 1, "i1": 0.25, "i2": None}


def test_a_column_that_says_safe_can_be_turned_around(tmp_path):
    tables = labelled("false", "true", column="safe")
    graph = read(tmp_path, *tables, label_column="safe", harmful_labels="false")
    assert labels(graph) == {"i0": 1, "i1": 0}


def test_an_item_may_come_twice_but_not_with_two_labels(tmp_path):
    graph = read(tmp_path, ITEM_CSV + "a1,yes,Again\n7,,\n")
    assert len(graph.catalogue) == 5 and labels(graph)["7"] == 0
    message = refusal(tmp_path, ITEM_CSV + "a1,no,Again\n")
    assert message.startswith("items, line 7: 'a1' has another label than at line 2")


def test_a_crawl_with_gaps_no_scores_repeats_self_links_and_unknown_targets(tmp_path):
    edges = "from,to,rank\na1,zz,9\na1,a1,2\na1,-new,5\na1,zz,4\n-x7,,\n-new,a1,0\n"
    graph = read(tmp_path, edges=edges)
    assert rankings(graph) == {
        "a1": list(zip(["a1", "zz", "-new"], BY_RANK, strict=True)),
        "-new": [("a1", 1)],
    }
    assert list(graph.catalogue.ids) == ["a1", "007", "-x7", "7", "NA", "-new", "zz"]
    for words in "line 2: 1 repeat", "gaps", "no scores", "itself", "2 items of 7", "no list":
        assert said(graph, words)


def test_counts_and_distances_give_the_order_when_there_are_no_ranks(tmp_path):
    graph = read(tmp_path, edges="src,dst,count\na1,7,3\na1,007,120\na1,NA,3\n")
    assert rankings(graph) == {"a1": [("007", 120), ("7", 3), ("NA", 3)]}
    graph = read(tmp_path, edges="src,dst,distance\na1,7,0.3\na1,007,0.9\na1,NA,0.1\n")
    assert targets(graph) == {"a1": ["NA", "7", "007"]}


@pytest.mark.parametrize(
    ("scores", "expected", "words"),
    [
        (("7.5", "0.5", "-0.2"), [7.5, 0.5, 0], "1 negative score"),
        (("-0.1", "-2.3", "-4"), BY_RANK, "none above 0"),
        (("0.9", "", "0.2"), BY_RANK, "a missing score"),
    ],
)
def test_odd_scores_follow_a_stated_rule(tmp_path, scores, expected, words):
    rows = "a1,7,1,{}\na1,007,2,{}\na1,NA,3,{}\n007,7,1,0.4\n".format(*scores)
    graph = read(tmp_path, edges="source,target,rank,score\n" + rows)
    assert rankings(graph)["a1"] == list(zip(["7", "007", "NA"], expected, strict=True))
    assert rankings(graph)["007"] == [("7", 0.4)] and said(graph, words)


def test_among_tied_ranks_a_missing_score_goes_last(tmp_path):
    edges = "source,target,rank,score\na1,7,1,0.2\na1,007,1,\na1,NA,1,0.9\n"
    assert targets(read(tmp_path, edges=edges)) == {"a1": ["NA", "7", "007"]}


def test_a_very_long_ranking_keeps_its_best_entries(tmp_path):
    counts = np.random.default_rng(0).permutation(MAX_RANKING + 50) + 1
    edges = "from,to,count\n007,a1,1\n" + "".join(f"a1,t{n},{n}\n" for n in counts)
    graph = read(tmp_path, edges=edges)
    assert targets(graph)["a1"] == [f"t{n}" for n in range(MAX_RANKING + 50, 50, -1)]
    assert said(graph, "cut to the best 5,000")


def test_ids_that_a_tool_respelled_are_matched_and_near_misses_are_not(tmp_path):
    items = "id,label\n42,1\ncafé,1\nAbc,0\n0099,0\n"
    graph = read(tmp_path, items, 'source,target\n42.0,cafe\u0301\n42,abc\n42,"=""0099"""\n')
    assert targets(graph) == {"42": ["café", "abc", "0099"]}
    assert said(graph, "'42.0' as the item '42'") and said(graph, "but 'Abc' is")
    assert "Spell the ids alike" in refusal(tmp_path, items, "source,target\n42,99\n42,ABC\n")


NAMES = st.sampled_from(["a1", "007", "-x7", "7", "other"])
ROWS = st.lists(st.tuples(NAMES, NAMES, st.integers(1, 4), st.integers(1, 3)), max_size=30)


@settings(max_examples=40)
@given(ROWS, st.booleans())
def test_rankings_equal_a_plain_sort(rows, by_source):
    rows = sorted([("a1", "7", 1, 1), *rows], key=lambda row: by_source and row[0])
    expected = {}
    for source, target, _, score in sorted(rows, key=lambda row: (row[2], -row[3])):
        expected.setdefault(source, {}).setdefault(target, score)
    items = pl.read_csv(ITEM_CSV.encode(), infer_schema=False)
    edges = pl.DataFrame(rows, ["source", "target", "rank", "score"], orient="row")
    graph = read(None, items, edges, scores="similarity", self_links="keep")
    assert rankings(graph) == {u: list(ranking.items()) for u, ranking in expected.items()}


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_table_that_is_ordered_on_several_threads(shuffled):
    random, size = np.random.default_rng(0), 60_000
    sources = random.permutation(600).repeat(random.multinomial(size, [1 / 600] * 600))
    columns = {
        "source": random.permutation(sources) if shuffled else sources,
        "target": random.integers(0, 700, size),
        "score": random.integers(-3, 50, size),
    }
    edges = pl.DataFrame(columns).cast({"source": pl.String, "target": pl.String})
    expected = {}
    for source, target, score in sorted(edges.rows(), key=lambda row: -row[2]):
        expected.setdefault(source, {}).setdefault(target, max(score, 0))
    graph = read(None, pl.DataFrame({"id": range(600), "label": 1}), edges)
    assert rankings(graph) == {u: list(ranking.items()) for u, ranking in expected.items()}
    assert said(graph, f"{size - graph.catalogue.rankings.entries:,} repeats")


def test_a_dropped_repeat_leaves_the_rankings_after_it_whole(tmp_path):
    assert_clean(read(tmp_path, edges=EDGE_CSV.replace("a1,7,", "a1,007,2.5,0.5\na1,7,")))


def test_numbering_equals_a_dictionary():
    random, numbering, expected = np.random.default_rng(0), Numbering(), {}
    for size, run in (1, 1), (700, 1), (30_000, 1), (0, 1), (5_000, 3):
        texts = [f"{'long-' * (n % 5)}{n}" for n in random.integers(0, 20_000, size).repeat(run)]
        column, count = pl.Series(texts, dtype=pl.String), len(expected)
        assert numbering.find(column).tolist() == [expected.get(text, -1) for text in texts]
        numbers, new = numbering.add_runs(column)
        assert numbers.tolist() == [expected.setdefault(text, len(expected)) for text in texts]
        assert column.gather(new).to_list() == list(expected)[count:]
    assert numbering.names().to_list() == list(expected)
