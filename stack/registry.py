"""A schema registry, Apicurio's, with Confluent's API over HTTP and over TLS."""

import json
import ssl
import tarfile
from collections.abc import Mapping
from pathlib import Path
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

from stack.container import HOME, Container
from stack.process import jvm_flags
from stack.server import HOST, Server
from stack.tools import DOWNLOAD_SECONDS, JAVA, cache_folder, find_java, run_maven
from stack.waiting import locked_folder

VERSION = "2.3.1.Final"
_ARTIFACT = "apicurio-registry-app"
_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"
_API = "/apis/ccompat/v6"


class RegistryServer(Server):
    name = "Registry"
    user = "offramp"
    listeners = ("HTTP", "HTTPS")

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.spec.ports['HTTP']}{_API}"

    @property
    def tls_url(self) -> str:
        return f"https://{HOST}:{self.spec.ports['HTTPS']}{_API}"

    def register(
        self, subject: str, kind: str, schema: str, references: Mapping[str, str] | None = None
    ) -> int:
        """Add a version to a subject, and return the schema's id.

        `kind` is AVRO, PROTOBUF or JSON. `references` gives the subject of each imported name,
        whose first version is meant.
        """
        imports = [{"name": n, "subject": s, "version": 1} for n, s in (references or {}).items()]
        body = {"schema": schema, "schemaType": kind, "references": imports}
        return int(json.loads(self._request(f"/subjects/{subject}/versions", body))["id"])

    def _request(self, path: str, body: object = None) -> bytes:
        data = None if body is None else json.dumps(body).encode()
        headers = {"Content-Type": "application/vnd.schemaregistry.v1+json"}
        context = ssl.create_default_context(cafile=self.ca_file)
        opener = build_opener(ProxyHandler({}), HTTPSHandler(context=context))
        with opener.open(Request(self.tls_url + path, data, headers), timeout=60) as answer:
            return bytes(answer.read())

    def _settings(self, home: Path, data: str, interface: str) -> dict[str, object]:
        return {
            "quarkus.http.host": interface,
            "quarkus.http.port": self.spec.ports["HTTP"],
            "quarkus.http.ssl-port": self.spec.ports["HTTPS"],
            "quarkus.http.ssl.certificate.files": home / "tls" / "server.crt",
            "quarkus.http.ssl.certificate.key-files": home / "tls" / "server.key",
            # In a file, and written at once, so that the schemas outlast a crash.
            "quarkus.datasource.jdbc.url": f"jdbc:h2:file:{data}/registry;WRITE_DELAY=0",
            "quarkus.datasource.jdbc.initial-size": 2,
            "quarkus.datasource.jdbc.min-size": 2,
        }

    def _java_command(self) -> list[str]:
        settings = self._settings(Path(), ".", HOST)
        flags = [*jvm_flags(self.spec.heap), *(f"-D{n}={v}" for n, v in settings.items())]
        return [str(find_java(JAVA)), *flags, "-jar", str(_runner_jar(self.version))]

    def _launch_container(self, container: Container) -> None:
        settings = self._settings(HOME, "/tmp", "0.0.0.0")
        names = ("tls/server.crt", "tls/server.key")
        container.launch(
            f"apicurio/apicurio-registry-mem:{self.version}",
            ports=list(self.spec.ports.values()),
            environment={"JAVA_OPTIONS": " ".join(f"-D{n}={v}" for n, v in settings.items())},
            files={name: (self.folder / name).read_bytes() for name in names},
        )

    def _ready(self) -> bool:
        try:
            return self._request("/subjects").startswith(b"[")
        except OSError:
            return False


def _runner_jar(version: str) -> Path:
    """Return the registry's jar, fetched with Maven and unpacked once for each user."""
    folder = cache_folder(f"{_ARTIFACT}-{version}")
    with locked_folder(DOWNLOAD_SECONDS, folder):
        if not (folder / "unpacked").exists():
            artifact = f"-Dartifact=io.apicurio:{_ARTIFACT}:{version}:tar.gz:all"
            what = "Maven to fetch the schema registry, on first use only"
            run_maven([_COPY, artifact, "-DoutputDirectory=."], folder, what)
            archive = folder / f"{_ARTIFACT}-{version}-all.tar.gz"
            with tarfile.open(archive) as packed:
                packed.extraction_filter = getattr(tarfile, "data_filter", None)
                packed.extractall(folder)
            archive.unlink()
            (folder / "unpacked").touch()
    return folder / f"{_ARTIFACT}-{version}-runner.jar"


def registry_server(folder: Path) -> RegistryServer:
    """Return a running registry that owns `folder`."""
    return RegistryServer.create(folder, VERSION, detached=False, heap=None)
