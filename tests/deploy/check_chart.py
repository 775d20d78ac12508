"""The Helm chart, checked by Helm, by Kubernetes' API server, by Prometheus and by Offramp."""

import json
import re

import pytest

from offramp.connector.kafka.options import client_options
from offramp.worker.config.sources import load_settings
from stack.tools import require
from tests.deploy.kubernetes import api_server
from tests.deploy.manifests import CHART, ROOT, call, helm, pod_of, read_yaml, rendered
from tests.live import eventually

PEERS = [{"namespaceSelector": {"matchLabels": {"team": "site"}}}]
EVERYTHING = {
    "image": {"repository": "example.com/offramp", "tag": "1", "pullSecrets": [{"name": "pull"}]},
    "settings": {
        "mode": "enforce",
        "budget": 20.5,
        "max_active": 2_000_000,
        "label_topics": ["labels"],
        "protected_items": ['a "b" <é>\\'],
        "http_hosts": "old.example.com",
        "oidc_issuer": "https://login.example.com",
        "oidc_client_id": "offramp",
        "kafka_client": {"request.timeout.ms": 60_000, "max": {"request.size": 1_000_000}},
    },
    "secrets": {
        name: {"name": "logins", "key": name}
        for name in ("neo4j_password", "kafka_password", "oidc_client_secret")
    },
    "extraEnv": [{"name": "SSL_CERT_FILE", "value": "/tls/ca.crt"}],
    "extraVolumes": [{"name": "tls", "secret": {"secretName": "tls"}}],
    "extraVolumeMounts": [{"name": "tls", "mountPath": "/tls"}],
    "podLabels": {"team": "safety"},
    "podAnnotations": {"example.com/note": "true"},
    "serviceAccount": {"annotations": {"example.com/role": "offramp"}},
    "worker": {"nodeSelector": {"pool": "large"}, "tolerations": [{"operator": "Exists"}]},
    "sync": {"enabled": True, "volume": {"persistentVolumeClaim": {"claimName": "exports"}}},
    "ingress": {"enabled": True, "host": "o.example.com", "className": "a", "tlsSecret": "tls"},
    "networkPolicy": {
        "enabled": True,
        "console": PEERS,
        "reranker": PEERS,
        "egress": [{"to": PEERS}],
    },
    "prometheus": {"podMonitor": True, "rules": True, "labels": {"release": "prometheus"}},
}
LEAST = {
    "settings": {"reorder": None, "penalties_topic": None},
    "worker": {"replicas": 1},
    "reranker": {"enabled": False},
    "serviceAccount": {"create": False},
}
VALUES = {"defaults": {}, "everything": EVERYTHING, "least": LEAST}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The Prometheus Operator's kinds are declared with no schema, as its own cannot be fetched."""
    with api_server(tmp_path_factory.mktemp("kubernetes")) as server:
        schema = {
            "openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}
        }
        for kind in "PodMonitor", "PrometheusRule":
            group, plural = "monitoring.coreos.com", f"{kind.lower()}s"
            spec = {
                "group": group,
                "scope": "Namespaced",
                "names": {"kind": kind, "plural": plural},
            }
            spec["versions"] = [{"name": "v1", "served": True, "storage": True, "schema": schema}]
            definition = {"metadata": {"name": f"{plural}.{group}"}, "spec": spec}
            server.create("/apis/apiextensions.k8s.io/v1/customresourcedefinitions", definition)
        eventually(lambda: server.request(f"/apis/{group}/v1")[1].count('"singularName"') == 2)
        yield server


@pytest.mark.parametrize("name", VALUES)
def test_helm_finds_no_fault(name):
    helm("lint", "--strict", "--kube-version=1.30.0", CHART, values=VALUES[name])


@pytest.mark.parametrize("name", VALUES)
def test_a_cluster_takes_the_chart_and_its_pods_under_the_restricted_standard(cluster, name):
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    cluster.create("/api/v1/namespaces", {"metadata": {"name": name, "labels": labels}})
    cluster.create(f"/api/v1/namespaces/{name}/serviceaccounts", {"metadata": {"name": "default"}})
    place = f"--kubeconfig={cluster.kubeconfig}", f"--namespace={name}"
    for action in "install", "upgrade":
        said = helm(action, "offramp", CHART, *place, values=VALUES[name])
        assert "warning" not in said.stderr.lower() and "offramp doctor" in said.stdout
    for (kind, own), each in rendered(VALUES[name]).items():
        if kind in ("Deployment", "CronJob"):
            pod = pod_of(each)
            pod["metadata"]["name"] = own
            cluster.create(f"/api/v1/namespaces/{name}/pods?fieldValidation=Strict", pod)


