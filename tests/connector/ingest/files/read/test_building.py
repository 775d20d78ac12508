import sys

import numpy as np
import polars as pl
import pytest

from offramp.engine import Catalogue, Model
from offramp.engine.candidates import neighbours
from offramp.engine.candidates.neighbours import Space
from offramp.engine.candidates.spares import add_spares
from tests.commands import offramp
from tests.connector.ingest.files.sample import save, written
from tests.toys import EXAMPLES, ITEMS

TABLE = pl.read_csv(EXAMPLES / "embeddings.csv")
IDS, MATRIX = TABLE["id"], TABLE.drop("id").to_numpy()
LISTS = pl.DataFrame({"item_id": IDS, "embedding": MATRIX.tolist()})
WORDS = TABLE.write_csv(separator=" ", include_header=False)
VIEWS = pl.Series(np.random.default_rng(0).integers(1000, 45_000, len(IDS)))
UNNUMBERED = TABLE.rename({name: "x" * n for n, name in enumerate(TABLE.columns) if n})


def built(folder, *flags, status=0):
    result = offramp("build", ITEMS, "--out", folder / "out.csv", *flags, status=status)
    return result.err if status else pl.read_csv(folder / "out.csv")


@pytest.mark.parametrize(("size", "share"), [(300, 0.5), (300, 0.02), (300, 1), (4, 0.5)])
def test_tiles_give_what_a_sort_of_all_scores_gives(monkeypatch, size, share):
    monkeypatch.setattr(neighbours, "ROWS", 70)
    monkeypatch.setattr(neighbours, "COLUMNS", 131)
    random = np.random.default_rng(size)
    # Whole numbers make the products exact, and ties common.
    queries, candidates = random.integers(1, 9, (2, size, 4)).astype(np.float32)
    neutral = random.random(size) < share
    rankings = Space(queries, candidates).rankings(neutral, 5, 3)
    for item, scores in enumerate(queries @ candidates.T):
        order = [v for v in np.argsort(-scores, kind="stable") if v != item]
        expected = order[:5] + [v for v in order[5:] if neutral[v]][:3]
        assert [a.tolist() for a in rankings.get(item)] == [expected, scores[expected].tolist()]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("e.npy", written(np.save, MATRIX)),
        ("e.npz", written(np.savez, ids=np.array(list(IDS))[::-1], vectors=MATRIX[::-1])),
        ("e.parquet", written(LISTS.reverse().write_parquet)),
        ("e.jsonl", LISTS.write_ndjson()),
        ("e.csv", LISTS.to_pandas().to_csv()),
        (
            "e.txt",
            TABLE.with_columns(remark=pl.lit("x")).write_csv(separator=";", decimal_comma=True),
        ),
        ("e.vec", "{} {}\n".format(*MATRIX.shape) + WORDS.replace("\n", " \n")),
        ("e.txt", WORDS),
        ("e.csv", TABLE.with_columns(views=VIEWS, stars=VIEWS / 9000).write_csv()),
        ("e.csv", UNNUMBERED.with_columns(plays=VIEWS, seconds=VIEWS / 7).write_csv()),
        ("e.csv", LISTS.with_columns(views=VIEWS).rename({"embedding": "e"}).to_pandas().to_csv()),
        ("e.npz", written(np.savez, views=VIEWS, ids=np.array(list(IDS)), vectors=MATRIX)),
    ],
    ids=[
        *("npy", "npz", "Parquet", "JSON Lines", "lists in CSV", "decimal comma", "word2vec"),
        *("GloVe", "counts beside", "counts beside words", "counts beside lists", "counts in npz"),
    ],
)
def test_embeddings_in_any_form_give_the_same_rankings(tmp_path, name, content):
    expected = built(tmp_path, "--embeddings", EXAMPLES / "embeddings.csv")
    assert built(tmp_path, "--embeddings", save(tmp_path, name, content)).equals(expected)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("e.npy", written(np.save, MATRIX[1:]), "55 rows for 56 items"),
        ("e.npy", written(np.save, MATRIX * np.nan), "row 1: a number is missing"),
        ("e.npy", written(np.save, np.array([{}])), "pickled objects are never loaded"),
        ("e.npy", written(np.save, MATRIX[0]), "each item needs a row"),
        ("e.npy", b"", "cannot be read"),
        ("e.csv", "id,vector\nmoon-01,1 2\nmoon-02,1 2 3\n", "line 3: the embedding is empty, or"),
        ("e.csv", "id,x,y\nmoon-01,1,2\nmoon-01,1,2\n", "line 3: 'moon-01' comes again"),
        ("e.csv", "id,x,y\nsun,1,2\n", "none of its ids"),
    ],
    ids=range(8),
)
def test_bad_embeddings_are_refused(tmp_path, name, content, cause):
    assert cause in built(tmp_path, "--embeddings", save(tmp_path, name, content), status=2)
    assert not (tmp_path / "out.csv").exists()


