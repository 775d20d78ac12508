import pytest

from offramp.engine.errors import InputError
from offramp.worker.web.page.hosts import AllowedHosts

PROBES = {"/healthz", "/readyz"}
ALL = {"/", "/metrics", *PROBES}


def answered(header, listen="0.0.0.0", names=()):
    hosts = AllowedHosts(listen, names)
    return {path for path in ALL if hosts.allows(header, path, on_loopback=listen == "127.0.0.1")}


@pytest.mark.parametrize("listen", ["127.0.0.1", "0.0.0.0", "::"])
@pytest.mark.parametrize("header", ["localhost:9", "LocalHost.", "192.0.2.7:9464", "[::1]:9"])
def test_localhost_and_addresses_are_always_answered(listen, header):
    assert answered(header, listen) == answered(header, listen, ["worker"]) == ALL


@pytest.mark.parametrize("header", ["site.example", "localhost.example", "192.0.2.7.nip", "[", ""])
def test_the_page_is_refused_to_other_names_wherever_the_worker_listens(header):
    assert answered(header, "127.0.0.1") == PROBES
    assert "/" not in answered(header, "0.0.0.0") | answered(header, "::")


def test_prometheus_may_use_any_name_on_a_network_until_names_are_listed():
    assert answered("offramp.prod.svc:9464") == {"/metrics", *PROBES}
    assert answered("offramp.prod.svc:9464", names=["worker"]) == PROBES


def test_listed_names_and_the_name_it_listens_on_are_answered():
    assert answered("worker:9464", names=["Worker"]) == ALL
    assert answered("worker", names=["worker:9464"]) == ALL
    assert answered("box.example:9464", listen="box.example") == ALL
    assert answered("site.example", names=["*"]) == ALL


@pytest.mark.parametrize("name", ["http://worker", "*.example", "a b", "worker/"])
def test_a_listed_name_that_could_never_match_is_an_error(name):
    with pytest.raises(InputError, match="http_hosts has"):
        AllowedHosts("0.0.0.0", [name])
