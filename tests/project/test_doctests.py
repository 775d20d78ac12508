"""The examples in docstrings give what they show."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MODULES = [
    ".".join(("offramp", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__")
    for layer in ("api", "cli", "connector", "cypher", "engine", "worker")
    for path in sorted((ROOT / layer).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name):
    failed, tried = doctest.testmod(import_module(name), verbose=False)
    assert tried and not failed
