"""What the servers share: a folder that describes them, and their life cycle."""

import json
import os
import secrets
import shutil
import socket
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import ClassVar, Self

from stack.certificates import make_certificates
from stack.container import Container, engine_answers
from stack.errors import StackError, StackTimeout
from stack.process import JavaProcess
from stack.reaper import Reaper
from stack.tools import DOWNLOAD_SECONDS
from stack.waiting import until, within

HOST = "127.0.0.1"
_START_SECONDS = 240
_STOP_SECONDS = 60


@dataclass(frozen=True)
class Spec:
    """What is fixed when a server is made, kept in its folder as server.json."""

    version: str
    ports: dict[str, int]
    password: str
    container: str | None
    detached: bool
    heap: str | None
    page_cache: str | None


class Server(ABC):
    """The server made in `folder`, running or not. As a context manager it is removed on exit."""

    name: ClassVar[str]
    user: ClassVar[str]
    listeners: ClassVar[Sequence[str]]

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        if not self.exists(folder):
            raise StackError(f"There is no {self.name} in {folder}. Start one with `make stack`.")
        self.spec = Spec(**json.loads((folder / "server.json").read_text()))
        self.version = self.spec.version
        self.password = self.spec.password
        self.ca_file = self.folder / "tls" / "ca.crt"
        self._runner = (
            Container(self.spec.container) if self.spec.container else JavaProcess(self.folder)
        )
        self._reaper: Reaper | None = None

    @staticmethod
    def exists(folder: Path) -> bool:
        return (folder / "server.json").is_file()

    @classmethod
    def create(
        cls,
        folder: Path,
        version: str,
        *,
        detached: bool,
        heap: str | None,
        page_cache: str | None = None,
    ) -> Self:
        """Start the server in `folder`, making it first if there is none."""
        if not cls.exists(folder):
            # `remove` deletes the folder, so it must hold nothing of anyone else's.
            if folder.exists() and any(path.name != "tls" for path in folder.iterdir()):
                raise StackError(f"{folder} holds other files. Give {cls.name} its own folder.")
            container = f"offramp-{cls.name.lower()}-{secrets.token_hex(4)}" if _docker() else None
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            make_certificates(folder / "tls")
            ports = dict(zip(cls.listeners, free_ports(len(cls.listeners)), strict=True))
            password = secrets.token_hex(12)
            spec = Spec(version, ports, password, container, detached, heap, page_cache)
            (folder / "server.json").write_text(json.dumps(asdict(spec), indent=2))
        server = cls(folder)
        if server.version != version:
            raise StackError(
                f"{folder} holds {cls.name} {server.version}, not {version}. "
                "Remove it and its data with `make stack-down` first."
            )
        if not server.spec.detached:
            server._reaper = Reaper(cls, server.folder)
        server.start()
        return server

    @property
    def running(self) -> bool:
        return self._runner.running()

    def start(self) -> None:
        """Start the server unless it runs, and return when it serves requests."""
        if not self.running:
            if isinstance(self._runner, Container):
                launch = partial(self._launch_container, self._runner)
                within(DOWNLOAD_SECONDS, f"Docker to fetch and start {self.name}", launch)
            else:
                self._runner.launch(self._java_command(), detached=self.spec.detached)
        try:
            until(_START_SECONDS, f"{self.name} in {self.folder} to start", self._serving)
        except StackTimeout:
            self.kill()
            raise self._failure(f"was not ready after {_START_SECONDS} s") from None

    def stop(self) -> None:
        """Shut down in good order, keeping the data."""
        self._runner.stop(grace=_STOP_SECONDS)

    def kill(self) -> None:
        """Crash (SIGKILL), keeping the data."""
        self._runner.stop(grace=0)

    def restart(self) -> None:
        """Stop if running, then start with the same data and ports."""
        self.stop()
        self.start()

    def remove(self) -> None:
        """End the server and delete its folder."""
        self._runner.remove()
        shutil.rmtree(self.folder, ignore_errors=True)
        if self._reaper:
            self._reaper.dismiss()
            self._reaper = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.remove()

    def _serving(self) -> bool:
        if not self.running:
            raise self._failure("exited while starting")
        return _listening(self.spec.ports[self.listeners[0]]) and self._ready()

    def _failure(self, what: str) -> StackError:
        tail = "\n".join(self._runner.log().splitlines()[-60:])
        return StackError(f"{self.name} in {self.folder} {what}. Its log ends:\n{tail}")

    @abstractmethod
    def _java_command(self) -> list[str]:
        """Prepare the folder, and return the command that runs the server from it."""

    @abstractmethod
    def _launch_container(self, container: Container) -> None: ...

    @abstractmethod
    def _ready(self) -> bool:
        """Whether a real request succeeds."""


def properties(settings: Mapping[str, object]) -> str:
    return "".join(f"{name}={value}\n" for name, value in settings.items())


def _docker() -> bool:
    runtime = os.environ.get("STACK_RUNTIME", "")
    if runtime not in {"", "docker", "java"}:
        raise StackError(f"STACK_RUNTIME is {runtime!r}. Set it to docker or java, or unset it.")
    if runtime == "java":
        return False
    answers = engine_answers()
    if runtime == "docker" and not answers:
        raise StackError("No Docker engine answers. Start one, or unset STACK_RUNTIME.")
    return answers


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((HOST, port)) == 0


def free_ports(count: int) -> list[int]:
    """Ports below the ephemeral range, where no client takes them while the server is down."""
    ports: list[int] = []
    while len(ports) < count:
        port = 20000 + secrets.randbelow(12000)
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
        if port not in ports:
            ports.append(port)
    return ports
