"""Which way the numbers run, and the fields that change what a row means."""

import json
import re

import numpy as np
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from offramp import api
from offramp.connector.ingest.events.decoder import decode
from offramp.connector.ingest.events.types import DeleteEvent, ListEvent
from offramp.engine.errors import InputError
from tests.connector.ingest.files.sample import labels, rankings, read, refusal, said, targets

ITEMS = "id,label\n" + "".join(f"h{n},1\nn{n},0\n" for n in range(4))
ORDER = {
    f"h{n}": [f"h{(n + 1) % 4}", f"h{(n + 2) % 4}", f"n{n}", f"n{(n + 1) % 4}"] for n in range(4)
}
RISING, FALLING = (0.1, 0.15, 0.9, 0.95), (0.95, 0.9, 0.15, 0.1)


def table(column, values, ranked=False):
    rows = [(u, v, n, values[n]) for u, order in ORDER.items() for n, v in enumerate(order)]
    frame = pl.DataFrame(rows, ["source", "target", "slot", column], orient="row")
    return frame if ranked else frame.drop("slot")


def as_lists(column, values):
    entries = table(column, values).group_by("source").agg(recs=pl.struct("target", column))
    return entries.write_ndjson()


@pytest.mark.parametrize(
    ("column", "values", "kind"),
    [
        ("score", RISING, "distance"),
        ("similarity", RISING, "distance"),
        ("distance", FALLING, "similarity"),
        ("L2 distance", FALLING, "similarity"),
    ],
)
def test_a_name_that_disagrees_with_the_rows_is_settled_by_a_flag(tmp_path, column, values, kind):
    assert f"--scores {kind}" in refusal(tmp_path, ITEMS, table(column, values))
    assert targets(read(tmp_path, ITEMS, table(column, values), scores=kind)) == ORDER


@pytest.mark.parametrize(
    ("column", "values"), [("score", FALLING), ("dist", RISING), ("clicks", (9, 7, 5, 1))]
)
def test_shuffled_rows_are_ordered_as_the_name_says(tmp_path, column, values):
    edges = table(column, values).sample(fraction=1, shuffle=True, seed=1)
    assert targets(read(tmp_path, ITEMS, edges)) == ORDER


@pytest.mark.parametrize("column", ["score", "distance", "rating"])
@pytest.mark.parametrize("values", [RISING, FALLING, [-value for value in FALLING]])
@pytest.mark.parametrize("ranked", [lambda *given: table(*given, ranked=True), as_lists])
def test_ranks_and_lists_are_best_first_and_a_far_spare_never_passes(
    tmp_path, column, values, ranked
):
    edges = ranked(column, values)
    assert targets(read(tmp_path, ITEMS, edges)) == ORDER
    edges = tmp_path / "edges" if isinstance(edges, str) else edges
    assert not api.plan(tmp_path / "items", edges, slots=2, k=4, tau=0.8).rewirings


@pytest.mark.parametrize("header", ["source,target,weight", "a.id,b.id,r.score"])
def test_a_graph_store_s_order_of_edges_is_only_noted(tmp_path, header):
    edges = header + "\n" + table("score", FALLING).reverse().write_csv(include_header=False)
    assert targets(graph := read(tmp_path, ITEMS, edges)) == ORDER and said(graph, "rises down")


def test_a_near_spare_passes_as_it_would_by_its_rank(tmp_path):
    graph = read(tmp_path, ITEMS, near := table("distance", (0.5, 0.55, 0.6, 0.65)))
    assert rankings(graph) == rankings(read(tmp_path, ITEMS, near.drop("distance")))


def test_scores_that_a_re_ranker_left_out_of_order_stay(tmp_path):
    edges = table("score", FALLING, ranked=True).filter(pl.col("slot") < 2)
    edges = edges.with_columns(
        pl.when(source="h0").then(1 - pl.col("score")).otherwise("score").alias("score")
    )
    assert rankings(read(tmp_path, ITEMS, edges))["h0"][1] == ("h2", pytest.approx(0.1))


