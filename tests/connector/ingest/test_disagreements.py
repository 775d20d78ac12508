"""Rows that disagree are never chosen among silently, and each refusal's advice mends the input."""

import random
import re
import shlex
from datetime import UTC, datetime, timedelta, timezone

import pytest

from offramp.engine.errors import InputError
from tests.connector.ingest.ways import FUTURE, PAST, Stream, from_tables, harmful, lists, saved

HARMFUL, NEUTRAL = [f"x{n}" for n in range(4)], [f"y{n}" for n in range(4)]
ITEMS = [{"id": name, "label": int(name in HARMFUL)} for name in HARMFUL + NEUTRAL]
FORMS = ["csv", "jsonl", "parquet"]
seeds = pytest.mark.parametrize("seed", range(9))


def truth_and_decoy(draw):
    """The lists that viewers are shown, and others that lead straight out."""
    true = {u: draw.sample([v for v in HARMFUL if v != u], 3) for u in HARMFUL}
    return true, {u: draw.sample(NEUTRAL, 3) for u in HARMFUL}


def rows(rankings, **more):
    return [
        {"source": u, "target": v, "rank": rank, **more}
        for u, targets in rankings.items()
        for rank, v in enumerate(targets, 1)
    ]


def records(rankings, **more):
    return [{"item": u, "recommendations": targets, **more} for u, targets in rankings.items()]


def events(rankings, **more):
    return records(rankings, type="list", **more)


def read(folder, edges, form="jsonl", items=ITEMS, **settings):
    edges = saved(folder, "edges", edges, form) if isinstance(edges, list) else edges
    return from_tables(saved(folder, "items", items, form), edges, **settings)


def refusal(*tables, **settings):
    with pytest.raises(InputError) as caught:
        read(*tables, **settings)
    return str(caught.value)


def advice(message):
    """Return the first flag that a message offers, as a setting."""
    flag, value = re.search(r"--([\w-]+) ('[^']+'|[^\s,]+[^\s,.])", message).groups()
    return {flag.replace("-", "_"): shlex.split(value)[0]}


@seeds
def test_several_rankings_of_an_item_are_refused_by_the_column_that_tells_them_apart(
    tmp_path, seed
):
    draw = random.Random(seed)
    (true, decoy), name = (
        truth_and_decoy(draw),
        draw.choice(["strip", "zone", "Tab Kind", "locale"]),
    )
    ours, theirs = draw.sample(["north", "sidebar", "pt-BR", "end card"], 2)
    shape, form = [(rows, FORMS[seed % 3]), (records, FORMS[1 + seed % 2])][seed % 2]
    mixed = shape(true, **{name: ours}) + shape(decoy, **{name: theirs})
    if shape is rows and seed % 4:
        mixed.sort(key=lambda row: (row["source"], row["rank"]))
    message = refusal(tmp_path, mixed, form)
    assert repr(name) in message and repr(theirs) in message
    assert lists(read(tmp_path, mixed, form, **advice(message))) == true
    assert "no row is left" in refusal(tmp_path, mixed, form, where=f"{name}=nowhere")

    log = sorted(
        events(true, **{name: ours}) + events(decoy, **{name: theirs}), key=lambda e: e["item"]
    )
    (doubt,) = Stream().send(*log).decoder.unread.doubts()
    chosen = Stream(**advice(doubt)).send(*log)
    assert (
        repr(name) in doubt and lists(chosen.graph) == true and not chosen.decoder.unread.doubts()
    )


@pytest.mark.parametrize(
    "paths",
    [
        ("a/1.{}", "b/1.{}"),
        ("home.{}", "kids.{}"),
        ("2025-01-01.{}", "2024-01-01.{}"),
        ("k=a/1.{}", "k=b/1.{}"),
    ],
)
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_path_tells_rankings_apart_too(tmp_path, paths, form):
    true, decoy = truth_and_decoy(random.Random(0))
    for path, rankings in zip(paths, (true, decoy), strict=True):
        (part := tmp_path / "export" / path.format(form)).parent.mkdir(parents=True, exist_ok=True)
        saved(part.parent, part.name, rows(rankings), form)
    message = refusal(tmp_path, tmp_path / "export")
    assert lists(read(tmp_path, tmp_path / "export", **advice(message))) == true


