"""A server as a Docker container, which any later Python process can find again by its name."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Any

import docker  # type: ignore[import-untyped]
from docker.errors import DockerException, NotFound  # type: ignore[import-untyped]

from stack.errors import StackError
from stack.process import KILL_SECONDS
from stack.waiting import within

# Where a container finds the files of its server's folder.
HOME = Path("/tmp/stack")
_REQUEST_SECONDS = 60


def engine_answers() -> bool:
    try:
        with closing(docker.from_env(timeout=5)) as client:
            return bool(client.ping())
    except (DockerException, OSError):
        return False


class Container:
    """Stopping keeps the container, and so its data and its ports, until `remove`."""

    def __init__(self, name: str) -> None:
        self._name = name

    def launch(
        self,
        image: str,
        *,
        ports: Iterable[int],
        environment: Mapping[str, str],
        files: Mapping[str, bytes],
        command: list[str] | None = None,
    ) -> None:
        from testcontainers.core.config import testcontainers_config
        from testcontainers.core.container import DockerContainer

        # Ryuk, testcontainers' cleaner, listens on every interface. It would also remove the
        # servers of `make stack` as soon as that command ends.
        testcontainers_config.ryuk_disabled = True
        try:
            if existing := self._find():
                existing.start()
                return
            container = DockerContainer(image, name=self._name, env=dict(environment))
            if command:
                container.with_command(command)
            # `with_bind_ports` cannot name an interface; Docker's client takes this pair as it is.
            bindings: dict[str, Any] = {f"{port}/tcp": ("127.0.0.1", port) for port in ports}
            container.ports.update(bindings)
            for name, content in files.items():
                container.with_copy_into_container(content, str(HOME / name))
            container.start()
        except DockerException as error:
            raise StackError(
                f"Docker could not start {image}: {error}. "
                "Set STACK_RUNTIME=java to run the servers without Docker."
            ) from error

    def running(self) -> bool:
        container = self._find()
        return container is not None and container.status == "running"

    def stop(self, grace: float) -> None:
        if not self.running():
            return
        container = self._find()

        def end() -> None:
            if grace:
                container.stop(timeout=round(grace))
            else:
                container.kill()
            container.wait()

        within(grace + KILL_SECONDS, f"the container {self._name} to stop", end)

    def remove(self) -> None:
        if container := self._find():
            container.remove(force=True, v=True)

    def log(self) -> str:
        return str(self._find().logs(tail=100).decode(errors="replace"))

    @cached_property
    def _client(self) -> Any:
        return docker.from_env(timeout=_REQUEST_SECONDS)

    def _find(self) -> Any:
        try:
            return self._client.containers.get(self._name)
        except NotFound:
            return None
