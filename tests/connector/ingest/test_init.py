"""`offramp init` settles how the tables are read."""

import json
import tomllib

import pytest

from offramp.cli.main import main

ITEMS = "video,topic,views\na,hoax,3\nb,hoax,4\nc,sport,5\n"
EDGES = "from,to,weight,note\na,b,0.9,x\na,c,0.5,x\nb,a,0.8,x\nb,c,0.4,x\n"
FLAGS = ["--label-column", "topic", "--harmful-labels", "hoax", "--slots", "2"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, *flags, items=ITEMS, edges=EDGES):
        (tmp_path / "items.csv").write_text(items)
        (tmp_path / "edges.csv").write_text(edges)
        with pytest.raises(SystemExit) as end:
            main([command, "items.csv", "edges.csv", *flags])
        out, err = capsys.readouterr()
        return out if not end.value.code else " ".join(err.split())

    return run


def z(text):
    return json.loads(text)["max_segregation"]


def test_it_shows_the_reading_and_keeps_the_rest_of_the_file(run, tmp_path):
    (path := tmp_path / "offramp.toml").write_text('# Ours.\n[event_fields]\nitem = "v"\n')
    expected = z(run("score", *FLAGS, "--json"))
    assert (
        "The ranking of a" in run("init", *FLAGS, "--dry-run") and "slots" not in path.read_text()
    )
    shown = json.loads(run("init", *FLAGS, "--json"))
    assert shown["columns"]["edges"] == {
        "from": "source",
        "to": "target",
        "weight": "score",
        "note": "ignored",
    }
    written = tomllib.loads(path.read_text())
    assert (
        written == shown["settings"] | {"event_fields": {"item": "v"}}
        and "# Ours." in path.read_text()
    )
    assert (written["ignored_columns"], written["score_column"]) == (["views", "note"], "weight")
    assert z(run("score", "--json")) == expected


def test_afterwards_whatever_is_new_or_missing_stops_a_run_until_it_is_settled_again(run):
    run("init", *FLAGS)
    wider = EDGES.replace("note", "note,rank").replace(",x", ",x,1")
    assert "'rank' is new" in run("score", edges=wider)
    assert "'note' is missing" in run("score", edges=EDGES.replace(",note", "").replace(",x", ""))
    assert "the label 'scam' is new" in run("score", items=ITEMS + "d,scam,1\n")
    run("init", items=ITEMS + "d,scam,1\n", edges=wider)
    assert z(run("score", "--json", items=ITEMS + "d,scam,1\n", edges=wider)) > 1


def test_an_ignored_column_that_comes_to_tell_rankings_apart_is_still_named(run):
    run("init", *FLAGS)
    twice = EDGES + "a,c,0.9,y\na,b,0.1,y\nb,c,0.9,y\nb,a,0.1,y\n"
    assert "'note' tells apart" in run("score", edges=twice)


@pytest.mark.parametrize(
    "edges",
    [
        '{"id": "a", "hits": [{"_id": "b", "_score": 2}]}\n'
        '{"id": "b", "hits": [{"_id": "c", "_score": 1}]}',
        "id,rec_1,rec_2\na,b,c\nb,a,c\n",
        "id,a,b,c\na,1,0.9,0.5\nb,0.8,1,0.4\nc,0.1,0.2,1\n",
    ],
)
def test_other_shapes_read_the_same_afterwards(run, tmp_path, edges):
    expected = z(run("score", *FLAGS, "--json", edges=edges))
    run("init", *FLAGS, "--config", "own.toml", edges=edges)
    assert z(run("score", "--config", "own.toml", "--json", edges=edges)) == expected
    assert not (tmp_path / "offramp.toml").exists()