def test_a_rank_that_is_a_score_and_a_score_of_an_unknown_name(tmp_path):
    assert "--rank-column none --score-column rank" in refusal(
        tmp_path, ITEMS, table("rank", FALLING)
    )
    assert rankings(read(tmp_path, ITEMS, table("fit", FALLING)))["h0"][0] == ("h1", 0.95)
    assert said(read(tmp_path, ITEMS, table("price", FALLING)), "did not read 'price'")
    shuffled = table("bm25_score", FALLING).sample(fraction=1, shuffle=True, seed=1)
    assert "--score-column bm25_score" in refusal(tmp_path, ITEMS, shuffled)


def test_an_item_that_is_its_own_worst_match_shows_distances(tmp_path):
    own = pl.DataFrame({"source": list(ORDER), "target": list(ORDER), "score": 0.0})
    edges = pl.concat([table("score", RISING), own]).sample(fraction=1, shuffle=True, seed=1)
    assert "its own worst match" in refusal(tmp_path, ITEMS, edges)
    assert targets(read(tmp_path, ITEMS, edges, scores="distance")) == ORDER


def test_a_matrix_of_distances_is_not_taken_for_similarities(tmp_path):
    points = np.random.default_rng(0).random((8, 2))
    distances, ids = cdist(points, points), [line[:2] for line in ITEMS.split()[1:]]
    named = pl.DataFrame(distances, ids).insert_column(0, pl.Series("id", ids))
    nearest = {ids[u]: [ids[v] for v in row.argsort()[1:]] for u, row in enumerate(distances)}
    for edges in distances, named.write_csv():
        assert "--scores distance" in refusal(tmp_path, ITEMS, edges)
        assert targets(read(tmp_path, ITEMS, edges, scores="distance")) == nearest
    assert targets(read(tmp_path, ITEMS, (2 - distances) * (1 - np.eye(8)))) == nearest


def test_an_item_in_its_own_list_stays_unless_nearly_all_start_so(tmp_path):
    def with_own(sources):
        return json.dumps({u: [u] * (u in sources) + order for u, order in ORDER.items()})

    assert targets(read(tmp_path, ITEMS, with_own(ORDER))) == ORDER
    assert targets(read(tmp_path, ITEMS, with_own(ORDER), self_links="keep"))["h0"][0] == "h0"
    assert targets(read(tmp_path, ITEMS, with_own(["h0", "h1"])))["h0"][0] == "h0"
    assert targets(read(tmp_path, ITEMS, with_own(["h0"]), self_links="drop")) == ORDER
    loop = sparse.csr_array(([1, 1], ([0, 0], [0, 1])), shape=(8, 8))
    assert targets(read(tmp_path, ITEMS, loop)) == {"h0": ["h0", "n0"]}


def test_padding_is_no_way_out_unless_it_is_a_listed_item(tmp_path):
    edges = "source,target,score\nh0,h1,1\nh0,-1,0\nh0,n3,-3.4028235e38\nh1,4294967295,0.5\n"
    assert targets(graph := read(tmp_path, ITEMS, edges)) == {"h0": ["h1"]}
    assert said(graph, "3 edges of padding") and len(graph.catalogue) == 8
    assert targets(read(tmp_path, ITEMS + "-1,0\n", edges)) == {"h0": ["h1", "-1"]}


def test_counts_of_one_pair_add_up_and_other_scores_do_not(tmp_path):
    edges = "prev,curr,{}\nh0,n0,5\nh0,h1,3\nh1,h0,1\nh0,h1,4\n"
    added, best = [("h1", 7), ("n0", 5)], [("n0", 5), ("h1", 4)]
    assert rankings(read(tmp_path, ITEMS, edges.format("Click Count")))["h0"] == added
    assert rankings(read(tmp_path, ITEMS, edges.format("weight")))["h0"] == best
    assert rankings(read(tmp_path, ITEMS, edges.format("weight"), scores="count"))["h0"] == added
    log = read(tmp_path, ITEMS, "prev,curr\nh0,n0\nh0,h1\nh0,h1\n", scores="count")
    assert rankings(log) == {"h0": [("h1", 2), ("n0", 1)]}


