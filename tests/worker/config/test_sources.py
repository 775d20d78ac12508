import re
from pathlib import Path

import pytest

from offramp.engine.errors import InputError
from offramp.worker.config.settings import Settings
from offramp.worker.config.sources import load_graphs, load_settings

GRAPHS = """
budget = 10
[graphs.a]
topic = "a"
item_label = "A"
budget = 20
[graphs.b]
topic = "b"
item_label = "B"
"""


@pytest.fixture
def toml(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "offramp.toml"


def test_flags_go_before_variables_and_variables_before_the_file(toml, monkeypatch):
    toml.write_text("slots = 3\ntau = 0.5\nbudget = 7")
    monkeypatch.setenv("OFFRAMP_SLOTS", "4")
    monkeypatch.setenv("OFFRAMP_TAU", "0.6")
    settings = load_settings(slots=5, tau=None)
    assert (settings.slots, settings.tau, settings.budget) == (5, 0.6, 7)


def test_a_graphs_own_value_goes_before_a_variable(toml, monkeypatch):
    toml.write_text(GRAPHS)
    monkeypatch.setenv("OFFRAMP_BUDGET", "30")
    assert {s.graph: s.budget for s in load_graphs()} == {"a": 20, "b": 30}
    assert load_settings(graph="b").topic == "b"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(toml, encoding):
    toml.write_text('protected_items = ["é", 42]\r\n', encoding=encoding)
    assert load_settings().protected_items == {"é", "42"}


def test_lists_and_weights_come_from_variables(toml, monkeypatch):
    monkeypatch.setenv("OFFRAMP_BARRED_SPARES", "a, 007")
    monkeypatch.setenv("OFFRAMP_CLICKS", "3,1")
    settings = load_settings(slots=2)
    assert settings.guard().spares == {"a", "007"}
    assert settings.model().probabilities(2) == [0.75, 0.25]


def test_only_what_is_given_overrides_the_stored_model(toml):
    model = load_settings(tau=0.5).model({"slots": 3, "tau": 0.8})
    assert (model.slots, model.tau) == (3, 0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("buget = 3", "Did you mean budget"),
        ("budget = 0", "offramp.toml, budget: 0 is not valid"),
        ("budget = nan", "budget"),
        ("tau = 2", "tau is 2.0, but must be from 0 to 1"),
        ("budget =", "not valid TOML"),
        ('item_label = "a\\\\u0060"', "backslash"),
        ('neo4j_password_file = "absent"', "cannot read absent"),
        ('[graphs.a]\nneo4j_uri = "x"', "shared by all graphs"),
        (GRAPHS, "Pick one with --graph"),
        (GRAPHS.replace('"b"', '"a"'), "share the topic"),
        (GRAPHS.replace('"B"', '"A"'), "share the relationship"),
        ('dead_topic = "recommendations"', "its own input"),
        ('harm_property = "harmful"', "the same name"),
    ],
)
def test_a_mistake_is_named_with_its_place(toml, text, message):
    toml.write_text(text)
    with pytest.raises(InputError, match=message):
        load_settings()


def test_a_secret_comes_from_a_file_and_is_never_shown(toml, tmp_path):
    (tmp_path / "secret").write_text("hunter2\r\n")
    settings = load_settings(kafka_password_file="secret")
    assert settings.kafka_password.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(settings)
    toml.write_text('neo4j_password = ["hunter2"]')
    with pytest.raises(InputError) as refusal:
        load_settings()
    assert "hunter2" not in str(refusal.value)


def test_every_setting_is_in_the_manual():
    docs = Path(__file__).parents[3] / "docs"
    pages = "".join((docs / f"{n}.md").read_text() for n in ("settings", "monitoring", "events"))
    assert Settings.model_fields.keys() - set(re.findall(r"`(\w+)`", pages)) == set()


def test_messages_sent_to_the_input_of_another_graph_get_a_warning(toml, caplog):
    toml.write_text(GRAPHS)
    load_graphs()
    assert not caplog.text
    toml.write_text(GRAPHS.replace('"b"', '"a.dead"'))
    assert len(load_graphs()) == 2
    assert "sends messages to a.dead, where the graph" in caplog.text
