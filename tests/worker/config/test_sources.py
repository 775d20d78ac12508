import pytest

from offramp.connector.ingest.files.options import ReadOptions
from offramp.engine.errors import InputError
from offramp.engine.policy.policy import Policy
from offramp.worker.config.sources import load_general, load_graphs, load_settings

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
        ("budget = 0", "offramp.toml, budget is 0, but must be a number of at least 1, or none"),
        ("budget = nan", "budget"),
        ("tau = 2", "tau is 2, but must be a number from 0 to 1"),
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


def test_none_lifts_what_is_stored_and_silence_keeps_it(toml, monkeypatch):
    stored = {"budget": 9, "max_active": 4, "max_per_hour": 5, "protected_items": ["a"]}
    monkeypatch.setenv("OFFRAMP_MAX_ACTIVE", "none")
    settings = load_settings(budget="none", protected_items="none")
    assert settings.given_policy() == {"budget": None, "max_active": None, "protected_items": []}
    assert settings.policy(stored) == Policy(max_per_hour=5)


def test_reading_options_come_from_the_file_and_from_variables(toml, monkeypatch):
    toml.write_text('harmful_labels = ["hoax"]\nid_column = 2\nscores = "distance"')
    monkeypatch.setenv("OFFRAMP_ALLOW_MISMATCH", "true")
    settings = load_settings()
    assert settings.read_options(id_column="key", decimal=None) == ReadOptions(
        harmful_labels=("hoax",), id_column="key", scores="distance", allow_mismatch=True
    )
    assert settings.event_scores == "distance"


def test_work_on_files_says_when_it_passes_over_a_graphs_own_settings(toml, caplog, monkeypatch):
    toml.write_text(GRAPHS)
    assert load_general().budget == 10
    assert "budget of [graphs.a] applies only with --graph a" in caplog.text
    monkeypatch.setenv("OFFRAMP_GRAPH", "a")
    assert load_general().budget == 20


def test_a_secret_comes_from_a_file_and_is_never_shown(toml, tmp_path):
    (tmp_path / "secret").write_text("hunter2\r\n")
    settings = load_settings(kafka_password_file="secret")
    assert settings.kafka_password.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(settings)
    toml.write_text('neo4j_password = ["hunter2"]')
    with pytest.raises(InputError) as refusal:
        load_settings()
    assert "hunter2" not in str(refusal.value)


def test_messages_sent_to_the_input_of_another_graph_get_a_warning(toml, caplog):
    toml.write_text(GRAPHS)
    load_graphs()
    assert not caplog.text
    toml.write_text(GRAPHS.replace('"b"', '"a.dead"'))
    assert len(load_graphs()) == 2
    assert "sends messages to a.dead, where the graph" in caplog.text