def test_rankings_with_only_scores_are_told_apart(tmp_path):
    def scored(rankings, name):
        return [
            {"source": r["source"], "target": r["target"], "score": 1 / r["rank"], "zone": name}
            for r in rows(rankings)
        ]

    true, decoy = truth_and_decoy(random.Random(0))
    mixed = scored(true, "a") + scored(decoy, "b")
    assert lists(read(tmp_path, mixed, **advice(refusal(tmp_path, mixed)))) == true


@seeds
def test_harmless_columns_cause_no_refusal_and_no_doubt(tmp_path, seed):
    draw = random.Random(seed)
    true, decoy = truth_and_decoy(draw)

    def extras(row):
        return row | {
            "request_id": f"r{draw.random()}",
            "channel": draw.choice(["one", "two"]),
            "status": draw.choice(["ok", "published"]),
            "error": None,
            "surface": "watch",
            "comments_disabled": draw.choice([True, False]),
            "published_at": f"2024-0{draw.randint(1, 9)}-01",
        }

    about = {"is_live": False, "exp": 12, "label_confidence": 0.3, "reviewed": True, "model": "T"}
    items = [extras(item) | about for item in ITEMS]
    graph = read(tmp_path, list(map(extras, rows(true))), FORMS[seed % 3], items)
    assert lists(graph) == true and harmful(graph) == set(HARMFUL)
    runs = [(decoy, "m1"), (true, "m2")]
    log = [e | {"model": m, "trace": str(draw.random())} for r, m in runs for e in events(r)]
    stream = Stream(ignored_columns="model").send(*log)
    assert not stream.decoder.unread.doubts() and stream.decoder.unread.counts == {"trace": 8}


def spellings(draw):
    """An older and a newer version, whose text sorts the other way."""
    old = datetime(2024, 12, 28, 23, tzinfo=timezone(timedelta(hours=9)))
    new = old.astimezone(UTC) + timedelta(hours=1)
    far = old + timedelta(days=draw.randint(17, 30))
    return [
        *(("2.9", "2.11"), ("v0.9.12", "0.10"), ("run-99", "run-100"), ("9", "10")),
        (old.isoformat(), new.isoformat()),
        *((f"{old:{f}}", f"{far:{f}}") for f in ("%d.%m.%Y", "%m/%d/%Y %H:%M", "%d %b %Y")),
        (
            f"{far:%a, %d %b %Y %H:%M:%S} +0900",
            f"{far + timedelta(days=300):%a, %d %b %Y %H:%M:%S} GMT",
        ),
    ]


@seeds
def test_versions_are_compared_as_what_they_are(tmp_path, seed):
    draw = random.Random(seed)
    (true, decoy), (old, new) = truth_and_decoy(draw), spellings(draw)[seed]
    edges = rows(true, version=new) + rows(decoy, version=old)
    items = [item | {"version": new} for item in ITEMS] + [{"id": "x0", "label": 0, "version": old}]
    graph = read(tmp_path, edges, FORMS[seed % 3], items)
    assert lists(graph) == true and harmful(graph) == set(HARMFUL)
    stream = Stream().send(*events(true, version=new), *events(decoy, version=old))
    assert lists(stream.graph) == true or len(stream.refusals) >= 4


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("blue", "green"),
        ("01/02/2025", "02/01/2025"),
        ("1.0-rc1", "1.0"),
        ("Q1 2025", "Q4 2024"),
        ("1/15/25", "12/31/24"),
    ],
)
def test_versions_with_no_order_are_refused_only_where_they_compete(tmp_path, one, other):
    true, decoy = truth_and_decoy(random.Random(0))
    mixed = rows(true, version=one) + rows(decoy, version=other)
    assert "no order" in (message := refusal(tmp_path, mixed))
    assert lists(read(tmp_path, mixed, **advice(message))) == true
    apart = [row | {"version": one if row["source"] == "x0" else other} for row in rows(true)]
    assert lists(read(tmp_path, apart)) == true


