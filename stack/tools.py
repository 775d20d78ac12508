"""Finding and running the outside programs: Java, Maven and OpenSSL."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from stack.errors import StackError

_BUILD_CLASSPATH = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath"


def run(command: Sequence[str | Path], folder: Path) -> None:
    """Run a program to its end in `folder`, showing its output only if it fails."""
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise StackError(
            f"{command[0]} failed in {folder} with status {done.returncode}:\n"
            + (done.stdout + done.stderr)[-3000:]
        )


def require(program: str, package: str) -> str:
    """The path of `program`, which Debian and Homebrew both ship as `package`."""
    path = shutil.which(program)
    if path is None:
        raise StackError(
            f"{program} is not on the PATH. "
            f"Install it with `apt-get install {package}` or `brew install {package}`."
        )
    return path


def find_java(minimum: int) -> Path:
    """The first Java of release `minimum` or later: JAVA_HOME, the PATH, then the usual folders."""
    for home in _java_homes():
        release, java = home / "release", home / "bin" / "java"
        if release.is_file() and java.is_file():
            version = re.search(r'^JAVA_VERSION="(\d+)', release.read_text(), re.MULTILINE)
            if version and int(version[1]) >= minimum:
                return java
    raise StackError(
        f"Found no Java {minimum} or later. Install one (`apt-get install default-jre-headless` "
        "or `brew install openjdk`), point JAVA_HOME at one, or start a Docker engine."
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


def classpath(*artifacts: str) -> str:
    """The classpath of Maven artifacts, each `group:name:version`, resolved once per user."""
    digest = hashlib.sha256(" ".join(artifacts).encode()).hexdigest()[:8]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "offramp-stack" / "-".join([*artifacts[0].split(":")[1:], digest])
    folder.mkdir(parents=True, exist_ok=True)
    resolved = folder / "classpath"
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        # Maven's own repository may have been emptied since the classpath was saved.
        if not resolved.exists() or not all(
            Path(jar).is_file() for jar in resolved.read_text().split(os.pathsep)
        ):
            maven = require("mvn", "maven")
            print(f"Fetching {artifacts[0]} with Maven (first use only)", file=sys.stderr)
            (folder / "pom.xml").write_text(_pom(artifacts))
            run([maven, "-B", "-q", _BUILD_CLASSPATH, "-Dmdep.outputFile=classpath"], folder)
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
