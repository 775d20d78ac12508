"""The image, run on real servers with what Compose and the chart give it.

Only the addresses differ: the servers' own, and free ports on loopback.
"""

import json
import re
import shutil
import stat
from contextlib import ExitStack
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from stack.server import HOST, free_ports
from tests.deploy.image import Image
from tests.deploy.manifests import ROOT, compose_services, pod_of, rendered
from tests.live import eventually

pytestmark = pytest.mark.timeout(3600)
PORTS = {"worker": 9464, "reranker": 8081}


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    yield Image(folder := tmp_path_factory.mktemp("image"))
    shutil.rmtree(folder)  # Several gigabytes.


@pytest.fixture
def ports():
    return dict(zip(PORTS.values(), free_ports(2), strict=True))


def on_loopback(text, ports):
    return re.sub(r"^[\d.]+:(9464|8081)$", lambda found: f"{HOST}:{ports[int(found[1])]}", text)


def get(port, path, body=None):
    request = Request(f"http://{HOST}:{port}{path}", body and json.dumps(body).encode())
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=30) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def await_answer(process, port, path):
    def answers():
        assert process.poll() is None
        return get(port, path)[0] == 200

    eventually(answers, 600)


def reorders(site, port):
    """Whether the re-ranker moves harm down from the top of a harmful item's list."""
    rows = site.cypher("MATCH (i:Item) RETURN i.id AS id, i.harmful AS harmful ORDER BY id")
    harmful, neutral = ([r["id"] for r in rows if r["harmful"] is kind] for kind in (True, False))
    items = [*harmful[1:4], *neutral[:3]]
    candidates = [{"item": item, "score": 0.9 - n / 1000} for n, item in enumerate(items)]
    status, text = get(port, "/rerank", {"source": harmful[0], "candidates": candidates})
    assert status == 200, text
    return json.loads(text)["items"][0] in neutral


def test_its_user_can_write_nowhere_but_in_tmp(image):
    assert image.run(["python", "-c", "import os; print(os.getuid())"]).stdout.strip() == "10001"
    found = ((path, path.lstat()) for path in image.root.rglob("*"))
    writable = [
        str(path.relative_to(image.root))
        for path, about in found
        if not stat.S_ISLNK(about.st_mode)
        and (10001 in (about.st_uid, about.st_gid) or about.st_mode & stat.S_IWOTH)
    ]
    assert set(writable) <= {"tmp"}


def test_it_has_the_extras(image):
    script = (
        "import botocore; from offramp.connector.ingest.events import avro, protobuf;"
        'protobuf.reader_for(\'syntax = "proto3"; import "google/type/date.proto";\', {})'
    )
    image.run(["/opt/offramp/bin/python", "-c", script])


def test_compose_s_services_bring_the_example_within_its_budget(image, site, ports, tmp_path):
    services = compose_services()
    own = {
        name: site.env[name] for name in ("OFFRAMP_GRAPH", "OFFRAMP_ITEM_LABEL", "OFFRAMP_TOPIC")
    }
    own |= {"OFFRAMP_KAFKA_GROUP": site.topic, "NUMBA_DEBUG_CACHE": "1"}
    there = site.env | {"OFFRAMP_PENALTIES_TOPIC": f"{site.topic}-penalties"}
    del there["OFFRAMP_HTTP"]

    def container(name):
        service = services[name]
        given = service["environment"].items()
        variables = own | {key: there.get(key, on_loopback(value, ports)) for key, value in given}
        mounts = {volume["target"]: volume["source"] for volume in service.get("volumes", ())}
        entry = service.get("entrypoint") or image.config["Entrypoint"]
        return [*entry, *service["command"]], variables, mounts

    def check_health(name, status):
        kind, *command = services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        image.run([on_loopback(part, ports) for part in command], status=status)

    assert "Loaded" in image.run(*container("example")).stdout
    with ExitStack() as stack:
        for name, port in PORTS.items():
            check_health(name, 1)
            process = stack.enter_context(image.start(*container(name), tmp_path / name))
            await_answer(process, ports[port], "/readyz")
            check_health(name, 0)
        events = len((ROOT / "examples/events.jsonl").read_text().splitlines())
        eventually(lambda: site.state()["events"] == events, 300)
        eventually(lambda: site.state()["max_segregation"] <= 20 and reorders(site, ports[8081]))
        log = (tmp_path / "worker").read_text()
        assert "token" in log
        assert "[cache] data loaded" in log and not re.findall(r"\[cache\] data saved.*", log)
        assert "offramp_max_segregation{" in get(ports[9464], "/metrics")[1]
        assert "Loaded" not in image.run(*container("example")).stdout, (
            "a second `up` loads nothing"
        )


def test_the_chart_s_pods_sync_a_snapshot_and_pass_their_probes(image, site, ports, tmp_path):
    settings = {name.removeprefix("OFFRAMP_").lower(): value for name, value in site.env.items()}
    secret = {"password": settings.pop("neo4j_password")}
    del settings["http"]
    settings |= {"penalties_topic": f"{site.topic}-penalties", "mode": "enforce", "budget": 20}
    settings |= {"max_relevance_loss": 0.008}
    objects = rendered(
        {
            "settings": settings,
            "secrets": {"neo4j_password": {"name": "logins", "key": "password"}},
            "sync": {"enabled": True, "volume": {"persistentVolumeClaim": {"claimName": "data"}}},
        }
    )
    (config := tmp_path / "config").mkdir(0o755)
    for name, text in objects["ConfigMap", "offramp"]["data"].items():
        (config / name).write_text(text)
    volumes = {"settings": config, "data": ROOT / "examples"}

    def container(kind, name):
        (spec,) = pod_of(objects[kind, f"offramp-{name}"])["spec"]["containers"]
        variables = {
            each["name"]: on_loopback(each["value"], ports)
            if "value" in each
            else secret[each["valueFrom"]["secretKeyRef"]["key"]]
            for each in spec["env"]
        }
        mounts = {
            m["mountPath"]: volumes[m["name"]] for m in spec["volumeMounts"] if m["name"] != "tmp"
        }
        return spec, ([*image.config["Entrypoint"], *spec["args"]], variables, mounts)

    with ExitStack() as stack:
        for name in PORTS:
            spec, given = container("Deployment", name)
            process = stack.enter_context(image.start(*given, tmp_path / name))
            for probe in (spec[f"{kind}Probe"] for kind in ("startup", "liveness", "readiness")):
                (port,) = (p for p in spec["ports"] if p["name"] == probe["httpGet"]["port"])
                await_answer(process, ports[port["containerPort"]], probe["httpGet"]["path"])
        image.run(spec["lifecycle"]["preStop"]["exec"]["command"])
        image.run(*container("CronJob", "sync")[1])
        eventually(lambda: site.state()["max_segregation"] <= 20 and reorders(site, ports[8081]))
