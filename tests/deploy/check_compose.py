"""The Compose file, read by Compose itself."""

import shutil

from stack.tools import require
from tests.deploy.manifests import ROOT, call, compose, compose_services

PRODUCT = {"neo4j", "kafka", "example", "worker", "reranker"}


def test_compose_accepts_the_file_with_and_without_each_profile():
    assert compose("config", "--profiles").stdout.split() == ["monitoring"]
    assert compose_services().keys() == PRODUCT
    assert compose_services("--profile=monitoring").keys() == PRODUCT | {"prometheus", "grafana"}
    assert not compose("--profile=*", "config", "--quiet").stderr


def test_compose_refuses_a_repeated_key(tmp_path):
    line, text = "      OFFRAMP_HTTP_HOSTS: worker\n", (ROOT / "docker-compose.yml").read_text()
    (file := tmp_path / "docker-compose.yml").write_text(text.replace(line, 2 * line))
    assert "already defined" in compose("config", file=file, status=1).stderr


def test_prometheus_accepts_its_files_as_they_are_mounted(tmp_path):
    mounts = compose_services("--profile=monitoring")["prometheus"]["volumes"]
    for mount in (mount for mount in mounts if mount["type"] == "bind"):
        shutil.copy(mount["source"], tmp_path / mount["target"].removeprefix("/etc/prometheus/"))
    said = call(require("promtool", "prometheus"), "check", "config", tmp_path / "prometheus.yml")
    assert "1 rule files found" in said.stdout
