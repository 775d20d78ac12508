"""The Dockerfile, built and run by Buildah with no engine and no registry. It needs root.

A chroot has the machine's own network. The base image is a stand-in for the official one: Python
of the same release from conda-forge, with this machine's C library and a few of its commands.
"""

import json
import os
import re
import shutil
import tomllib
import uuid
from pathlib import Path

from stack.tools import conda_prefix
from tests.deploy.manifests import ROOT, call
from tests.deploy.processes import running

DOCKERFILE = (ROOT / "Dockerfile").read_text()
_COMMANDS = "sh", "grep", "sleep", "cp", "mv"
_LIBRARIES = "lib[cmz].so.*", "libdl.so.*", "libpthread.so.*", "librt.so.*", "libutil.so.*"
_LIBRARIES += "libstdc++.so.6", "libgcc_s.so.1", "libresolv.so.*"
_LIMITS = "--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096"


class Image:
    def __init__(self, folder):
        self._folder, tools = folder, conda_prefix("buildah", "netavark")
        helpers = json.dumps([str(tools / "lib" / "podman")])
        (folder / "containers.conf").write_text(f"[engine]\nhelper_binaries_dir = {helpers}\n")
        (policy := folder / "policy.json").write_text(
            '{"default": [{"type": "insecureAcceptAnything"}]}'
        )
        self._env = {"PATH": os.environ["PATH"], "CONTAINERS_CONF": str(folder / "containers.conf")}
        places = f"--root={folder / 'images'}", f"--runroot={folder / 'run'}"
        self._buildah = [tools / "bin" / "buildah", "--storage-driver=vfs", *places]
        local = "--pull=never", f"--signature-policy={policy}"
        build = "build", "--isolation=chroot", "--layers=false", *local, *_LIMITS
        wheels = self._prepare_base(folder / "base")
        self.buildah(*build, "--tag=base", folder / "base")
        base = "--build-arg=PYTHON_IMAGE=localhost/base", f"--volume={wheels}:/wheels:ro"
        self.buildah(*build, *base, "--tag=offramp", ROOT)
        self.config = json.loads(self.buildah("inspect", "offramp").stdout)["OCIv1"]["config"]
        self._container = self.buildah("from", *local, *_LIMITS, "offramp").stdout.strip()
        self.root = Path(self.buildah("mount", self._container).stdout.strip())

    def buildah(self, *arguments, status=0):
        return call(*self._buildah, *arguments, env=self._env, status=status)

    def run(self, command, variables=None, mounts=None, status=0):
        return self.buildah(*self._run(command, variables, mounts), status=status)

    def start(self, command, variables, mounts, log):
        return running([*self._buildah, *self._run(command, variables, mounts)], log, env=self._env)

    def _run(self, command, variables, mounts):
        """As the image's own user, with an empty /tmp. `mounts` gives each target's source."""
        (tmp := self._folder / f"tmp-{uuid.uuid4().hex}").mkdir()
        tmp.chmod(0o1777)
        return [
            *("run", "--isolation=chroot", "--cap-drop=ALL", f"--volume={tmp}:/tmp"),
            *(f"--volume={source}:{target}:ro" for target, source in (mounts or {}).items()),
            *(f"--env={name}={value}" for name, value in (variables or {}).items()),
            *(self._container, "--", *command),
        ]

    def _prepare_base(self, context):
        """Returns a folder with the wheels that the build needs, so that it fetches none."""
        release = re.search(r"PYTHON_IMAGE=python:(\d+\.\d+)", DOCKERFILE)[1]
        python, root = conda_prefix(f"python={release}", "pip"), context / "root"
        unused = shutil.ignore_patterns("*.a", "include", "share", "conda-meta", "__pycache__")
        shutil.copytree(python, root / "usr/local", symlinks=True, ignore=unused)
        files = {path: f"/bin/{Path(path).name}" for path in map(shutil.which, _COMMANDS)}
        linked = re.findall(r"(/\S+) \(0x", call("ldd", *files).stdout)
        system = next(Path(path).parent for path in linked if "/libc.so" in path)
        found = [*linked, *(path for pattern in _LIBRARIES for path in system.glob(pattern))]
        for source, target in (files | {path: str(path) for path in found}).items():
            (root / target[1:]).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, root / target[1:])
        (root / "tmp").mkdir()
        (root / "tmp").chmod(0o1777)
        (context / "Dockerfile").write_text(
            "FROM scratch\nCOPY root /\n"
            "ENV PATH=/usr/local/bin:/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels\n"
        )
        extras, wheels = re.search("EXTRAS=(.*)", DOCKERFILE)[1], self._folder / "wheels"
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())
        optional = project["project"]["optional-dependencies"]
        wanted = [*project["build-system"]["requires"], *project["project"]["dependencies"]]
        wanted += [package for extra in extras.split(",") for package in optional[extra]]
        # The official image has no compiler either.
        download = "-m", "pip", "download", "--quiet", "--only-binary=:all:", f"--dest={wheels}"
        call(python / "bin" / "python", *download, *wanted)
        return wheels