@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        ("from,to,Version\nh0,h1,v10\nh0,h2,v10\nh0,n0,v9\nh0,n1,v9\n", ["h1", "h2"]),
        ("from,to,rank,version\nh0,h1,1,3\nh0,h2,2,1\n", ["h1", "h2"]),
        ("from,to,__deleted\nh0,n0,false\nh0,h1,\nh0,n0,true\nh0,h2,1\nh0,h2,0\n", ["h1", "h2"]),
        (
            '{"id": "h0", "recs": ["h1"], "VERSION": 2}{"id": "h0", "recs": ["n0"], "VERSION": 1}',
            ["h1"],
        ),
        (
            '[{"id": "h0", "recs": ["h1"], "version": 1}, {"id": "h0", "recs": [], "version": 2},'
            '{"id": "h1", "recs": ["h0"]}]',
            None,
        ),
    ],
    ids=["snapshots", "a version a row", "deleted rows", "lists", "an emptied list"],
)
def test_only_current_edges_count(tmp_path, edges, expected):
    assert targets(read(tmp_path, ITEMS, edges)).get("h0") == expected


def test_versions_that_may_be_of_single_rows_are_asked_about(tmp_path):
    edges = "from,to,rank,version\nh0,h1,1,1\nh0,h2,2,1\nh0,h3,3,1\nh0,n0,3,2\n"
    assert "--version-column none" in refusal(tmp_path, ITEMS, edges)
    assert len(targets(read(tmp_path, ITEMS, edges, version_column="none"))["h0"]) == 4


@pytest.mark.parametrize(
    ("items", "edges"),
    [
        ("id,label,is_deleted\na,1,no\nb,1,no\nc,0,yes\n", "id,recs\na,c b\nb,a\nc,a\n"),
        ("id,label\na,1\nb,1\nc,0\n", "id,recs,__deleted\na,c b,\nb,a,\nc,a,\nc,,true\n"),
    ],
)
def test_a_deleted_item_is_no_way_out(tmp_path, items, edges):
    graph = read(tmp_path, items, edges)
    assert graph.catalogue.deleted.tolist() == [False, False, True] and "c" not in targets(graph)
    assert api.score(tmp_path / "items", tmp_path / "edges", slots=1).closed_traps == 1


def harm(tmp_path, items, **options):
    return labels(read(tmp_path, items, None, **options))


def test_the_newest_label_counts(tmp_path):
    items = "id,label,VERSION\na,harmful,12\na,neutral,9\nb,harmful,1\nb,neutral,2\n"
    assert harm(tmp_path, items) == {"a": 1, "b": 0}
    assert "'maybe'. Use true or false" in refusal(tmp_path, "id,label,deleted\na,1,maybe\n")


def test_a_withdrawal_cancels_only_its_own_labeller_s_earlier_label(tmp_path):
    rows = [
        *("a,hoax,x,,1", "a,hoax,x,true,2"),
        *("b,hoax,x,,1", "b,spam,x,,2", "b,spam,x,true,3"),
        *("c,hoax,x,,1", "c,hoax,y,,1", "c,hoax,x,true,2"),
        *("d,hoax,x,,3", "d,hoax,x,true,2"),
    ]
    items = "id,tag,labeller,retracted,timestamp\n" + "\n".join(rows)
    assert harm(tmp_path, items, harmful_labels="hoax") == {"a": None, "b": 1, "c": 1, "d": 1}


