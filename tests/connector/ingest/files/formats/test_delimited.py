import bz2
import csv
import gzip
import io
import lzma
import os
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offramp.connector.ingest.files.formats import compression
from offramp.engine import InputError
from tests.connector.ingest.files.sample import (
    EDGE_CSV,
    ITEM_CSV,
    RANKINGS,
    assert_clean,
    labels,
    rankings,
    read,
    refusal,
    said,
    targets,
    titles,
    zipped,
)


def rewritten(text, change=lambda row: row, **dialect):
    out = io.StringIO()
    rows = csv.reader(io.StringIO(text))
    csv.writer(out, **{"lineterminator": "\n"} | dialect).writerows(map(change, rows))
    return out.getvalue()


def with_header(text, change):
    header, rest = text.split("\n", 1)
    return f"{change(header)}\n{rest}"


def quoted(text, separator):
    rows = csv.reader(io.StringIO(text))
    cells = (['"' + cell.replace('"', '""') + '"' for cell in row] for row in rows)
    return "".join(separator.join(row) + "\n" for row in cells)


SAVED = {
    "clean": lambda t: t,
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "UTF-16 big-endian with no mark": lambda t: t.encode("utf-16-be"),
    "UTF-32": lambda t: t.encode("utf-32"),
    "Windows-1252": lambda t: t.encode("cp1252"),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "CR CR LF": lambda t: t.replace("\n", "\r\r\n"),
    "no last line end": lambda t: t.rstrip(),
    "end-of-file mark": lambda t: t + "\x1a",
    "semicolons": lambda t: rewritten(t, delimiter=";"),
    "tabs": lambda t: rewritten(t, delimiter="\t"),
    "bars": lambda t: rewritten(t, delimiter="|"),
    "spaces": lambda t: rewritten(t, delimiter=" "),
    "Excel's Unicode text": lambda t: rewritten(t, delimiter="\t").encode("utf-16"),
    "sep line": lambda t: "sep=;\n" + rewritten(t, delimiter=";"),
    "decimal comma": lambda t: rewritten(t, delimiter=";").replace("0.", "0,"),
    "quoted decimal comma": lambda t: rewritten(t, lambda r: [c.replace("0.", "0,") for c in r]),
    "all quoted": lambda t: quoted(t, ","),
    "spaces around quotes": lambda t: quoted(t, " , "),
    "backslash quotes": lambda t: t.replace('""hi""', '\\"hi\\"'),
    "padded cells": lambda t: rewritten(t, lambda row: [f" {cell}\xa0" for cell in row]),
    "upper-case header": lambda t: with_header(t, str.upper),
    "commented header": lambda t: "# An export\n# " + t,
    "title": lambda t: "Source and target, by id\n\nFrom,2024-01-01,To,2024-02-01\n" + t,
    "comments": lambda t: "# one, two\n" + t.replace("\n", "\n# a, b, c\n#note\n", 2),
    "empty rows": lambda t: "\n" + t.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": lambda t: t.replace("\n", ",\n"),
    "separators after rows only": lambda t: t.replace("\n", ",,\n").replace(",,\n", "\n", 1),
    "pandas' index": lambda t: "".join(
        f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(t.splitlines())
    ),
    "columns reversed": lambda t: rewritten(t, lambda row: row[::-1]),
    "parts joined": lambda t: (
        "\n".join([*t.split("\n")[:3], "\ufeff" + t.split("\n")[0]]) + "\n" + t.split("\n", 3)[3]
    ),
    "database footer": lambda t: t + "(8 rows)\n",
    "gzip": lambda t: gzip.compress(t.encode()),
    "gzip of UTF-16": lambda t: gzip.compress(t.encode("utf-16")),
    "gzip in two members": lambda t: (
        gzip.compress(t[:20].encode()) + gzip.compress(t[20:].encode())
    ),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
    "zip": zipped,
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, way):
    assert_clean(read(tmp_path, SAVED[way](ITEM_CSV), SAVED[way](EDGE_CSV)))


def test_a_clean_file_needs_no_note(tmp_path):
    assert read(tmp_path).notes == []


