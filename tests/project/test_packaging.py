"""The package as users get it."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = "api", "cli", "connector", "cypher", "engine", "worker"


def sources():
    paths = (path for layer in LAYERS for path in (ROOT / layer).rglob("*"))
    return [path for path in paths if path.is_file() and "__pycache__" not in path.parts]


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_help_loads_no_heavy_library():
    code = (
        "import sys, contextlib\n"
        "from offramp.cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "print(*sys.modules)"
    )
    loaded = set(python("-c", code).split())
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "scipy", "polars", "neo4j", "kafka", "pydantic"}


def test_the_worker_starts_without_matplotlib():
    code = "import sys, offramp.worker.runtime.service, offramp.cli.main; print(*sys.modules)"
    loaded = set(python("-c", code).split())
    assert "offramp.worker.web.server" in loaded and "matplotlib" not in loaded


@pytest.fixture
def wheel(tmp_path):
    copy = tmp_path / "source"
    for path in [*sources(), *(ROOT / name for name in ("pyproject.toml", "README.md", "LICENSE"))]:
        (target := copy / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, target)
    python("-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, copy)
    return next(tmp_path.glob("*.whl"))


def test_the_wheel_holds_every_file_in_one_namespace_and_runs_the_demo(wheel, tmp_path):
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
        archive.extractall(tmp_path / "site")
    assert packed == {f"offramp/{path.relative_to(ROOT).as_posix()}" for path in sources()}

    # The kernels that are compiled already. Numba takes them if their source has the same time.
    for path in (path for layer in LAYERS for path in (ROOT / layer).rglob("*.nb[ic]")):
        (copy := tmp_path / "site/offramp" / path.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(path, copy)
    for path in sources():
        shutil.copystat(path, tmp_path / "site/offramp" / path.relative_to(ROOT))

    demo = ["demo", "--json", "--items", "200"]
    code = f"import offramp.cli.main as m; print(m.__file__); m.main({demo})"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    origin, result = python("-c", code, cwd=tmp_path, env=environment).splitlines()
    assert Path(origin).is_relative_to(tmp_path / "site")
    assert json.loads(result)["rewired"] > 0
