import pytest

from tests.commands import offramp


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    report = tmp_path_factory.mktemp("demo") / "report.html"
    return offramp("demo", "--items", 600, "--report", report).out.splitlines(), report


def row(lines, start):
    return next(
        x.split()[len(start.split()) :] for x in lines if x.strip().startswith(f"{start}  ")
    )


def test_it_leads_with_reordering_beside_demotion_for_the_same_relevance(shown):
    lines, _ = shown
    upstream, demoted, best = (row(lines[:7], x) for x in ("As recommended", "Demotion", "Offramp"))
    assert "0.80 % of relevance buys (modelled)" in lines[2]
    assert float(best[0]) < float(demoted[0]) < 0.9 * float(upstream[0])
    assert max(float(best[2]), float(demoted[2])) <= 0.8
    command = next(line.split() for line in lines if "offramp plan" in line)
    assert upstream[1] == "∞" and float(best[1]) <= float(command[-1])


def test_z_passes_the_budget_and_comes_back_and_the_report_is_named(shown):
    lines, report = shown
    budget = next(float(x.split()[3].rstrip(".")) for x in lines if x.startswith("Its budget"))
    breaches = [line.split() for line in lines if "over budget" in line or "closed trap" in line]
    assert "∞" in [words[0] for words in breaches]
    assert all(
        float(words[-1]) <= budget < float(words[0].replace("∞", "inf")) for words in breaches
    )
    assert f"The report, with a chart of Z: {report}" in lines
    page = report.read_text()
    assert "<svg" in page and "Checked by simulation" in page and "100,000" in page


def test_it_ends_with_a_trial_whose_viewers_meet_what_the_plan_stated(shown):
    lines, _ = shown
    trial = lines[next(at for at, line in enumerate(lines) if "simulated viewers" in line) :]
    observed = [line.split() for line in trial if line.strip().startswith("harm per visit")]
    holdout, treated = map(float, observed[-1][3:5])
    assert holdout == pytest.approx(float(row(lines, "As recommended")[0]), rel=0.2)
    assert treated == pytest.approx(float(row(lines, "Offramp")[0]), rel=0.2)


@pytest.mark.parametrize("flag", ["--live", "--json"])
def test_the_console_takes_no_flag_that_it_would_ignore(flag):
    assert flag in offramp("demo", "--console", flag, status=2).err


def test_the_live_demo_leaves_the_users_graph_and_topic_alone(site, monkeypatch):
    site.cypher("CREATE (:Item {id: '0', harmful: true})")
    result = offramp("demo", "--live", "--kind", "news", "--items", 300, "--json").json

    monkeypatch.delenv("OFFRAMP_ITEM_LABEL")
    status = offramp("status", "--graph", "demo", "--json").json
    assert status["max_segregation"] == pytest.approx(result["final"]["max_segregation"])
    assert (status["events"], status["lag"]) == (result["events"], 0) and result["rewired"] > 0
    assert site.cypher("MATCH (i:Item) RETURN i") == [{"i": {"id": "0", "harmful": True}}]
    assert site.state() == {}
