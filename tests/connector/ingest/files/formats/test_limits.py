"""Input past the limits is refused before it can fill memory."""

import gzip
import io
import json
import os
import subprocess
import sys
import zipfile

import openpyxl
import polars as pl
import pytest

from offramp.connector.ingest.files import read_events
from offramp.connector.ingest.files.formats import detection as formats
from offramp.connector.ingest.files.formats import graph_files
from offramp.engine import InputError
from tests.connector.ingest.files.sample import ITEM_CSV, refusal, save, zipped

HEADER = b"source,target\n"


def bomb(unit, start=b""):
    """Members follow each other, so 4 GB take no time to pack."""
    return gzip.compress(start) + gzip.compress(unit * (4_000_000 // len(unit))) * 1000


@pytest.mark.parametrize("unit", [b"\0", b"x", b"\n", b" ", b"a1,007\n", b'"a1\n', b"# \n"])
def test_a_gzip_bomb_is_refused(tmp_path, unit):
    assert "more than 200 times its size" in refusal(tmp_path, edges=bomb(unit, HEADER))


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_a_large_file_that_is_no_bomb_is_read(tmp_path, pack):
    lines = [f'{{"item": "{os.urandom(20).hex() * 20}"}}\n' for _ in range(25_000)]
    path = save(tmp_path, "log", pack("".join(lines).encode()))
    assert sum(1 for _ in read_events(path)) == len(lines)
    assert "more than 200 times" in refusal(tmp_path, edges=pack(bytes(20_000_000)))


def test_an_ordinary_start_does_not_hide_a_bomb(tmp_path):
    start = b"".join(b"# %s\n" % os.urandom(400).hex().encode() for _ in range(3000))
    with pytest.raises(InputError, match="more than 200 times"):
        list(read_events(save(tmp_path, "log", bomb(b" ", start))))


def capped(*arguments):
    """Run Python with 2 GB of address space."""
    if sys.platform != "linux":
        pytest.skip("the cap is set with ulimit -v")
    command = ["sh", "-c", 'ulimit -v 2000000 && exec "$@"', "sh", sys.executable, *arguments]
    # Each thread reserves address space, which is what this cap counts.
    threads = dict.fromkeys(["POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "MALLOC_ARENA_MAX"], "2")
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | threads)


def test_the_command_refuses_a_bomb_under_a_cap_of_2_gb(tmp_path):
    files = save(tmp_path, "items", ITEM_CSV), save(tmp_path, "edges", bomb(b"a1,007\n", HEADER))
    done = capped("-m", "offramp.cli", "score", *files)
    assert done.returncode == 2 and "more than 200 times its size" in done.stderr


def test_an_endless_line_and_too_many_columns_or_rows(tmp_path, monkeypatch):
    assert "line 2: the line passes" in refusal(tmp_path, edges=HEADER + b"x" * 2_000_000)
    wide = ",".join(["source", "target", *(f"c{n}" for n in range(10_000))])
    assert "10,002 columns are too many" in refusal(tmp_path, edges=wide)
    monkeypatch.setattr(formats, "MAX_ROWS", 7)
    assert "edges: it passes the limit of 7 rows" in refusal(tmp_path)


def test_a_parquet_file_of_endless_equal_rows(tmp_path):
    rows = pl.select(source=pl.repeat(1, 20_000_000, dtype=pl.Int8)).with_columns(target="source")
    rows.write_parquet(tmp_path / "bomb", row_group_size=len(rows))
    assert "more than 200 times" in refusal(tmp_path, edges=tmp_path / "bomb")


def test_a_workbook_with_a_cell_in_its_far_corner_or_a_bomb_inside(tmp_path):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["source", "target"])
    book.active["XFD1048576"] = "x"
    book.save(out)
    assert "past the limit of 20,000,000 cells" in refusal(tmp_path, edges=out.getvalue())
    with zipfile.ZipFile(out, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", bytes(20_000_000))
    assert "more than 200 times" in refusal(tmp_path, edges=out.getvalue())


def test_graph_files_with_entities_or_past_their_size(tmp_path, monkeypatch):
    entities = '<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "aaaa">]><graphml>&a;</graphml>'
    assert "XML entities" in refusal(tmp_path, entities)
    assert "nested more than 32 deep" in refusal(tmp_path, "<gexf>" + "<a>" * 40)
    monkeypatch.setattr(graph_files, "MAX_ELEMENTS", 5)
    for text in "<gexf>" + "<a/>" * 9 + "</gexf>", "nodedef>name" + "\na" * 9:
        assert "the limit of 5 elements" in refusal(tmp_path, text)
    monkeypatch.setattr(graph_files, "MAX_DOCUMENT_BYTES", 100)
    assert "the limit of 100 bytes" in refusal(tmp_path, "graph [" + " " * 100 + "]")


def deep(depth, inner='"007"'):
    return '{"k":' * depth + inner + "}" * depth


def test_the_readers_of_nested_input_stay_within_2_gb_and_a_minute(tmp_path):
    """Each is read or refused, all in one process under the caps."""
    long, many = "k" * 300_000, range(12_000)
    hostile = [
        deep(100_000),
        '{"id": "a1", "hits": [' + deep(900) + "]}",
        '{"id": "a1", "recs": ' + "[" * 900 + "]" * 900 + "}",
        json.dumps({"id": "a1", "recs": ["007"], long: dict.fromkeys(map(str, many), 1)}),
        json.dumps({"id": long, "recs": list(many)}),
        json.dumps({"id": "a1", "recs": [{f"k{n}": 1, "id": n} for n in many]}),
        json.dumps({"id": "a1", "recs": list(many)} | {f"k{n}": 1 for n in range(9000)}),
        json.dumps({"a1": {"x": 1}} | {f"k{n}": {f"v{n}": 1} for n in many}),
        json.dumps([{"source": "a1", "target": "007", f"k{n}": 1} for n in many]),
        json.dumps({f"rec_{n}": {str(n): "007"} for n in range(9000)} | {"id": {"0": "a1"}}),
        "id,recs\na1," + "[" * 400_000 + "]" * 400_000,
        "id,recs\na1,[(" + "-" * 200_000 + "1)]",
        "id,recs\na1,007|" + ("1:" * 900 + "x|") * 500,
        'id,recs\na1,"[' + "(1, dtype=" * 90_000 + ']"',
        "id," + ",".join(f"rec_{n}" for n in range(20_000)) + "\n",
        "<gexf><graph>" + "<nodes><node id='a'>" * 200_000,
        '<!DOCTYPE g [<!ENTITY a "aa">]><gexf>&a;</gexf>',
        "nodedef>" + "a," * 400_000,
        "edgedef>node1,node2\n" + "'" * 900_000,
    ]
    (folder := tmp_path / "parts").mkdir()
    save(folder, "part-0.csv.gz", bomb(b"a1,007\n", HEADER))
    paths = [save(tmp_path, f"hostile-{n}", text) for n, text in enumerate(hostile)]
    done = capped("-c", READ_EACH, save(tmp_path, "items", ITEM_CSV), folder, *paths)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("refused") + done.stdout.count("read") == len(hostile) + 1


READ_EACH = """
import resource, sys, time
from offramp.connector.ingest.files import read_graph
from offramp.engine import InputError, Model
from pathlib import Path
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[2:]:
    try:
        read_graph(Path(sys.argv[1]), Path(path), Model())
        print("read", time.process_time(), flush=True)
    except InputError:
        print("refused", time.process_time(), flush=True)
"""
