import csv
import stat

import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from offramp.connector.export.atomic import atomic
from offramp.connector.export.exports import write_served
from offramp.connector.export.tables import check_table
from offramp.connector.graph import Graph
from offramp.engine import Catalogue, InputError, Model, OfframpError
from tests.connector.ingest.files.sample import assert_clean, labels, rankings, read
from tests.toys import write_graph

RISKY = ["=1+1", "+1", "-x7", "@SUM(A1)", "\t=1", "007", "1e5", "plain"]


def ring(names):
    catalogue = Catalogue(Model(slots=1))
    for name, other in zip(names, [*names[1:], names[0]], strict=True):
        catalogue.set_label(catalogue.item(name), 1)
        catalogue.set_ranking(catalogue.item(name), [catalogue.item(other)], [1 / 3])
    return catalogue


@pytest.mark.parametrize("suffix", ["csv", "tsv", "CSV.gz", "json", "jsonl", "parquet", "xlsx"])
def test_a_graph_comes_back_from_each_format(tmp_path, suffix):
    paths = tmp_path / f"i.{suffix}", tmp_path / f"e.{suffix}"
    write_graph(read(tmp_path), *paths)
    assert_clean(read(tmp_path, *paths))


IDS = st.text("a7'\"=-#%/,;. \t\n\xa0", min_size=1, max_size=4)


@settings(max_examples=30)
@given(st.lists(IDS, min_size=1, max_size=5, unique=True), st.sampled_from(["csv", "tsv", "json"]))
@example(RISKY, "csv")
@example(['"a"'], "csv")
@example(["\n", "%7"], "csv")
@example(["# a", "a\n# b", "a ", "a"], "tsv")
def test_any_id_comes_back(tmp_path_factory, names, suffix):
    folder, graph = tmp_path_factory.mktemp("ids"), Graph(ring(names))
    paths = folder / f"i.{suffix}", folder / f"e.{suffix}"
    write_graph(graph, *paths)
    again = read(folder, *paths)
    assert (labels(again), rankings(again)) == (labels(graph), rankings(graph))


def test_csv_holds_no_formula_and_ordinary_ids_as_they_are(tmp_path):
    write_served(ring(RISKY), tmp_path / "served.csv")
    with (tmp_path / "served.csv").open(newline="") as file:
        sources = [row["source"] for row in csv.DictReader(file)]
    assert sources == [f"'{name}" for name in RISKY[:5]] + RISKY[5:]


def test_a_workbook_holds_each_id_as_text(tmp_path):
    write_served(ring(RISKY), tmp_path / "served.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "served.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in RISKY]


def test_served_lists_show_rewirings_and_leave_out_deleted_items(tmp_path):
    catalogue = read(tmp_path).catalogue.upstream_copy(Model(slots=2, tau=0))
    catalogue.rewire(catalogue.item("a1"), catalogue.item("007"))
    catalogue.delete(catalogue.item("NA"))
    catalogue.set_ranking(catalogue.item("-x7"), [catalogue.item("NA")], [1.0])
    write_served(catalogue, tmp_path / "served.csv")
    assert (tmp_path / "served.csv").read_text().splitlines() == [
        "source,target,rank,score",
        *("a1,7,1,0.125", "a1,'-x7,2,0.8", "007,'-x7,1,0.75", "007,a1,2,0.5"),
    ]


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    (path := tmp_path / "plan.csv").write_text("old")
    with pytest.raises(OfframpError, match="No space left"), atomic(path) as draft:
        draft.write_text("half")
        assert path.read_text() == "old"
        raise OSError(28, "No space left on device")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_link_and_a_file_s_permissions_survive(tmp_path):
    (path := tmp_path / "real.csv").touch(0o600)
    (link := tmp_path / "link.csv").symlink_to(path)
    with atomic(link) as draft:
        draft.write_text("new")
    assert link.is_symlink() and path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("name", "cause"),
    [("no/a.csv", "does not exist"), (".", "a folder"), ("in.csv", "an input"), ("a.doc", ".csv")],
)
def test_a_path_that_will_not_do_is_refused_beforehand(tmp_path, name, cause):
    (tmp_path / "in.csv").touch()
    with pytest.raises(InputError, match=cause):
        check_table(tmp_path / name, tmp_path / "in.csv")