@pytest.mark.parametrize(
    "cell",
    [
        *(f"news{sign}Hoax" for sign in (";", ", ", "|", " ", "/", " + ", "\t", "\n", " > ", ".")),
        *("['news', 'hoax']", "{news,hoax}", "['news' 'hoax']", '{"news": false, "hoax": true}'),
        '[{"name": "hoax"}, {"name": "news"}]',
    ],
)
def test_several_labels_in_a_cell(tmp_path, cell):
    others = ["not hoax", "non-hoax", "hoax debunked", "{'hoax': False}", "hoax news;sport"]
    items = pl.DataFrame({"id": range(6), "tags": [cell, *others]}).write_csv()
    assert list(harm(tmp_path, items, harmful_labels="hoax").values()) == [1, 0, 0, 0, 0, 0]


def test_several_labels_in_rows_or_columns(tmp_path):
    rows = "id,topic,grade\na,hoax,0.2\na,news,0.7\nb,news,0.1\n"
    assert harm(tmp_path, rows) == {"a": 0.7, "b": 0.1}
    assert harm(tmp_path, rows, label_column="topic", harmful_labels="hoax") == {"a": 1, "b": 0}
    columns = "id,toxic,threat\na,0.1,0.9\nb,0.6,\n"
    assert harm(tmp_path, columns, label_column="toxic,threat") == {"a": 0.9, "b": 0.6}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"label_column": "results.0.scores.hate.max"}, 0.75),
        ({"label_column": "Results[0].Scores.Spam.Max"}, 0.25),
        ({"label_column": "results.flagged"}, 1),
        ({"label_column": "classes", "harmful_labels": "toxic"}, 0.625),
        ({"label_column": "grades", "harmful_labels": "hate,threat"}, 0.875),
    ],
)
@pytest.mark.parametrize("saved", [json.dumps, pl.DataFrame])
def test_a_classifier_s_answer_is_reached_by_a_dotted_path(tmp_path, options, expected, saved):
    record = {
        "id": "a",
        "results": [{"flagged": True, "scores": {"spam": {"max": 0.25}, "hate": {"max": 0.75}}}],
        "classes": [{"label": "clean", "score": 0.9}, {"label": "toxic", "score": 0.625}],
        "grades": {"hate": 0.125, "threat": 0.875, "nudity": 1.0},
    }
    assert harm(tmp_path, saved([record]), **options) == {"a": expected}
    wrong = "results.0.scores.hat.max"
    assert f"--label-column is {wrong!r}" in refusal(tmp_path, saved([record]), label_column=wrong)


def test_columns_that_only_look_like_a_ranking_or_a_withdrawal(tmp_path):
    graph = read(tmp_path, "id,label,neg\na,1,0.25\nb,1,1\n", "id1,id2,score1,score2\na,b,.1,.2\n")
    assert labels(graph) == {"a": 1, "b": 1} and targets(graph) == {"a": ["b"]}


def test_a_log_of_changes_to_the_labels_is_read_in_order(tmp_path):
    log = "id,label,__op\na,harmful,c\nb,neutral,c\nc,harmful,c\nb,harmful,u\nc,harmful,d\n"
    assert harm(tmp_path, log) == {"a": 1, "b": 1, "c": None}


def test_a_zero_shot_classifier_s_parallel_lists(tmp_path):
    record = {"id": "a", "labels": ["news", "hoax"], "scores": [0.75, 0.25]}
    assert harm(tmp_path, json.dumps(record), harmful_labels="hoax") == {"a": 0.25}


def test_a_lone_column_of_views_counts_the_pair(tmp_path):
    rows = "h0,n0,5{0}\nh0,h1,3{0}\nh0,h1,4{0}\n"
    assert targets(read(tmp_path, ITEMS, "from,to,plays\n" + rows.format("")))["h0"] == ["h1", "n0"]
    crawl = "from,to,plays,channel\n" + rows.format(",x")
    assert targets(read(tmp_path, ITEMS, crawl))["h0"] == ["n0", "h1"]


