"""The package as users get it."""

import ast
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = {"engine": 0, "cypher": 0, "connector": 1, "worker": 2, "api": 3, "cli": 3}


def sources():
    paths = (path for layer in LAYERS for path in (ROOT / layer).rglob("*"))
    return [path for path in paths if path.is_file() and "__pycache__" not in path.parts]


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def imported(node):
    """The full names that a statement imports."""
    if isinstance(node, ast.ImportFrom):
        return [f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def test_imports_go_one_way():
    for path in (path for path in sources() if path.suffix == ".py"):
        own = path.relative_to(ROOT).parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            for name in imported(node):
                assert not name.startswith((".", "stack.", "tests.", "benchmarks.")), (path, name)
                other = name.split(".")[1] if name.startswith("offramp.") else own
                assert other == own or LAYERS[other] < LAYERS[own], f"{path} imports {name}"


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
    assert "offramp.worker.web.page.server" in loaded and "matplotlib" not in loaded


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

    code = "import offramp.cli.main as m; print(m.__file__); m.main(['demo', '--json'])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    origin, result = python("-c", code, cwd=tmp_path, env=environment).splitlines()
    assert Path(origin).is_relative_to(tmp_path / "site")
    assert json.loads(result)["rewired"] > 0
