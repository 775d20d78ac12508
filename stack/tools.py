"""Finding and running outside programs, on the machine or where `make tools` has put them."""

import hashlib
import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from stack.errors import StackError
from stack.waiting import locked_folder, within

FOLDER = Path(__file__).resolve().parent.parent / "build" / "tools"
"""What `make tools` fetches: packages unpacked in `root`, and scripts to start them in `bin`."""
DOWNLOAD_SECONDS = 900
JAVA = 17
"""The oldest release that runs the servers."""

_BUILD_CLASSPATH = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath"
_BROWSERS = (
    *("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"),
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)


def run(
    command: Sequence[str | Path],
    folder: Path,
    *,
    seconds: float = 120,
    what: str | None = None,
    environment: Mapping[str, str] | None = None,
) -> None:
    """Run a program to its end in `folder`, showing its output only if it fails.

    It is killed after `seconds`. `what` completes "Waiting for …". `environment` adds variables.
    """
    process = subprocess.Popen(
        command,
        cwd=folder,
        env={**os.environ, **(environment or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    )
    name = Path(command[0]).name
    try:
        output, _ = within(seconds, what or f"{name} to finish in {folder}", process.communicate)
    finally:
        process.kill()
    if process.returncode:
        raise StackError(
            f"{name} failed in {folder} with status {process.returncode}:\n{output[-3000:].strip()}"
        )


def require(program: str, package: str) -> str:
    """The path of `program`, which is part of the software `package`."""
    path = _which(program)
    if path is None:
        raise StackError(
            f"{program} is not on the PATH. On Debian or Ubuntu, `make tools` fetches it. "
            f"Elsewhere install {package} with your package manager."
        )
    return path


def find_chromium() -> str:
    """The path of a Chromium or Chrome that can run headless."""
    path = next(filter(None, map(_which, _BROWSERS)), None)
    if path is None:
        raise StackError(
            "Found no Chromium. On Debian, `make tools` fetches it. Elsewhere install Chromium or "
            "Google Chrome, and put it on the PATH as chromium or google-chrome."
        )
    return path


def find_alertmanager() -> str:
    """The path of Prometheus's Alertmanager, under its own name or the one that Debian gives it."""
    return _which("alertmanager") or require("prometheus-alertmanager", "alertmanager")


def find_valkey() -> str:
    """The path of Valkey's server, or else of Redis's, which has the same flags and protocol."""
    return _which("valkey-server") or _which("redis-server") or require("valkey-server", "valkey")


def node_modules(*packages: str) -> Path:
    """The `node_modules` folder of npm packages, each `name@version`, installed once per user."""
    if not shutil.which("npm"):
        raise StackError("npm is not on the PATH. Install Node.js with your package manager.")
    quietly = "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier"
    folder = _installed(["npm", "install", "--prefix=.", *quietly], packages)
    return folder / "node_modules"


def conda_program(program: str, *packages: str) -> str:
    """The path of `program`: on the PATH, or else from these packages of conda-forge."""
    return _which(program) or str(conda_prefix(*packages) / "bin" / program)


def conda_prefix(*packages: str) -> Path:
    """An environment with packages of conda-forge. `make test` must not need one."""
    if not shutil.which("micromamba"):
        raise StackError(f"Install {packages[0]}, or install micromamba, which then fetches it.")
    channel = "--override-channels", "--channel=conda-forge"
    return (
        _installed(["micromamba", "create", "--yes", "--prefix=./env", *channel], packages) / "env"
    )


def _installed(command: Sequence[str], packages: Sequence[str]) -> Path:
    """The folder in the user's cache in which `command` has installed the packages."""
    digest = hashlib.sha256(" ".join(packages).encode()).hexdigest()[:8]
    folder = cache_folder(f"{command[0]}-{digest}")
    with locked_folder(DOWNLOAD_SECONDS, folder):
        if not (folder / "installed").exists():
            what = f"{command[0]} to fetch {packages[0]}, on first use only"
            run([*command, *packages], folder, seconds=DOWNLOAD_SECONDS, what=what)
            (folder / "installed").touch()
    return folder


def _which(program: str) -> str | None:
    return shutil.which(program) or shutil.which(program, path=FOLDER / "bin")


def find_java(minimum: int) -> Path:
    """The first Java of release `minimum` or later: JAVA_HOME, the PATH, then the usual folders."""
    for home in _java_homes():
        release, java = home / "release", home / "bin" / "java"
        if release.is_file() and java.is_file():
            version = re.search(r'^JAVA_VERSION="(\d+)', release.read_text(), re.MULTILINE)
            if version and int(version[1]) >= minimum:
                return java
    fetch = f"On Debian or Ubuntu, `make tools` fetches Java {JAVA} or later. " * (minimum <= JAVA)
    raise StackError(
        f"Found no Java {minimum} or later. {fetch}"
        "You can also install one, as in `brew install openjdk`, or point JAVA_HOME at one."
    )


def _java_homes() -> Iterator[Path]:
    if home := os.environ.get("JAVA_HOME"):
        yield Path(home)
    if java := shutil.which("java"):
        yield Path(java).resolve().parent.parent
    for pattern in (
        "usr/lib/jvm/*",
        "Library/Java/JavaVirtualMachines/*/Contents/Home",
        "opt/homebrew/opt/openjdk*/libexec/openjdk.jdk/Contents/Home",
    ):
        yield from sorted(Path("/").glob(pattern))
    yield from sorted(FOLDER.glob("root/usr/lib/jvm/*"))


def run_maven(arguments: Sequence[str], folder: Path, what: str) -> None:
    """Run Maven quietly in `folder`, on the Java that runs the servers."""
    run(
        [require("mvn", "maven"), "--batch-mode", "--quiet", *arguments],
        folder,
        seconds=DOWNLOAD_SECONDS,
        what=what,
        environment={"JAVA_HOME": str(find_java(JAVA).parent.parent)},
    )


def cache_folder(name: str) -> Path:
    """A folder in the user's cache, which all checkouts share."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "offramp-stack" / name


def classpath(*artifacts: str) -> str:
    """The classpath of Maven artifacts, each `group:name:version`, resolved once per user."""
    digest = hashlib.sha256(" ".join(artifacts).encode()).hexdigest()[:8]
    folder = cache_folder("-".join([*artifacts[0].split(":")[1:], digest]))
    resolved = folder / "classpath"
    with locked_folder(DOWNLOAD_SECONDS, folder):
        # Maven's own repository may have been emptied since the classpath was saved.
        if not resolved.exists() or not all(
            Path(jar).is_file() for jar in resolved.read_text().split(os.pathsep)
        ):
            (folder / "pom.xml").write_text(_pom(artifacts))
            arguments = [_BUILD_CLASSPATH, "-Dmdep.outputFile=classpath"]
            run_maven(arguments, folder, f"Maven to fetch {artifacts[0]}, on first use only")
        return resolved.read_text()


def _pom(artifacts: Sequence[str]) -> str:
    coordinates = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"
    dependencies = "".join(
        f"<dependency>{coordinates.format(*artifact.split(':'))}</dependency>"
        for artifact in artifacts
    )
    return (
        f"<project><modelVersion>4.0.0</modelVersion>{coordinates.format('offramp', 'stack', 1)}"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