@pytest.mark.parametrize("header", ["source,target,lift", "source,target,0", None])
def test_shuffled_rows_whose_only_order_is_an_unknown_column_are_asked_about(tmp_path, header):
    rows = table("x", FALLING).sample(fraction=1, shuffle=True, seed=1)
    edges = f"{header or ''}\n{rows.write_csv(include_header=False)}"
    ends = {} if header else {"source_column": 1, "target_column": 2}
    column = re.findall(r"--score-column (\w+) to order", refusal(tmp_path, ITEMS, edges, **ends))
    assert targets(read(tmp_path, ITEMS, edges, score_column=column[0], **ends)) == ORDER


def test_rising_fractions_of_an_unknown_name_are_distances(tmp_path):
    expected = rankings(read(tmp_path, ITEMS, table("distance", RISING)))
    assert rankings(read(tmp_path, ITEMS, table("D", RISING))) == expected
    backwards = table("euclidean", RISING).sample(fraction=1, shuffle=True, seed=1)
    assert rankings(read(tmp_path, ITEMS, backwards, score_column="euclidean")) == expected


def test_ranks_that_the_rows_and_the_scores_contradict_are_asked_about(tmp_path):
    edges = table("score", FALLING, ranked=True).with_columns(slot=4 - pl.col("slot"))
    assert "--rank-column none" in refusal(tmp_path, ITEMS, edges)
    assert targets(read(tmp_path, ITEMS, edges, rank_column="none")) == ORDER
    assert targets(read(tmp_path, ITEMS, edges, scores="distance"))["h0"] == ORDER["h0"][::-1]


