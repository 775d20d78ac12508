"""`api.Reranker` as a site uses it."""

import codecs
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

from offramp.api import InputError, Reranker
from offramp.connector.export import penalties as penalties_file
from offramp.engine.serving.records import Constants, ItemPenalty

RECORDS = {"1": ItemPenalty(1, 0.3), "2": ItemPenalty(0, 0), "3": ItemPenalty(0, 0)}
PAIRS = [("1", 1.0), ("2", 0.99), ("3", 0.98)]


def saved(path, records=RECORDS, **constants):
    penalties_file.write(path, Constants(slots=2, **constants), records.items())
    return path


@pytest.fixture
def reranker(tmp_path):
    return Reranker.load(saved(tmp_path / "p.json", holdout=0.5, holdout_salt="spring"))


def test_it_imports_nothing_beyond_numpy(tmp_path):
    code = (
        "import sys; before = set(sys.modules); from offramp.api import Reranker; "
        f"Reranker.load({str(saved(tmp_path / 'p.json'))!r}).rerank([('1', 1)]); "
        "print(*{m.split('.')[0] for m in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "offramp" in done.stdout and set(done.stdout.split()) <= {"offramp", "numpy"}


@pytest.mark.parametrize(
    ("candidates", "expected"),
    [
        (PAIRS, ["2", "3", "1"]),
        (iter([list(pair) for pair in PAIRS]), ["2", "3", "1"]),
        (dict(reversed(PAIRS)), ["2", "3", "1"]),
        (zip(np.arange(1, 4), np.float32([1, 0.99, 0.98]), strict=True), [2, 3, 1]),
        (np.array(PAIRS, object), ["2", "3", "1"]),
        (np.array(PAIRS, float), [2, 3, 1]),
        ([(item.encode(), score) for item, score in PAIRS], [b"2", b"3", b"1"]),
        ([b"2", b"3", b"1", b"ab"], [b"2", b"3", b"ab", b"1"]),
        (["2", "3", "1", "new"], ["2", "3", "new", "1"]),
        ([("2", None), ("3", np.nan), ("1", np.inf), ("new", 0)], ["2", "3", "new", "1"]),
        ([*PAIRS, ("masked", -np.inf)], ["2", "3", "1", "masked"]),
        ([("2", 1.0), "a1"], ["2", "a1"]),
        ((), []),
    ],
)
def test_candidates_may_come_in_any_usual_form(reranker, candidates, expected):
    assert reranker.rerank(candidates).items == expected


@pytest.mark.parametrize(
    ("candidates", "cause"),
    [
        ("abc", "The candidates are 'abc'"),
        (None, "The candidates are None"),
        ([("a", "high")], "The score of 'a' is 'high'"),
        ([("a", 1, 2)], "is not a pair"),
        ([("a", 1), ("b",)], "is not a pair"),
        ([{"item": "a", "score": 1}], "is not a pair"),
        (set(PAIRS), "a set has no order"),
        (pd.DataFrame(PAIRS), "are a DataFrame.*zip"),
        (pd.Series(dict(PAIRS)), "are a Series.*zip"),
    ],
)
def test_a_mistake_is_named(reranker, candidates, cause):
    with pytest.raises(InputError, match=cause):
        reranker.rerank(candidates)


def test_it_counts_what_it_does_and_the_relevance_that_it_really_loses(reranker, caplog):
    found = reranker.rerank(PAIRS, viewer="ann")
    assert (found.arm, found.outcome, reranker.arm("bob")) == ("treated", "reordered", "holdout")
    assert found.ndcg == pytest.approx(0.99, abs=1e-4)
    assert reranker.rerank(PAIRS, viewer="bob").items == ["1", "2", "3"]
    for _ in range(2):
        reranker.rerank([("2", 0.5), ("new", 0.9), ("3", 0.4)])
    counts = reranker.counts
    assert (counts.reordered, counts.unchanged, counts.holdout) == (1, 2, 1)
    assert (counts.candidates, counts.unknown, counts.unsorted) == (9, 2, 2)
    assert counts.relevance_lost == pytest.approx((1 - found.ndcg) / 3)
    assert len(caplog.records) == 1 and "sort the candidates" in caplog.text


def test_a_source_a_viewer_and_fixed_entries_are_ids_like_the_candidates(tmp_path):
    constants = {"protected_items": frozenset("9"), "holdout": 0.5, "holdout_salt": "spring"}
    reranker = Reranker.load(saved(tmp_path / "p.json", **constants))
    assert {reranker.rerank(PAIRS, source).outcome for source in (9, 9.0, b"9")} == {"exempt"}
    assert reranker.rerank(PAIRS, fixed=[b"1"]).items[0] == "1"
    for viewer in map(str, range(20)):
        arms = reranker.arm(viewer.encode()), reranker.rerank(PAIRS, viewer=float(viewer)).arm
        assert set(arms) == {reranker.arm(viewer)}
    with pytest.raises(InputError, match="fixed is 1"):
        reranker.rerank(PAIRS, fixed=1)


@pytest.mark.parametrize(("prefix", "warnings"), [("", 0), ("video:", 1)])
def test_it_says_once_that_the_ids_are_not_the_graph_s(reranker, caplog, prefix, warnings):
    for _ in range(700):
        reranker.rerank([(prefix + item, score) for item, score in PAIRS])
    assert caplog.text.count("have no record") == warnings


def test_a_misspelt_setting_is_named():
    with pytest.raises(TypeError, match=r"'penalties_fiel'.*penalties_file"):
        Reranker.follow(penalties_fiel="p.json")


def test_threads_get_the_old_penalties_or_the_new_and_lose_no_count(tmp_path):
    other = RECORDS | {"1": ItemPenalty(0, 0), "2": ItemPenalty(1, 0.3)}
    paths = saved(tmp_path / "old.json"), saved(tmp_path / "new.json.gz", other)
    reranker, seen, done, counts = Reranker.load(paths[0]), set(), threading.Event(), []

    def ask():
        count = 0
        while not done.is_set():
            seen.add("".join(reranker.rerank(PAIRS).items))
            count += 1
        counts.append(count)

    threads = [threading.Thread(target=ask) for _ in range(3)]
    for thread in threads:
        thread.start()
    for turn in range(1000):
        reranker.reload(paths[turn % 2])
        if turn > 4 and len(seen) > 1:
            break
    done.set()
    for thread in threads:
        thread.join()
    assert seen == {"231", "132"}
    assert reranker.counts.reordered == sum(counts)


def test_a_file_keeps_every_id_and_constant(tmp_path):
    records = {id_: ItemPenalty(0.7, 1 / 3, True, "yes", "é") for id_ in ('"\n', "rule", "\ud800")}
    packed = {item: record.packed() for item, record in records.items()}
    edges = frozenset({("a", "b")})
    constants = Constants(lean=3, protected_edges=edges, barred_items=frozenset("c"), holdout=0.1)
    penalties_file.write(tmp_path / "p", constants, [*records.items(), ("deleted", None)])
    assert penalties_file.read(tmp_path / "p") == (constants, packed)
    text = (tmp_path / "p").read_text().replace("\n", "\r\n")
    for data in codecs.BOM_UTF8 + text.encode(), text.encode("utf-16"):
        (tmp_path / "p").write_bytes(data)
        assert penalties_file.read(tmp_path / "p") == (constants, packed)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:-20], "not a whole file"),
        (lambda text: "", "not a whole file"),
        (lambda text: '{"rewirings": []}', 'no object "rule"'),
        (lambda text: text.replace('"format": 1', '"format": 2'), "its format is 2"),
        (lambda text: text.replace("0.3", "NaN"), "for the item '1', penalty is nan"),
        (lambda text: text.replace('"tau": 0.9', '"tau": 9'), "tau is 9"),
        (lambda text: text.replace('"3"', '"2"'), "'2' is in it twice"),
        (lambda text: text.replace('"3"', "3"), "its id as text"),
    ],
)
def test_a_bad_file_is_refused_and_the_old_penalties_stay(reranker, tmp_path, change, cause):
    path = tmp_path / "p.json"
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=cause):
        reranker.reload(path)
    assert reranker.rerank(PAIRS).items == ["2", "3", "1"]