def test_everything_is_there_and_the_defaults_have_a_standby_and_an_autoscaler():
    assert {kind for kind, _ in rendered(EVERYTHING)} == {
        *("ConfigMap", "ServiceAccount", "Deployment", "Service", "PodDisruptionBudget", "CronJob"),
        *("HorizontalPodAutoscaler", "Ingress", "NetworkPolicy", "PodMonitor", "PrometheusRule"),
    }
    objects = rendered()
    assert objects["Deployment", "offramp-worker"]["spec"]["replicas"] == 2
    assert "replicas" not in objects["Deployment", "offramp-reranker"]["spec"]
    target = objects["HorizontalPodAutoscaler", "offramp-reranker"]["spec"]["scaleTargetRef"]
    assert (target["kind"], target["name"]) in objects


def settings_of(values, folder):
    text = rendered(values)["ConfigMap", "offramp"]["data"]["offramp.toml"]
    (folder / "offramp.toml").write_text(text, "utf-8")
    return load_settings(folder / "offramp.toml")


def test_offramp_reads_the_settings_as_they_were_meant(tmp_path):
    settings = settings_of(EVERYTHING, tmp_path)
    assert (settings.budget, settings.max_active, settings.warm_standby) == (20.5, 2_000_000, True)
    assert settings.protected_items == {*EVERYTHING["settings"]["protected_items"]}
    assert settings.http_hosts >= {"o.example.com", "old.example.com", "offramp-worker"}
    assert settings.console_url == "https://o.example.com"
    passed = client_options(settings)
    assert (passed["request_timeout_ms"], passed["max_request_size"]) == (60_000, 1_000_000)
    least = settings_of(LEAST, tmp_path)
    assert not (least.warm_standby or least.reorder or least.penalties_topic)
    assert not settings_of({"settings": {"warm_standby": False}}, tmp_path).warm_standby


def test_the_guide_s_values_are_accepted(tmp_path):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/guides/deploy.md").read_text(), re.S)
    assert blocks
    for block in blocks:
        settings_of(read_yaml(block), tmp_path)


def test_the_re_ranker_gets_no_secret_but_kafka_s():
    pod = pod_of(rendered(EVERYTHING)["Deployment", "offramp-reranker"])
    secret = [v["name"] for v in pod["spec"]["containers"][0]["env"] if "valueFrom" in v]
    assert secret == ["OFFRAMP_KAFKA_PASSWORD"]


def test_a_network_policy_with_no_peers_lets_nobody_in():
    objects = rendered({"networkPolicy": {"enabled": True}})
    policies = [each["spec"] for (kind, _), each in objects.items() if kind == "NetworkPolicy"]
    assert len(policies) == 3 and not any("ingress" in policy for policy in policies)


def test_prometheus_accepts_the_rules(tmp_path):
    rules = rendered(EVERYTHING)["PrometheusRule", "offramp"]["spec"]
    assert rules == read_yaml((ROOT / "deploy/prometheus-rules.yml").read_text())
    (file := tmp_path / "rules.json").write_text(json.dumps(rules))
    call(require("promtool", "prometheus"), "check", "rules", file)
    fewer = rendered({"prometheus": {"rules": True, "graphRules": False}})
    assert len(fewer["PrometheusRule", "offramp"]["spec"]["groups"]) == len(rules["groups"]) - 1


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"workers": {}}, "workers"),
        ({"worker": {"replicas": "two"}}, "replicas"),
        ({"secrets": {"neo4j_password": "hunter2"}}, "neo4j_password"),
        ({"settings": {"neo4j_password": "hunter2"}}, "secrets.neo4j_password"),
        ({"settings": {"http": "off"}}, "set by the chart"),
        ({"settings": {"penalties_topic": None}}, "reranker.enabled"),
        ({"sync": {"enabled": True}}, "sync.volume"),
        ({"ingress": {"enabled": True}}, "ingress.host"),
        ({"ingress": {"enabled": True, "host": "o.example.com"}}, "oidc_issuer"),
    ],
)
def test_a_mistake_in_the_values_is_named(values, cause):
    said = helm("template", CHART, "--kube-version=1.30.0", values=values, status=1).stderr
    assert cause in said and "hunter2" not in said
