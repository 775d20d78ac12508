"""Each field of `State` is assigned only by the module that the class names as its owner."""

import ast
import re
from dataclasses import fields
from pathlib import Path

from offramp.connector.store.state import State

ROOT = Path(__file__).parents[2]


def owners():
    text = (ROOT / "connector/store/state.py").read_text().partition("class State:")[2]
    parts = re.split(r"# Owner: (\S+)", text)[1:]
    return {
        name: owner
        for owner, part in zip(parts[::2], parts[1::2], strict=True)
        for name in re.findall(r"^    (\w+): ", part, re.M)
    }


def assignments():
    """(file, field) wherever a field of something called `state` or `stored` is assigned."""
    for path in (path for top in ("api", "cli", "worker") for path in (ROOT / top).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            assigned = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if assigned and ast.unparse(node.value).endswith(("state", "stored")):
                yield path.relative_to(ROOT).as_posix(), node.attr


def test_every_field_has_one_owner_and_no_other_writer():
    owner, found = owners(), list(assignments())
    assert set(owner) == {field.name for field in fields(State)}
    assert ("worker/mitigation/requests.py", "paused") in found
    assert [(path, name) for path, name in found if owner.get(name, path) != path] == []