@seeds
def test_a_log_of_changes_is_ordered_by_its_time_and_not_by_its_rows(tmp_path, seed):
    draw = random.Random(seed)
    true, decoy = truth_and_decoy(draw)
    clock, first, second = draw.choice([("changed_at", PAST, "2021-01-01"), ("lsn", 99, 100)])
    field, insert, before, after, delete = draw.choice(
        [("row_kind", "+I", "-U", "+U", "-D"), ("__$operation", 2, 3, 4, 1)]
    )
    items = [item | {"label": 0, field: insert, clock: first} for item in ITEMS]
    for label, operation in (0, before), (1, after):
        items += [{"id": u, "label": label, field: operation, clock: second} for u in HARMFUL]
    edges = rows(decoy, **{field: insert, clock: first}) + rows(
        decoy, **{field: delete, clock: second}
    )
    edges += rows(true, **{field: insert, clock: second})
    shuffled = [draw.sample(table, len(table)) for table in (edges, items)]
    graph = read(tmp_path, shuffled[0], FORMS[seed % 3], shuffled[1])
    assert lists(graph) == true and harmful(graph) == set(HARMFUL)

    log = events(true, **{clock: second}) + events(decoy, **{clock: first})
    assert lists(read(tmp_path, log)) == true
    assert repr(clock) in Stream().send(*log).decoder.unread.doubts()[0]
    assert lists(Stream(event_fields={"version": clock}).send(*log).graph) == true
    image = events(decoy, **{field: before})
    assert lists(Stream().send(*events(true), *image).graph) == true


ENDINGS = [
    *(("visible", True, False), ("isHidden", 0, 1), ("row_status", "live", "Taken down")),
    *(("visibility", "public", "private"), ("valid_until", "9999-12-31", PAST)),
    *(("removed_at", "0001-01-01", "2022-03-04"), ("etl_is_current", "Y", "N")),
    *(("del_flag", "N", "Y"), ("takedown_reason", "", "copyright"), ("in_stock", 1, 0)),
    *(("availability", "public", "members_only"), ("valid_from", PAST, FUTURE)),
]


@pytest.mark.parametrize(("name", "used", "ended"), ENDINGS)
def test_what_is_out_of_use_is_no_way_out(tmp_path, name, used, ended):
    draw = random.Random(name)
    (true, decoy), form = truth_and_decoy(draw), draw.choice(FORMS)
    edges = rows(decoy, **{name: ended}) + rows(true, **{name: used})
    assert repr(name) in (message := refusal(tmp_path, edges, form))
    assert lists(read(tmp_path, edges, form, **advice(message))) == true

    longer = {u: ["y0", *targets] for u, targets in true.items()}
    items = [item | {name: ended if item["id"] == "y0" else used} for item in ITEMS]
    assert repr(name) in (message := refusal(tmp_path, rows(longer), form, items))
    assert lists(read(tmp_path, rows(longer), form, items, **advice(message))) == true
    assert lists(read(tmp_path, rows(true), form, items)) == true

    if name != "etl_is_current":
        entries = {
            u: [{"id": v, name: ended if v == "y0" else used} for v in r] for u, r in longer.items()
        }
        assert lists(read(tmp_path, records(entries), FORMS[1 + len(name) % 2])) == true
        assert lists(Stream().send(*events(entries)).graph) == true
        assert (
            repr(name) in Stream().send(*events(decoy, **{name: ended})).decoder.unread.doubts()[0]
        )


def test_the_deletion_of_one_edge_deletes_no_item():
    true, _ = truth_and_decoy(random.Random(0))
    stream = Stream().send(*events(true), {"op": "d", "before": {"item_id": "x0", "next_id": "x1"}})
    assert lists(stream.graph) == true and "'next_id'" in stream.refusals[0]


@pytest.mark.parametrize(
    ("sign", "name"),
    [
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/7.metadata.json", "Iceberg"),
        ("snapshot/snapshot-1", "Paimon"),
    ],
)
def test_a_table_format_is_refused_by_name(tmp_path, sign, name):
    (path := tmp_path / "lake" / sign).parent.mkdir(parents=True)
    path.write_text("{}")
    saved(tmp_path / "lake", "0.parquet", rows({"x0": ["x1"]}), "parquet")
    assert name in refusal(tmp_path, tmp_path / "lake")


FAILURES = [
    ("exception", "Boom"),
    ("http_status", 503),
    ("success", False),
    ("error", {"code": 14}),
    ("grpc_status", 14),
    ("fetch_status", "throttled"),
    ("has_error", True),
    ("message", "Internal Server Error"),
]


