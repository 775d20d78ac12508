"""The promises of the Docker files, which can be read without an engine."""

import re
import tomllib

import yaml

import stack
from offramp.worker.config.settings import Settings
from offramp.worker.web.page.hosts import AllowedHosts

ROOT = stack.FOLDER.parent
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.rsplit(":", 2)[0] for port in ports} == {"127.0.0.1"}
    assert not any("network_mode" in service for service in SERVICES.values())


def test_images_are_pinned_to_the_releases_that_the_tests_run_on():
    assert {service["image"] for service in SERVICES.values() if "build" not in service} == {
        f"neo4j:{stack.neo4j.VERSION}-community",
        f"apache/kafka:{stack.kafka.VERSION}",
    }
    assert re.search(r"^ARG PYTHON_IMAGE=python:\d+\.\d+\.\d+-", DOCKERFILE, re.MULTILINE)
    assert set(re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)) == {"${PYTHON_IMAGE}"}


def test_lasting_services_have_a_health_check_and_a_volume():
    for name in "neo4j", "kafka", "worker":
        assert SERVICES[name]["healthcheck"]["test"]
        assert SERVICES[name]["volumes"][0].split(":")[0] in COMPOSE["volumes"]


def test_neo4j_sends_no_usage_reports():
    assert SERVICES["neo4j"]["environment"]["NEO4J_dbms_usage__report_enabled"] == "false"


def test_the_worker_does_not_run_as_root():
    last_stage = DOCKERFILE.rpartition("\nFROM ")[2]
    assert int(re.findall(r"^USER (\S+)", last_stage, re.MULTILINE)[-1]) > 0
    assert "user" not in SERVICES["worker"]


def test_the_workers_variables_are_settings():
    known = {f"OFFRAMP_{name.upper()}" for name in Settings.model_fields}
    assert set(SERVICES["worker"]["environment"]) <= known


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