def test_a_pipe_can_be_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[gzip.compress(EDGE_CSV.encode())])
    writer.start()
    assert_clean(read(tmp_path, edges=pipe))
    writer.join()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a1,NA,4,0,5", "5 cells, but the header has 4"),
        ("a1;NA;4;0.5", "has no ','"),
        ('a1,"NA,4,0.5', "a quote is never closed"),
        (",NA,4,0.5", "the source is empty"),
        ("a1,,4,0.5", "the target is empty"),
        ("a1,NA,,0.5", "the rank is empty"),
        ("a1,NA,fourth,0.5", "the rank 'fourth' is not a number"),
        ("a1,NA,4,0.5x", "the score '0.5x' is not a number"),
        ("a1,NA,4,inf", "is infinite"),
        ("a1,NA,4,1e200", "the score passes the limit"),
        ("a1,#NAME?,4,0.5", "a spreadsheet took the real one for a formula"),
        ("a1,NA|7,4,0.5", "holds several ids"),
        ("a1,N\0A,4,0.5", "a zero byte"),
        pytest.param(f"a1,{'x' * 1001},4,0.5", "1,000 characters", id="long id"),
    ],
)
@pytest.mark.parametrize("block", [compression.BLOCK, 64], ids=["one block", "many blocks"])
def test_a_bad_row_is_named_by_its_line(tmp_path, monkeypatch, line, cause, block):
    monkeypatch.setattr(compression, "BLOCK", block)
    message = refusal(tmp_path, edges=f"# A comment\n{EDGE_CSV}{line}\n")
    assert message.startswith("edges, line 11: ") and cause in message


@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        ("", "no header and no row"),
        ("a1,007\n007,a1\n", "numbers from 1 if it has no header"),
        ("left,right\na1,007\n", "--source-column NAME --target-column NAME"),
        ("source,target,score,Score\na1,007,1,2\n", "columns 3 and 4 could each be the score"),
        ("source,target\nx,y\n", "none of its ids"),
        (gzip.compress(EDGE_CSV.encode(), mtime=0)[:-12], "damaged or cut short"),
        (gzip.compress(b"", mtime=0)[:10] + b"\xff" * 40, "damaged or cut short"),
        (b"\x28\xb5\x2f\xfd....", "Zstandard"),
        ("<!DOCTYPE html><html>Sign in</html>", "a web page"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    ],
)
def test_a_file_that_is_no_edges_table_is_refused(tmp_path, edges, cause):
    assert cause in refusal(tmp_path, edges=edges)


def test_missing_and_swapped_files_are_named(tmp_path):
    assert "Cannot read nowhere.csv" in refusal(tmp_path, tmp_path / "nowhere.csv")
    assert "Name the items first" in refusal(tmp_path, EDGE_CSV, ITEM_CSV)


@pytest.mark.parametrize(
    "header",
    [
        "from,to,position,weight",
        "src,dst,pos,similarity",
        "Source ID,Target ID,Rank,Relevance",
        "video_id,recommended_video_id,slot,probability",
        "a.id,b.id,r.rank,r.relevance",
        ":START_ID(Item),:END_ID(Item),rank:int,score:double",
    ],
)
def test_the_usual_column_names_are_known_and_the_choice_is_stated(tmp_path, header):
    graph = read(tmp_path, edges=with_header(EDGE_CSV, lambda _: header))
    assert_clean(graph)
    assert said(graph, f"{header.split(',')[0]!r} as the source")


def test_options_name_columns_by_name_or_number_and_can_leave_one_out(tmp_path):
    edges = with_header(EDGE_CSV, lambda _: "left,right,place,fit")
    ends = {"source_column": "Left", "target_column": 2}
    assert said(read(tmp_path, edges=edges, **ends), "did not read 'place' and 'fit'")
    assert_clean(read(tmp_path, edges=edges, **ends, rank_column="place", score_column="fit"))
    assert said(read(tmp_path, score_column="none"), "no scores")
    assert "--score-column is 'fitt'" in refusal(tmp_path, score_column="fitt")


