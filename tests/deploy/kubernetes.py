"""A real API server of Kubernetes and its etcd, on loopback. No pod runs."""

import json
import secrets
import ssl
from contextlib import ExitStack, contextmanager
from urllib.error import HTTPError
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

from stack.certificates import make_certificates
from stack.server import HOST, free_ports
from stack.tools import conda_program
from stack.waiting import until
from tests.deploy.processes import running


class ApiServer:
    def __init__(self, folder, port, token):
        self.url, self._token = f"https://{HOST}:{port}", token
        authority = str(folder / "tls" / "ca.crt")
        handler = HTTPSHandler(context=ssl.create_default_context(cafile=authority))
        self._opener = build_opener(ProxyHandler({}), handler)
        cluster = {"server": self.url, "certificate-authority": authority}
        config = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        self.kubeconfig = folder / "kubeconfig"
        self.kubeconfig.touch(0o600)
        self.kubeconfig.write_text(json.dumps(config))

    def request(self, path, body=None):
        """The status and the text of the answer. With a body, it is a POST."""
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"}
        request = Request(self.url + path, body and json.dumps(body).encode(), headers)
        try:
            with self._opener.open(request, timeout=60) as answer:
                return answer.status, answer.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()
        except OSError as error:
            return 0, str(error)

    def create(self, path, body):
        status, text = self.request(path, body)
        assert status == 201, text


@contextmanager
def api_server(folder):
    make_certificates(folder / "tls")
    port, clients, peers = free_ports(3)
    store, peer = (f"http://{HOST}:{number}" for number in (clients, peers))
    (folder / "tokens").write_text(f"{(token := secrets.token_hex())},test,test,system:masters\n")
    etcd = {
        "listen-client-urls": store,
        "advertise-client-urls": store,
        "listen-peer-urls": peer,
        "initial-advertise-peer-urls": peer,
        "initial-cluster": f"default={peer}",
    }
    api = {
        "etcd-servers": store,
        "bind-address": HOST,
        "advertise-address": HOST,
        "secure-port": port,
        "endpoint-reconciler-type": "none",
        "service-cluster-ip-range": "10.96.0.0/24",
        "token-auth-file": "tokens",
        "authorization-mode": "RBAC",
        "tls-cert-file": "tls/server.crt",
        "tls-private-key-file": "tls/server.key",
        "service-account-key-file": "tls/server.key",
        "service-account-signing-key-file": "tls/server.key",
        "service-account-issuer": f"https://{HOST}:{port}",
    }
    programs = ("etcd", "etcd", etcd), ("kube-apiserver", "kubernetes-server", api)
    with ExitStack() as stack:
        for name, package, flags in programs:
            command = [conda_program(name, package), *(f"--{f}={v}" for f, v in flags.items())]
            process = stack.enter_context(running(command, folder / f"{name}.log"))
        server = ApiServer(folder, port, token)

        def ready():
            assert process.poll() is None
            return server.request("/readyz")[0] == 200

        until(300, "Kubernetes' API server to start", ready)
        yield server
