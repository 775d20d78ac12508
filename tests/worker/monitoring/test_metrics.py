"""The metrics, and the files in deploy/ that read them."""

import json
import math
import re
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from offramp.connector.notify.payloads import alertmanager
from offramp.connector.store.records import Share
from offramp.connector.store.state import Doubt
from offramp.worker.monitoring.alerts.alert import SEVERITIES, Alert
from offramp.worker.monitoring.doubts import NO_HARMFUL_ITEMS
from offramp.worker.monitoring.metrics import Metrics
from tests.commands import promtool
from tests.worker.monitoring.alerts.driver import reading

ROOT = Path(__file__).resolve().parents[3]
RULES = ROOT / "deploy" / "prometheus-rules.yml"
PANELS = json.loads((ROOT / "deploy" / "grafana-dashboard.json").read_text("utf-8"))["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]
ALERTS = {
    rule["alert"]: rule
    for group in yaml.safe_load(RULES.read_text("utf-8"))["groups"]
    for rule in group["rules"]
}


def samples(metrics):
    families = text_string_to_metric_families(metrics.text())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@pytest.fixture
def metrics():
    metrics = Metrics()
    metrics.observe("news", reading(events=5, rewired=2, plan_seconds=0.3), [])
    trap = Alert(incident="1", graph="news", kind="closed_trap")
    metrics.observe("news", reading(math.inf, events=7, rejected=1, mode="observe"), [trap])
    metrics.observe("video", reading(3.5, harmful=Share(1, 9)), [], [Doubt("lag", "Behind.")])
    metrics.observe("music", reading(0, harmful=Share(0, 9)), [], [NO_HARMFUL_ITEMS])
    spent = {"exposure": 2, "exposure_budget": 3, "relevance_lost": 0, "max_relevance_loss": 0.01}
    metrics.observe("books", reading(3.5, **spent), [])
    metrics.observe("video", reading(3.5, budget=None), [])
    return metrics


def test_gauges_hold_the_last_cycle_and_counters_add_up(metrics):
    found = samples(metrics)
    assert found["offramp_max_segregation", "news"] == math.inf
    assert found["offramp_max_segregation", "video"] == 3.5
    assert found["offramp_events_total", "news"] == 12
    assert found["offramp_plan_seconds_count", "news"] == 1
    assert found["offramp_mode", "news", "observe"] == 1
    assert found["offramp_mode", "news", "enforce"] == 0
    assert found["offramp_alert_open", "news", "closed_trap"] == 1
    assert found["offramp_alert_open", "video", "closed_trap"] == 0
    assert ("offramp_budget", "video") not in found
    assert [key[1:] for key in found if key[0] == "offramp_doubt"] == [
        ("no_harmful_items", "music")
    ]
    clear = {key[1]: value for key, value in found.items() if key[0] == "offramp_all_clear"}
    assert clear == {"news": 0, "video": 0, "music": 0, "books": 1}


def test_a_graph_that_moved_away_leaves_no_series(metrics):
    for name in "news", "news", "never seen":
        metrics.forget(name)
    assert "news" not in metrics.text()
    assert "video" in metrics.text()


def test_promtool_accepts_the_metrics_and_the_rules(metrics):
    promtool("check", "metrics", given=metrics.text())
    promtool("check", "rules", RULES)
    promtool("test", "rules", RULES.with_suffix(".test.yml"))


def test_promtool_accepts_the_dashboards_queries(tmp_path):
    rules = [
        {"record": f"query:{n}", "expr": query.replace("$__rate_interval", "1m")}
        for n, query in enumerate(QUERIES)
    ]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")


def test_rules_and_dashboard_use_only_metrics_that_exist_and_the_manual_lists_all(metrics):
    queries = " ".join([*QUERIES, *(rule["expr"] for rule in ALERTS.values())])
    used = set(re.findall(r"offramp_\w+", queries))
    assert used
    assert used <= {name for name, *_ in samples(metrics)}
    manual = (ROOT / "docs/reference/monitoring.md").read_text("utf-8")
    offered = set(re.findall(r"# TYPE (offramp_\w+) ", metrics.text()))
    assert offered == set(re.findall(r"`(offramp_\w+)`", manual))


@pytest.mark.parametrize("kind", SEVERITIES)
def test_each_alert_has_the_same_name_and_severity_by_both_routes(kind):
    alert = Alert(incident="1", graph="news", kind=kind, severity=SEVERITIES[kind])
    labels = alertmanager(alert.as_json())[0]["labels"]
    rule = ALERTS[labels["alertname"]]
    assert f'kind="{kind}"' in rule["expr"]
    assert rule["labels"]["severity"] == labels["severity"]


def test_the_runbook_covers_every_alert():
    runbook = (ROOT / "docs/guides/runbook.md").read_text("utf-8")
    own = [name for name, rule in ALERTS.items() if "offramp_alert_open" not in rule["expr"]]
    assert [name for name in (*SEVERITIES, *own) if f"`{name}`" not in runbook] == []