def test_a_file_with_no_header_is_read_by_column_numbers(tmp_path):
    edges = "# Nodes: 5\n" + EDGE_CSV.split("\n", 1)[1].replace(",", "\t")
    numbers = {"source_column": 1, "target_column": 2, "rank_column": 3, "score_column": 4}
    assert_clean(read(tmp_path, edges=edges, **numbers))
    assert_clean(read(tmp_path, **numbers))


def test_an_id_in_a_legacy_encoding_is_never_guessed(tmp_path):
    items, edges = "id,label\nфильм,yes\nb,no\n".encode("cp1251"), "source,target\nфильм,b\n"
    assert "items, line 2: the file is not UTF-8" in refusal(tmp_path, items, edges)
    assert targets(read(tmp_path, items, edges, encoding="cp1251")) == {"фильм": ["b"]}
    assert "--encoding is 'rot13'" in refusal(tmp_path, encoding="rot13")


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234,5", "1.200", "7"], {}, [1234.5, 1200, 7]),
        (["1,234.5", "1,200", "7"], {}, [1234.5, 1200, 7]),
        (["1,200", "0,5", "0,25"], {}, [1.2, 0.5, 0.25]),
        (["1 234", "1'200", "50 %"], {}, [1234, 1200, 0.5]),
        (["1,200", "900", "7"], {"decimal": "."}, [1200, 900, 7]),
        (["1.200", "900", "7"], {"decimal": ","}, [1200, 900, 7]),
        (["1,200", "900", "7"], {}, None),
        (["1.200", "900", "7"], {}, None),
    ],
)
def test_a_number_is_read_one_way_or_asked_about(tmp_path, cells, options, expected):
    rows = zip(("007", "7", "NA"), cells, strict=True)
    edges = "source;target;rank;score\n" + "".join(
        f"a1;{target};{rank};{cell}\n" for rank, (target, cell) in enumerate(rows)
    )
    if expected is None:
        assert f"line 2: the score '{cells[0]}' can be read two" in refusal(tmp_path, edges=edges)
    else:
        assert [s for _, s in rankings(read(tmp_path, edges=edges, **options))["a1"]] == expected


def test_a_stray_quote_swallows_no_row(tmp_path):
    items = 'id\tlabel\ttitle\na1\tyes\t"Open\n007\tyes\tA 5" disk\n7\tno\t"So" it goes\n'
    graph = read(tmp_path, items)
    assert list(titles(graph).values())[:3] == ['"Open', 'A 5" disk', '"So" it goes']
    graph = read(tmp_path, 'id,label,title\na1,yes,"Open\n007,yes,Shut"\n')
    assert said(graph, "line 2: a quoted cell takes in lines that look like rows")


def test_an_id_that_starts_like_a_comment_is_kept_and_pointed_out(tmp_path):
    graph = read(tmp_path, ITEM_CSV + "#tag,harmful,Sixth\n")
    assert labels(graph)["#tag"] == 1 and said(graph, "line 7: '#tag' was read as an id")


CELLS = st.text('ab,;"\n é#', min_size=1, max_size=8).map(lambda text: f"t{text}t")


@settings(max_examples=25)
@given(st.lists(CELLS, min_size=1, max_size=12), st.integers(32, 90), st.sampled_from(",;"))
def test_where_blocks_end_changes_nothing(tmp_path_factory, cells, block, separator):
    out = io.StringIO()
    rows = [("a1" if n == 0 else f"i{n}", "yes", cell) for n, cell in enumerate(cells)]
    csv.writer(out, delimiter=separator).writerows([("id", "label", "title"), *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compression, "BLOCK", block)
        graph = read(tmp_path_factory.mktemp("blocks"), out.getvalue())
    assert list(titles(graph).values())[: len(cells)] == cells
    assert rankings(graph) == RANKINGS


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, len(EDGE_CSV)), st.binary(max_size=3)), max_size=4))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, damage):
    data = EDGE_CSV.encode()
    for at, bytes_ in damage:
        data = data[:at] + bytes_ + data[at + 1 :]
    folder = tmp_path_factory.mktemp("damaged")
    try:
        assert labels(read(folder, edges=data))["a1"] == 1
    except InputError as error:
        assert str(error).startswith(str(folder / "edges"))