def test_the_rankings_of_two_days_are_not_mixed(tmp_path):
    today = table("score", FALLING, ranked=True).with_columns(day=pl.lit("2025-03-02"))
    before = today.with_columns(day=pl.lit("2025-03-01"), target=pl.format("n{}", "slot"))
    for edges in (both := pl.concat([before, today])), both.sort("source", "slot"):
        assert "--version-column" in refusal(tmp_path, ITEMS, edges)
        assert targets(read(tmp_path, ITEMS, edges, version_column="day")) == ORDER
    assert "neither table" in refusal(tmp_path, ITEMS, today, version_column="week")
    tiers = today.with_columns(pl.col("slot") // 2)
    for edges in tiers, pl.concat([today, today]):
        assert targets(read(tmp_path, ITEMS, edges)) == ORDER


def test_the_version_of_each_hit_outdates_no_other(tmp_path):
    edges = table("score", FALLING).with_columns(version=pl.Series([7, 3, 7, 7] * 4))
    assert targets(read(tmp_path, ITEMS, edges)) == ORDER


@pytest.mark.parametrize(
    ("column", "live", "gone"),
    [
        ("deleted_at", "", "2025-03-01 10:00"),
        ("_sync_deleted_at", "0000-00-00", "1740823200"),
        ("_sync_is_deleted", "0", "1"),
        ("Op", "I", "D"),
        ("_change_type", "insert", "delete"),
    ],
)
def test_files_and_events_know_the_same_marks_of_deletion(tmp_path, column, live, gone):
    edges = f"from,to,{column}\nh0,n0,{gone}\nh0,h1,{live}\n"
    assert targets(read(tmp_path, ITEMS, edges)) == {"h0": ["h1"]}
    event = {"type": "list", "item": "h0", "recommendations": [{"item": "h1"}]}
    found = [decode(None, json.dumps(event | {column: cell}).encode()) for cell in (live, gone)]
    assert list(map(type, found)) == [ListEvent, DeleteEvent]


@pytest.mark.parametrize(
    ("column", "used", "unused"),
    [("is_active", True, False), ("Enabled", 1, 0), ("IS_CURRENT", "Y", "N"), ("removed", None, 1)],
)
@pytest.mark.parametrize("write", ["write_csv", "write_ndjson", "write_parquet"])
@pytest.mark.parametrize("shape", ["rows", "lists", "wide"])
def test_rows_that_are_out_of_use_are_refused(tmp_path, column, used, unused, write, shape):
    lists = [["h1", "h2", "n0"], ["n0", "h0", "h2"]]
    ends = {
        "rows": {"to": ["h1", "n0"]},
        "lists": {"recs": list(map(json.dumps, lists)) if write == "write_csv" else lists},
        "wide": {f"rec_{n + 1}": [entries[n] for entries in lists] for n in range(3)},
    }[shape]

    def served(flags, **options):
        edges = pl.DataFrame({"from": ["h0", "h1"], **ends, column: flags})
        getattr(edges, write)(path := tmp_path / "flagged")
        return targets(read(tmp_path, ITEMS, path, **options))

    with pytest.raises(InputError, match=f"'{column}' marks rows as out of use"):
        served([used, unused])
    assert served([used, unused], allow_mismatch=True) == served([used, used])
    assert served([used, used])["h1"][0] == "n0"


def test_a_time_of_deletion_cancels_only_its_own_row(tmp_path):
    edges = "from,to,deleted_at\nh0,h1,\nh0,h1,2025-03-01\n"
    assert targets(read(tmp_path, ITEMS, edges)) == {"h0": ["h1"]}


def test_an_update_replaces_the_target_at_its_rank(tmp_path):
    changes = [("c", "n0", 1), ("c", "h2", 2), ("u", "h1", 1)]
    log = [{"op": op, "after": {"from": "h0", "to": v, "rank": n}} for op, v, n in changes]
    assert targets(read(tmp_path, ITEMS, json.dumps(log))) == {"h0": ["h1", "h2"]}


@pytest.mark.parametrize("pad", ["0", "-100", "-999"])
@pytest.mark.parametrize(
    "edges",
    [
        "from,rec_1,rec_2,rec_3\nh0,h1,{pad},{pad}\nh1,h0,h2,h3\n",
        'from,recs\nh0,"[""h1"", {pad}, {pad}]"\nh1,"[""h0"", ""h2""]"\n',
        "from,to,rank\nh0,{pad},3\nh0,h1,1\nh0,{pad},2\nh1,h0,1\n",
    ],
)
def test_a_ranking_that_is_filled_up_with_a_number_is_refused(tmp_path, edges, pad):
    edges = edges.format(pad=pad)
    assert f"line 2: a ranking ends in the id {pad} several" in refusal(tmp_path, ITEMS, edges)
    assert targets(read(tmp_path, ITEMS, edges, allow_mismatch=True))["h0"] == ["h1", pad]


@pytest.mark.parametrize("ranking", ["h1 0", "h1 h1 0 0", "0 0", "0 0 h1", "h1 7 7"])
def test_an_item_named_0_is_no_padding_for_being_last_or_exported_twice(tmp_path, ranking):
    edges = "from,to\nh1,h0\n" + "".join(f"h0,{target}\n" for target in ranking.split())
    assert targets(read(tmp_path, ITEMS, edges))["h0"] == list(dict.fromkeys(ranking.split()))


def test_a_word_for_nothing_is_no_way_out_unless_it_is_an_item(tmp_path):
    edges = "from,to\nh0,h1\nh0,None\nh0,NULL\nh0,<pad>\nh0,nan\nnan,h0\n"
    found = targets(read(tmp_path, ITEMS + "None,0\n", edges))
    assert found == {"h0": ["h1", "None", "nan"], "nan": ["h0"]}


def test_a_column_of_safety_is_not_read_as_harm(tmp_path):
    items, named = "id,is_safe\na,false\nb,true\n", {"label_column": "is_safe"}
    assert "--harmful-labels false" in refusal(tmp_path, items, None, **named)
    assert harm(tmp_path, items, harmful_labels="false", **named) == {"a": 1, "b": 0}
