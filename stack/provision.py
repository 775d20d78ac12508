"""`make tools`: fetch the programs that the tests need and the machine lacks, into the checkout."""

import shutil
import ssl
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import certifi
from cryptography import x509
from cryptography.hazmat.primitives.serialization import NoEncryption, pkcs12

from stack import debian, tools
from stack.errors import StackError, StackTimeout
from stack.waiting import locked_folder


@dataclass(frozen=True)
class Program:
    name: str
    find: Callable[[], str | Path]
    """Returns its path, or raises a `StackError` that says how to install it."""
    packages: Sequence[Sequence[str]]
    """Sets of Debian packages that hold it. The first set that APT can download is used."""
    path: str | None
    """Where the packages put it, as a glob, if it is to be started through a script in `bin`."""
    version_argument: str = "--version"
    dependencies: bool = True
    """False for a program that runs without them. Prometheus's are 200 MB of web pages."""


PROGRAMS = (
    Program(
        "Java",
        partial(tools.find_java, tools.JAVA),
        [[f"openjdk-{release}-jre-headless"] for release in (17, 21, 25)],
        None,
    ),
    Program(
        "Maven", partial(tools.require, "mvn", "maven"), [["maven"]], "usr/share/maven/bin/mvn"
    ),
    Program(
        "OpenSSL",
        partial(tools.require, "openssl", "openssl"),
        [["openssl"]],
        "usr/bin/openssl",
        "version",
    ),
    Program(
        "promtool",
        partial(tools.require, "promtool", "prometheus"),
        [["promtool"], ["prometheus"]],  # Debian 13 gave it a package of its own.
        "usr/bin/promtool",
        dependencies=False,
    ),
    Program(
        "Alertmanager",
        tools.find_alertmanager,
        [["prometheus-alertmanager"]],
        "usr/bin/prometheus-alertmanager",
        dependencies=False,
    ),
    Program(
        "Chromium",
        tools.find_chromium,
        [["chromium-headless-shell", "chromium-common"]],
        "usr/lib/chromium/chromium-headless-shell",
    ),
    Program(
        "Valkey",
        tools.find_valkey,
        [["valkey-server", "valkey-tools"], ["redis-server", "redis-tools"]],  # Before Debian 13.
        "usr/bin/[rv]*-server",
    ),
)

_SCRIPT = """\
#!/bin/sh
root=$(cd "${{0%/*}}/../root" && pwd)
for folder in "$root"/lib/*-linux-* "$root"/usr/lib/*-linux-* "$root"/usr/lib/*-linux-*/pulseaudio
do
  [ -d "$folder" ] && export LD_LIBRARY_PATH="$folder${{LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}}"
done
[ -d "$root/etc/fonts" ] && export FONTCONFIG_FILE="$root/fonts.conf"
exec "$root/{path}" "$@"
"""
_FONTS = """\
<fontconfig>
<dir prefix="relative">usr/share/fonts</dir><dir>/usr/share/fonts</dir>
<cachedir prefix="xdg">fontconfig</cachedir>
</fontconfig>
"""


def provide(programs: Sequence[Program] = PROGRAMS) -> dict[str, str]:
    """Fetch the programs that are missing. Return, by name, why any is still missing."""
    with locked_folder(tools.DOWNLOAD_SECONDS, tools.FOLDER):
        missing = [program for program in programs if _problem(program)]
        reasons = _fetch(missing) if missing else {}
        return {
            program.name: "\n".join(filter(None, [problem, reasons.get(program.name)]))
            for program in missing
            if (problem := _problem(program))
        }


def _problem(program: Program) -> str | None:
    """Why the program cannot be used, if it cannot.

    One that was fetched is also started, since the system's libraries may have changed.
    """
    try:
        path = Path(program.find())
        if path.is_relative_to(tools.FOLDER):
            java = tools.find_java(tools.JAVA) if program.name == "Maven" else None
            environment = {"JAVA_HOME": str(java.parent.parent)} if java else {}
            tools.run([path, program.version_argument], tools.FOLDER, environment=environment)
    except (StackError, OSError) as error:
        return str(error)
    return None


def _fetch(programs: Sequence[Program]) -> dict[str, str]:
    """Download and unpack the programs. Return, by name, why any could not be downloaded."""
    names = [program.name for program in programs]
    if not debian.available():
        return dict.fromkeys(names, "It was not fetched, because this machine has no apt-get.")
    print(f"Fetching {', '.join(names)} into {tools.FOLDER}", file=sys.stderr)
    downloads = debian.Downloads(tools.FOLDER / "apt")
    try:
        downloads.update()
        reasons = {p.name: reason for p in programs if (reason := _download(p, downloads))}
        _install([program for program in programs if program.name not in reasons], downloads)
    except StackError as error:
        return dict.fromkeys(names, str(error))
    shutil.rmtree(tools.FOLDER / "apt")
    return reasons


def _download(program: Program, downloads: debian.Downloads) -> str | None:
    reason = None
    for packages in program.packages:
        try:
            downloads.add(packages, dependencies=program.dependencies)
        except StackTimeout:
            raise
        except StackError as error:
            reason = str(error)
        else:
            return None
    return reason


def _install(programs: Sequence[Program], downloads: debian.Downloads) -> None:
    """Unpack, and do the little that the packages' own scripts would have done."""
    root, scripts = tools.FOLDER / "root", tools.FOLDER / "bin"
    downloads.unpack(root)
    (root / "fonts.conf").write_text(_FONTS)
    if (root / "usr/lib/jvm").exists():
        _write_java_truststore(root / "etc/ssl/certs/java/cacerts")
    debian.repair_links(root)
    scripts.mkdir(exist_ok=True)
    for path in (path for p in programs if p.path for path in root.glob(p.path)):
        script = scripts / path.name
        script.write_text(_SCRIPT.format(path=path.relative_to(root)))
        script.chmod(0o755)


def _write_java_truststore(path: Path) -> None:
    """Let Java trust the certificate authorities that Python trusts, which Maven needs."""
    bundle = Path(ssl.get_default_verify_paths().cafile or certifi.where())
    # Some long-trusted authorities have a serial number of 0, which draws a warning.
    with warnings.catch_warnings(action="ignore"):
        certificates = x509.load_pem_x509_certificates(bundle.read_bytes())
    entries = [
        pkcs12.PKCS12Certificate(certificate, f"authority-{number}".encode())
        for number, certificate in enumerate(certificates)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(pkcs12.serialize_java_truststore(entries, NoEncryption()))
