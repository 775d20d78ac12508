"""The promises of the Docker files, which can be read without an engine."""

import re
import tomllib

import pytest
import yaml

import stack
from offramp.worker.config.settings import Settings
from offramp.worker.web.page.hosts import AllowedHosts
from tests.deploy.manifests import ROOT, read_yaml

COMPOSE = read_yaml((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
OWN = [SERVICES[name] for name in ("example", "worker", "reranker")]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_a_repeated_key_is_refused_as_compose_refuses_it():
    assert read_yaml("base: &base {a: 1}\nown: {<<: *base, a: 2}")["own"] == {"a": 2}
    with pytest.raises(yaml.YAMLError, match="repeats the key A"):
        read_yaml("worker:\n  environment:\n    A: x\n    A: x\n")


def test_every_file_that_a_service_mounts_is_there():
    sources = [v.split(":")[0] for service in SERVICES.values() for v in service.get("volumes", ())]
    for source in set(sources) - COMPOSE["volumes"].keys():
        assert (ROOT / source).exists()
        if source.endswith(".yml"):
            assert read_yaml((ROOT / source).read_text())


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.rsplit(":", 2)[0] for port in ports} == {"127.0.0.1"}
    assert not any("network_mode" in service for service in SERVICES.values())


def test_images_are_pinned_to_the_releases_that_the_tests_run_on():
    assert all(
        re.search(r":v?\d+\.\d+\.\d+", s["image"]) for s in SERVICES.values() if "image" in s
    )
    assert {SERVICES[name]["image"] for name in ("neo4j", "kafka")} == {
        f"neo4j:{stack.neo4j.VERSION}-community",
        f"apache/kafka:{stack.kafka.VERSION}",
    }
    assert re.search(r"^ARG PYTHON_IMAGE=python:\d+\.\d+\.\d+-", DOCKERFILE, re.MULTILINE)
    assert set(re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)) == {"${PYTHON_IMAGE}"}


def test_the_servers_have_a_health_check_and_a_volume():
    for name in "neo4j", "kafka":
        assert SERVICES[name]["healthcheck"]["test"]
        assert SERVICES[name]["volumes"][0].split(":")[0] in COMPOSE["volumes"]


def test_neo4j_sends_no_usage_reports():
    assert SERVICES["neo4j"]["environment"]["NEO4J_dbms_usage__report_enabled"] == "false"


def test_offramp_runs_without_root_on_a_read_only_file_system():
    last_stage = DOCKERFILE.rpartition("\nFROM ")[2]
    assert int(re.findall(r"^USER (\d+)", last_stage, re.MULTILINE)[-1]) > 0
    assert all(service["read_only"] and "user" not in service for service in OWN)


def test_offramp_s_variables_are_settings():
    known = {f"OFFRAMP_{name.upper()}" for name in Settings.model_fields}
    assert {name for service in OWN for name in service["environment"]} <= known


def test_the_worker_answers_to_its_service_name_and_to_no_other():
    variables = SERVICES["worker"]["environment"]
    listen_host = variables["OFFRAMP_HTTP"].rpartition(":")[0]
    hosts = AllowedHosts(listen_host, variables["OFFRAMP_HTTP_HOSTS"].split(","))
    for path in "/", "/metrics":
        assert hosts.allows("worker:9464", path, on_loopback=False)
        assert hosts.allows("127.0.0.1:9464", path, on_loopback=False)
        assert not hosts.allows("site.example:9464", path, on_loopback=False)


def test_the_build_context_holds_every_package_and_no_other_folder():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    folders = {rule[1:] for rule in rules if rule.startswith("!") and (ROOT / rule[1:]).is_dir()}
    assert "*" in rules
    assert folders == set(project["tool"]["setuptools"]["package-dir"].values())
