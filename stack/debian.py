"""Debian packages unpacked into a folder, which needs no root and leaves the system as it is.

APT picks the packages from the machine's own sources and checks their signatures. It downloads
only the dependencies that the machine lacks, so the result runs on this machine and no other.
"""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from stack.tools import DOWNLOAD_SECONDS, run

# The hooks that are cleared would tidy the system's own cache, or notify its services.
_CONFIG = """\
#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
Debug::NoLocking "true";
Acquire::Retries "3";
Acquire::Languages "none";
APT::Install-Recommends "false";
APT::Update::Error-Mode "any";
"""


def available() -> bool:
    return bool(shutil.which("apt-get") and shutil.which("dpkg-deb"))


class Downloads:
    """APT with its package lists and its cache in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def update(self) -> None:
        """Fetch the package lists. A new machine often has none, or stale ones."""
        for name in "lists", "archives":
            (self._folder / name / "partial").mkdir(parents=True, exist_ok=True)
        (self._folder / "apt.conf").write_text(_CONFIG)
        self._apt(["update"], "APT to fetch its package lists")

    def add(self, packages: Sequence[str], *, dependencies: bool) -> None:
        """Download the packages, even if they are installed, and any missing `dependencies`."""
        install = ["install", "--yes", "--download-only", "--reinstall"]
        action = install if dependencies else ["download"]
        self._apt([*action, *packages], f"APT to download {packages[0]}")

    def unpack(self, root: Path) -> None:
        """Extract all that was downloaded into `root`, without running any package's scripts."""
        root.mkdir(exist_ok=True)
        for archive in sorted(self._folder.rglob("*.deb")):
            run(["dpkg-deb", "--extract", archive, root], root, what=f"{archive.name} to unpack")

    def _apt(self, arguments: Sequence[str], what: str) -> None:
        places = [f"-oDir::State::lists={self._folder / 'lists'}", f"-oDir::Cache={self._folder}"]
        command = ["apt-get", "-qq", "--config-file=apt.conf", *places, *arguments]
        run(command, self._folder, seconds=DOWNLOAD_SECONDS, what=what)


def repair_links(root: Path) -> None:
    """Point each symbolic link under `root` at its target there, or else at the system's.

    Packages expect to lie in `/`. An absolute link may mean a file that is now under `root`, and
    a relative one a file of a package that is installed, and so was not unpacked.
    """
    links = [
        path
        for folder, folders, files in os.walk(root)
        for name in (*folders, *files)
        if (path := Path(folder, name)).is_symlink()
    ]
    for link in links:
        as_installed = Path("/", link.parent.relative_to(root), link.readlink())
        system = Path(os.path.normpath(as_installed))
        unpacked = root / system.relative_to("/")
        link.unlink()
        link.symlink_to(
            os.path.relpath(unpacked, link.parent) if os.path.lexists(unpacked) else system
        )