@pytest.mark.parametrize(("name", "value"), FAILURES)
def test_a_failure_is_neither_an_empty_list_nor_a_neutral_label(tmp_path, name, value):
    true, _ = truth_and_decoy(random.Random(0))
    failed = events({"x0": []}, **{name: value})
    assert "request failed" in refusal(tmp_path, events(true)[1:] + failed)
    assert lists(read(tmp_path, events(true) + failed)) == true
    items = [ITEMS[0] | {"label": 0, name: value}, *ITEMS[1:]]
    message = refusal(tmp_path, rows(true), "jsonl", items)
    assert harmful(read(tmp_path, rows(true), "jsonl", items, **advice(message))) == set(HARMFUL)
    stream = Stream(read(tmp_path, rows(true))).send(*failed)
    stream.send({"type": "label", "item": "x0", "harm": 0, name: value})
    assert (
        len(stream.refusals) == 2 and lists(stream.graph) == true and "x0" in harmful(stream.graph)
    )


@pytest.mark.parametrize(
    "word", ["TIMEOUT", "api_error", "Failed: quota", "pending", "RateLimitError"]
)
def test_a_word_for_no_answer_is_no_category(tmp_path, word):
    items = [
        {"id": "a", "label": "hoax"},
        {"id": "b", "label": word},
        {"id": "c", "label": "terror"},
    ]
    settings = {"harmful_labels": "hoax", "unlabelled": "harmful"}
    graph = read(tmp_path, None, items=items, **settings)
    stream = Stream(graph, **settings).send({"item": "a", "label": word})
    assert harmful(graph) == {"a", "b"} and repr(word) in stream.refusals[0]


@pytest.mark.parametrize(
    ("names", "missing"),
    [
        (["out_1.csv", "out_2.csv", "out_4.csv"], "out_3"),
        (["e-00000-of-00003.csv", "e-00001-of-00003.csv"], "e-00002"),
        (["part-00001-ab.csv", "part-00002-ab.csv"], "part-00000"),
        (["data_0_0_0.csv", "data_0_0_2.csv"], "data_0_0_1"),
        (["2025-03-01_p1.csv", "2025-03-01_p3.csv"], "2025-03-01_p2"),
        (["2023.csv", "2025.csv"], None),
        (["2025-03-01.csv", "2025-03-08.csv"], None),
    ],
)
def test_a_missing_part_is_named(tmp_path, names, missing):
    (folder := tmp_path / "export").mkdir()
    for source, name in zip(HARMFUL, names, strict=False):
        saved(folder, name, rows({source: ["x3"]}), "csv")
    if missing:
        assert f"{missing} is missing" in refusal(tmp_path, folder)
    graph = read(tmp_path, folder, allow_mismatch=True)
    assert len(lists(graph)) == len(names) and len(graph.doubts) == bool(missing)


