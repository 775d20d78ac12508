import pytest

from tests.commands import offramp


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_z_passes_the_budget_and_comes_back_and_the_report_is_named(tmp_path):
    lines = offramp("demo", "--items", 600).out.splitlines()
    before, _, after = lines[1].split()[-3:]
    assert float(after.rstrip(".")) < 0.9 * float(before) and "--escape 3" in lines[6]
    budget = next(float(x.split()[3].rstrip(".")) for x in lines if x.startswith("Its budget"))
    breaches = [line.split() for line in lines if "over budget" in line or "closed trap" in line]
    assert "∞" in [words[0] for words in breaches]
    assert all(
        float(words[-1]) <= budget < float(words[0].replace("∞", "inf")) for words in breaches
    )
    report = (tmp_path / lines[-1].rpartition(": ")[2]).read_text()
    assert "<svg" in report and "Checked by simulation" in report and "1,000,000" in report


def test_the_live_demo_leaves_the_users_graph_and_topic_alone(site, monkeypatch):
    site.cypher("CREATE (:Item {id: '0', harmful: true})")
    result = offramp("demo", "--live", "--kind", "news", "--items", 300, "--json").json

    monkeypatch.delenv("OFFRAMP_ITEM_LABEL")
    status = offramp("status", "--graph", "demo", "--json").json
    assert status["max_segregation"] == pytest.approx(result["final"]["max_segregation"])
    assert (status["events"], status["lag"]) == (result["events"], 0) and result["rewired"] > 0
    assert site.cypher("MATCH (i:Item) RETURN i") == [{"i": {"id": "0", "harmful": True}}]
    assert site.state() == {}
