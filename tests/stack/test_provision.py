"""`make tools`. Where APT is installed, it fetches from a repository that the test builds."""

import hashlib
import shutil
import subprocess
from functools import partial

import pytest

from stack import debian, tools
from stack.provision import Program, provide

GREETER = Program(
    "Greeter",
    partial(tools.require, "offramp-greeter", "greeter"),
    [["offramp-renamed"], ["offramp-greeter"]],
    "usr/bin/offramp-greeter",
)
needs_apt = pytest.mark.skipif(not debian.available(), reason="this is no Debian system")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tools, "FOLDER", tmp_path / "my tools")
    return tools.FOLDER


@pytest.fixture
def repository(tmp_path, monkeypatch):
    """The greeter prints a file of a package that it depends on, through an absolute link."""
    (repository := tmp_path / "repository").mkdir()
    index = []
    for name, depends in ("offramp-greeter", "Depends: offramp-words\n"), ("offramp-words", ""):
        tree = tmp_path / name
        for part in "DEBIAN", "usr/bin", "etc":
            (tree / part).mkdir(parents=True)
        if depends:
            (script := tree / GREETER.path).write_text('#!/bin/sh\ncat "${0%/*}/words"\n')
            script.chmod(0o755)
            (tree / "usr/bin/words").symlink_to("/etc/offramp-words")
        else:
            (tree / "etc/offramp-words").write_text("hello")
        control = f"Package: {name}\nVersion: 1\nArchitecture: all\n{depends}"
        (tree / "DEBIAN/control").write_text(f"{control}Maintainer: none\nDescription: none\n")
        (tree / "DEBIAN").chmod(0o755)
        tools.run(["dpkg-deb", "--build", tree, archive := repository / f"{name}.deb"], tmp_path)
        size, digest = archive.stat().st_size, hashlib.sha256(archive.read_bytes()).hexdigest()
        index.append(f"{control}Filename: {archive.name}\nSize: {size}\nSHA256: {digest}\n")
    (repository / "Packages").write_text("\n".join(index))
    (tmp_path / "sources.list").write_text(f"deb [trusted=yes] copy:{repository} ./\n")
    (tmp_path / "apt.conf").write_text(
        f'Dir::Etc::sourcelist "{tmp_path}/sources.list"; Dir::Etc::sourceparts "-";\n'
    )
    monkeypatch.setenv("APT_CONFIG", str(tmp_path / "apt.conf"))
    return repository


def greeting():
    return subprocess.run([GREETER.find()], capture_output=True, text=True, check=True).stdout


@needs_apt
def test_a_missing_program_is_fetched_with_its_dependencies_and_only_once(repository, folder):
    assert provide([GREETER]) == {}
    assert greeting() == "hello"
    shutil.rmtree(repository)
    assert provide([GREETER]) == {}


@needs_apt
def test_a_program_that_no_longer_starts_is_fetched_again(repository, folder):
    provide([GREETER])
    (folder / "root/etc/offramp-words").unlink()
    assert provide([GREETER]) == {}
    assert greeting() == "hello"


@needs_apt
def test_a_program_that_no_package_holds_does_not_hold_back_the_others(repository):
    absent = Program("Absent", partial(tools.require, "offramp-x", "x"), [["offramp-x"]], None)
    problems = provide([absent, GREETER])
    assert list(problems) == ["Absent"]
    assert "install x with" in problems["Absent"] and "apt-get failed" in problems["Absent"]
    assert greeting() == "hello"


def test_without_apt_the_remedy_is_named(monkeypatch, folder):
    monkeypatch.setenv("PATH", str(folder))
    problem = provide([GREETER])["Greeter"]
    assert "install greeter with" in problem and "no apt-get" in problem


def test_links_lead_into_the_unpacked_files_or_else_to_the_system(tmp_path):
    (root := tmp_path / "root").joinpath("bin").mkdir(parents=True)
    (root / "settings").write_text("unpacked")
    (root / "bin/absolute").symlink_to("/settings")
    (root / "bin/relative").symlink_to("sh")
    for _ in range(2):  # It runs again whenever another program is fetched.
        debian.repair_links(root)
    moved = root.rename(tmp_path / "moved")
    assert (moved / "bin/absolute").read_text() == "unpacked"
    assert (moved / "bin/relative").samefile("/bin/sh")
