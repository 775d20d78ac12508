import polars as pl

from tests.commands import offramp
from tests.toys import EXAMPLES, ITEMS


def test_a_log_gives_the_rankings_that_its_counts_give(tmp_path):
    counts = pl.read_csv(EXAMPLES / "counts.csv").with_columns(pl.col("count").clip(0, 3))
    clicks = counts.select(pl.col("source", "target").repeat_by("count").explode())
    log = clicks.with_row_index("session").select(
        "session", item=pl.concat_list("source", "target")
    )
    log.explode("item").write_csv(tmp_path / "views.csv")
    counts.write_csv(tmp_path / "counts.csv")
    for name in "views", "counts":
        offramp(
            "build", ITEMS, f"--{name}", tmp_path / f"{name}.csv", "--out", tmp_path / f"{name}.tsv"
        )
    one, other = (pl.read_csv(tmp_path / f"{n}.tsv", separator="\t") for n in ("views", "counts"))
    assert len(one) > 500 and one.drop("score").equals(other.drop("score"))


def test_a_flag_for_logs_is_refused_without_a_log(tmp_path):
    flags = "--counts", EXAMPLES / "counts.csv", "--out", tmp_path / "e.csv", "--visit-gap", 5
    assert "--views" in offramp("build", ITEMS, *flags, status=2).err