def test_an_item_with_no_embedding_is_left_out(tmp_path):
    edges = built(tmp_path, "--embeddings", save(tmp_path, "e.csv", TABLE[1:].write_csv()))
    assert {*edges["source"], *edges["target"]} == set(IDS[1:])


@pytest.mark.parametrize("kind", ["embeddings", "counts"])
def test_what_is_built_follows_the_topics_has_spares_and_can_be_planned(tmp_path, kind):
    edges = built(tmp_path, f"--{kind}", EXAMPLES / f"{kind}.csv", "--slots", 5, "--spares", 4)
    served, spares = edges.filter(pl.col("rank") <= 5), edges.filter(pl.col("rank") > 5)
    assert (served["source"].str.head(4) == served["target"].str.head(4)).mean() > 0.7
    assert spares["source"].value_counts()["count"].to_list() == [4] * len(IDS)
    assert not spares["target"].str.contains("moon|cure").any()
    flags = "--slots", 5, "--tau", 0.8, "-k", 8, "--json"
    plan = offramp("plan", ITEMS, tmp_path / "out.csv", *flags).json
    assert plan["after"]["max_segregation"] < (plan["before"]["max_segregation"] or np.inf)


def test_a_log_of_single_transitions_equals_its_counts(tmp_path):
    counts = pl.read_csv(EXAMPLES / "counts.csv")
    log = counts.select(pl.col("source", "target").repeat_by("count").explode())
    expected = built(tmp_path, "--counts", EXAMPLES / "counts.csv")
    assert built(tmp_path, "--counts", save(tmp_path, "log.csv", log.write_csv())).equals(expected)


def test_bad_counts_and_bad_usage_are_refused(tmp_path, monkeypatch):
    counts = save(tmp_path, "c.csv", "from,to,count\nmoon-01,moon-02,-3\n")
    assert "line 2: the count is empty or negative" in built(tmp_path, "--counts", counts, status=2)
    assert "one of the three" in built(tmp_path, status=2)
    monkeypatch.setitem(sys.modules, "implicit.cpu.als", None)
    assert "extra `als`" in built(tmp_path, "--counts", EXAMPLES / "counts.csv", status=2)


def test_spares_from_two_hops_are_scored_by_their_best_path():
    catalogue = Catalogue(Model(slots=2))
    u, v, n, w, x, short = map(catalogue.item, ["u", "v", "n", "w", "x", "short"])
    for item in u, v, short:
        catalogue.set_label(item, 1)
    catalogue.set_ranking(u, [v, n], [0.9, 0.6])
    catalogue.set_ranking(v, [n, u, w], [0.8, 0.7, 0.2])
    catalogue.set_ranking(n, [x, w], [0.5, 0.25])
    catalogue.set_ranking(short, [v], [0.5])
    fuller, sources = add_spares(catalogue)
    assert sources.tolist() == [u, short]
    assert fuller.choices(short).spares == {n: 0.5, w: 0.125}
    assert fuller.choices(u).spares == {x: 0.6, w: 0.3}
    assert all(fuller.served(item) == catalogue.served(item) for item in (u, v, n, short))