SHAPES = {
    "alternating": lambda r: [x for n, v in enumerate(r) for x in (v, str(30 - n))],
    "alternating fractions": lambda r: [x for n, v in enumerate(r) for x in (v, 1 / (n + 2))],
    "alternating, the score first": lambda r: [
        x for n, v in enumerate(r) for x in (0.9 / (n + 1), v)
    ],
    "members of a sorted set": lambda r: [{"member": v, "score": 9 - n} for n, v in enumerate(r)],
    "padded with empty text": lambda r: ["", *r, "undefined"],
    "one answer among the results": lambda r: [{"query": 1, "matches": [{"id": v} for v in r]}],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_an_ordinary_shape_is_read_as_it_is_meant(tmp_path, shape):
    true, _ = truth_and_decoy(random.Random(shape))
    shaped = {u: SHAPES[shape](ranking) for u, ranking in true.items()}
    assert (
        lists(read(tmp_path, records(shaped)))
        == lists(Stream().send(*events(shaped)).graph)
        == true
    )


def test_one_of_several_answers_is_chosen_by_its_path(tmp_path):
    true, decoy = truth_and_decoy(random.Random(0))
    edges = [{"id": u, "results": [{"hits": true[u]}, {"hits": decoy[u]}]} for u in HARMFUL]
    assert "results.0.hits" in refusal(tmp_path, edges)
    assert lists(read(tmp_path, edges, target_column="results.0.hits")) == true


@pytest.mark.parametrize("form", FORMS)
def test_a_row_for_each_impression_adds_up(tmp_path, form):
    log = [
        {"visit": n, "from": "x0", "to": v, "slot": (n + at) % 2, "tapped": (n < 3) == (v == "x1")}
        for n in range(4)
        for at, v in enumerate(["x1", "y0"])
    ]
    graph = read(tmp_path, log, form, clicks="measured", clicks_column="tapped")
    clicks = dict(zip(lists(graph)["x0"], graph.catalogue.rankings.clicks_of(0), strict=True))
    assert clicks == {"x1": 3, "y0": 1}


@pytest.mark.parametrize("name", ["kid_friendly", "brandSafe", "not_toxic", "safety_score"])
def test_a_column_of_safety_is_not_read_upside_down(tmp_path, name):
    items = [{"id": item["id"], name: not item["label"]} for item in ITEMS]
    message = refusal(tmp_path, None, items=items, label_column=name)
    assert harmful(read(tmp_path, None, items=items, label_column=name, **advice(message))) == set(
        HARMFUL
    )
    assert "harmful_labels" in Stream(event_fields={"label": name}).send(items[0]).refusals[0]


def test_a_second_column_of_labels_and_a_label_for_another_region_are_asked_about(tmp_path):
    items = [item | {"label": 0, "panel_verdict": item["label"]} for item in ITEMS]
    message = refusal(tmp_path, None, items=items)
    assert harmful(read(tmp_path, None, items=items, **advice(message))) == set(HARMFUL)
    for versions in (1, 2), (None, None):
        items = [
            {"id": "a", "label": 1 - n, "country": c, "version": versions[n]}
            for n, c in enumerate("uv")
        ]
        message = refusal(tmp_path, None, items=items)
        assert harmful(read(tmp_path, None, items=items, **advice(message))) == {"a"}
        assert not harmful(read(tmp_path, None, items=items, where="labels.country=v"))


def test_rival_rankings_inside_one_record_are_refused(tmp_path):
    true, decoy = truth_and_decoy(random.Random(0))
    edges = [{"id": u, "fi": {"hits": true[u]}, "sv": {"hits": decoy[u]}} for u in HARMFUL]
    assert "'fi.hits' and 'sv.hits'" in refusal(tmp_path, edges)
    assert lists(read(tmp_path, edges, target_column="fi.hits")) == true
    entries = [{"id": v, "rank": 1, "rail": v} for v in ("x1", "y1")]
    assert "'rail'" in refusal(tmp_path, records({"x0": entries}))
    typed = rows(true, type="autoplay") + rows(decoy, type="trending")
    assert lists(read(tmp_path, typed, **advice(refusal(tmp_path, typed)))) == true


def test_grades_of_different_times_are_asked_about_and_debezium_s_are_ordered(tmp_path):
    items = [
        {"id": "a", "harm": 0.1, "scored_at": "2021-01-01"},
        {"id": "a", "harm": 0.9, "scored_at": PAST},
    ]
    assert not harmful(
        read(tmp_path, None, items=items, **advice(refusal(tmp_path, None, items=items)))
    )
    log = [
        {"op": op, "after": {"id": "a", "harm": harm}, "ts_ms": ms}
        for op, harm, ms in [("u", 1, 9), ("c", 0, 8)]
    ]
    assert harmful(read(tmp_path, None, items=log)) == {"a"}


@pytest.mark.parametrize(
    ("name", "text"), [(".part-1.csv.crc", ""), ("manifest", '{"url": "s3://b/part-1.csv"}')]
)
def test_a_last_part_that_the_export_lists_is_missed(tmp_path, name, text):
    (folder := tmp_path / "export").mkdir()
    saved(folder, "part-0.csv", rows({"x0": ["x1"]}), "csv")
    (folder / name).write_text(text)
    assert "part-1.csv is missing" in refusal(tmp_path, folder)


def test_one_scale_holds_for_a_whole_column(tmp_path):
    answers = [
        {"id": u, "label": [{"name": "hate", "confidence": c}]} for u, c in [("a", 97), ("b", 0.8)]
    ]
    assert harmful(read(tmp_path, None, items=answers, harmful_labels="hate")) == {"a"}
    times = [
        {"id": "a", "label": 1, "version": 1750000000},
        {"id": "a", "label": 0, "version": 1740000000000},
    ]
    assert harmful(read(tmp_path, None, items=times)) == {"a"}


def test_a_list_that_is_named_as_the_one_shown_is_not_passed_over(tmp_path):
    edges = [{"id": "x0", "candidates": ["y0", "x1"], "served": ["x1"]}]
    assert "'candidates' and 'served'" in refusal(tmp_path, edges)


def test_a_log_s_removal_cancels_the_row_that_added_the_edge(tmp_path):
    edges = rows({"x0": ["y0", "x1"]}, action="add") + rows({"x0": ["y0"]}, action="remove")
    assert lists(read(tmp_path, edges, **advice(refusal(tmp_path, edges)))) == {"x0": ["x1"]}


@seeds
def test_events_that_share_a_few_values_of_any_field_are_rivals(tmp_path, seed):
    """Whether one kind of list comes after all of the other, or they take turns."""
    draw = random.Random(seed)
    true, decoy = truth_and_decoy(draw)
    name, ours, theirs = [("lane", "left", "right"), ("cohort", 3, 4), ("model", "near", "new")][
        seed % 3
    ]
    log = events(true, **{name: ours}) + events(decoy, **{name: theirs})
    if seed % 2:
        log.sort(key=lambda event: event["item"])
    (doubt,) = Stream().send(*log).decoder.unread.doubts()
    # The table that the events follow need not have their field.
    graph = read(tmp_path, rows(decoy), events_follow=True, **advice(doubt))
    assert lists(graph) == decoy and lists(Stream(graph, **advice(doubt)).send(*log).graph) == true
    assert "--where names" in refusal(tmp_path, rows(decoy), **advice(doubt))


@seeds
def test_fields_of_the_request_raise_no_doubt_however_often_lists_change(seed):
    draw, log = random.Random(seed), []
    for turn in range(10):
        for event in events(truth_and_decoy(draw)[0], model=f"v{turn}"):
            own = {"host": f"pod-{draw.randrange(3)}", "latency_ms": draw.randrange(3)}
            log.append(event | own | {"nonce": f"{draw.getrandbits(60):x}", "offset": len(log)})
    assert not Stream().send(*log).decoder.unread.doubts()


@pytest.mark.parametrize(("name", "first", "last"), [("page", 1, 2), ("next_cursor", "x7", None)])
def test_the_last_page_does_not_pass_for_the_ranking(tmp_path, name, first, last):
    true, decoy = truth_and_decoy(random.Random(0))
    log = events(true, **{name: first}) + events(decoy, **{name: last})
    assert "Join the pages" in refusal(tmp_path, log)
    assert "all pages" in Stream().send(*log).decoder.unread.doubts()[0]
    assert "one page of several" in refusal(tmp_path, [{"data": records(true), "has_more": True}])


def test_rows_that_are_no_one_ranking_are_refused_though_no_column_says_so(tmp_path):
    true, decoy = truth_and_decoy(random.Random(0))
    assert "each rank several times" in refusal(tmp_path, rows(true) + rows(decoy))
    assert lists(read(tmp_path, rows(true) + rows(true))) == true
    clicks = [
        {"from": r["source"], "to": r["target"]} for r in rows(true) for _ in range(5 - r["rank"])
    ][::-1]
    assert lists(read(tmp_path, clicks, **advice(refusal(tmp_path, clicks)))) == true
    pairs = [{"item_a": u, "item_b": v, "sim": 0.5} for u in HARMFUL for v in HARMFUL if u < v]
    assert "`undirected`" in refusal(tmp_path, pairs)
    both = lists(read(tmp_path, [pair | {"undirected": True} for pair in pairs]))
    assert {u: set(r) for u, r in both.items()} == {u: set(r) for u, r in true.items()}
    shown = [row | {"rank": 4 - row["rank"], "final_rank": row["rank"]} for row in rows(true)]
    assert lists(read(tmp_path, shown, **advice(refusal(tmp_path, shown)))) == true


@pytest.mark.parametrize(
    ("clock", "old", "new"),
    [("revision", 9, 10), ("start_lsn", "0x0A", "0xB"), ("when", PAST, "2021-01-01")],
)
def test_any_clock_orders_a_log_or_is_named(tmp_path, clock, old, new):
    true, decoy = truth_and_decoy(random.Random(0))
    items = [item | {"op": "U", clock: new} for item in ITEMS]
    items += [item | {"label": 0, "op": "I", clock: old} for item in ITEMS]
    assert harmful(read(tmp_path, None, "csv", items)) == set(HARMFUL)
    late = events(decoy, **{clock: old}), [{"type": "delete", "item": "x0", clock: old}]
    for older in late:
        (doubt,) = Stream().send(*events(true, **{clock: new}), *older).decoder.unread.doubts()
        assert repr(clock) in doubt
    if clock != "start_lsn":
        edges = rows(decoy, **{clock: old}) + rows(true, **{clock: new})
        assert lists(read(tmp_path, edges, **advice(refusal(tmp_path, edges)))) == true


@seeds
def test_the_net_changes_of_one_commit_have_no_order(tmp_path, seed):
    draw = random.Random(seed)
    true, _ = truth_and_decoy(draw)
    name, commit = draw.choice([("METADATA$ACTION", {}), ("_change_type", {"_commit_version": 7})])
    gone, new = ({name: operation} | commit for operation in ("DELETE", "INSERT"))
    items = [item | new for item in ITEMS] + [item | gone | {"label": 0} for item in ITEMS]
    edges = rows(true, **new) + rows(true, **gone)
    edges, items = (draw.sample(table, len(table)) for table in (edges, items))
    graph = read(tmp_path, edges, FORMS[seed % 3], items)
    assert lists(graph) == true and harmful(graph) == set(HARMFUL)


def test_a_column_of_any_name_that_holds_operations_is_asked_about(tmp_path):
    true, decoy = truth_and_decoy(random.Random(0))
    edges = rows(decoy, what="INSERT") + rows(decoy, what="DELETE") + rows(true, what="INSERT")
    assert lists(read(tmp_path, edges, **advice(refusal(tmp_path, edges)))) == true


@pytest.mark.parametrize(
    "event",
    [
        {"type": "delete", "item": "x0", "target": "x1"},
        {"type": "delete", "data": {"video_id": "x0", "related_video_id": "x1"}},
        {"op": "d", "before": {"video_id": "x0", "other": "x1", "weight": 0.5}},
        {"type": "delete", "item": "x0", "labeller": "vision"},
        {"type": "list", "item": "x0", "recommendations": ["y0"], "error": "timeout"},
        {"type": "list", "item": "x0", "recommendations": ["x1", 0, 0]},
    ],
)
def test_an_event_about_less_than_the_item_or_from_a_failure_leaves_its_list(event):
    true, _ = truth_and_decoy(random.Random(0))
    stream = Stream().send(*events(true), event)
    assert lists(stream.graph) == true and len(stream.refusals) == ("labeller" not in event)


def test_an_item_that_an_event_or_an_entry_shows_as_private_is_no_way_out(tmp_path):
    event = {"type": "item", "item": "y0", "visibility": "private"}
    assert "'visibility'" in Stream().send(event).decoder.unread.doubts()[0]
    stream = Stream(event_fields={"deleted": "visibility"}).send(
        *events({"x0": ["y0", "x1"]}), event
    )
    assert lists(stream.graph) == {"x0": ["x1"]}
    hits = [{"_id": v, "_source": {"is_deleted": v == "y0"}} for v in ("y0", "x1")]
    masked = {"item": "x0", "recs": ["y0", "x1"], "hidden": [True, False]}
    for record in {"item": "x0", "hits": hits}, masked:
        found = read(tmp_path, [record]), Stream().send(record | {"type": "list"}).graph
        assert [lists(graph) for graph in found] == [{"x0": ["x1"]}] * 2


def test_a_delta_table_with_a_file_that_its_log_lacks_is_refused(tmp_path):
    (log := tmp_path / "lake" / "table" / "_delta_log").mkdir(parents=True)
    (log / "0.json").write_text('{"add": {"path": "part-0.parquet"}}')
    saved(log.parent, "part-0.parquet", rows({"x0": ["x1"]}), "parquet")
    assert lists(read(tmp_path, log.parent)) == {"x0": ["x1"]}
    saved(log.parent, "part-1.parquet", rows({"x0": ["y0"]}), "parquet")
    assert "Delta" in refusal(tmp_path, log.parent) and "Delta" in refusal(
        tmp_path, tmp_path / "lake"
    )


def test_a_column_in_which_every_item_has_each_value_may_name_labellers(tmp_path):
    items = [item | {"desk": "text", "version": 1} for item in ITEMS]
    items += [item | {"desk": "image", "label": 0, "version": 5} for item in ITEMS]
    message = refusal(tmp_path, None, items=items)
    assert harmful(read(tmp_path, None, items=items, **advice(message))) == set(HARMFUL)
    log = [{"type": "label", "item": r["id"], "harm": r["label"], "desk": r["desk"]} for r in items]
    assert "`labeller`" in Stream().send(*log).decoder.unread.doubts()[0]
    assert harmful(Stream(event_fields={"labeller": "desk"}).send(*log).graph) == set(HARMFUL)
