"""Write the tables of reference/settings.md from the declarations of the settings.

Run `python docs/settings_page.py` after changing a setting. A test fails while the page is stale.
"""

import ast
import inspect
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from offramp.engine.policy.controls import BUDGETS, HOLDOUT, MITIGATION
from offramp.engine.policy.guard import PROTECTIONS
from offramp.engine.policy.kinds import SWITCH, names, text, words
from offramp.engine.policy.model import MODEL
from offramp.worker.config.settings import DECLARED, Settings

PAGE = Path(__file__).parent / "reference" / "settings.md"
START, END = "<!-- Written by docs/settings_page.py, from here -->", "<!-- to here. -->"
_FIRST = BUDGETS, MODEL, PROTECTIONS, MITIGATION, HOLDOUT
_OBVIOUS = {kind.wanted for kind in (text(), words(), names(), SWITCH)}
_HEADINGS = {
    "GraphSettings": "History and scans",
    "AlertSettings": "Alerts",
    "EventSettings": "Events",
    "Names": "Names in Neo4j",
    "Topics": "Topics",
    "Neo4jSettings": "Neo4j",
    "KafkaSettings": "Kafka",
    "WebhookSettings": "Webhooks",
    "ItemLinks": "Links to items",
    "WebSettings": "The console and `serve`",
    "Settings": "The process",
}


def page() -> str:
    """The page as it should be."""
    old = PAGE.read_text("utf-8")
    return f"{old[: old.index(START)]}{START}\n\n{''.join(_tables())}{old[old.index(END) :]}"


def _tables() -> Iterator[str]:
    sections: dict[str, list[str]] = defaultdict(list, {heading: [] for heading in _FIRST})
    for name, each in DECLARED.items():
        values = "" if each.kind.wanted in _OBVIOUS else each.kind.wanted
        sections[each.section].append(_row(name, _shown(each.default), values, each.help))
    for heading, rows in sections.items():
        yield _table(heading, ["Setting", "Default", "Values", "Meaning"], rows)
    owners = [owner for owner in Settings.__mro__ if issubclass(owner, BaseModel)]
    for owner in [*owners[1:], Settings]:
        own = inspect.get_annotations(owner).keys() & Settings.model_fields.keys()
        if fields := [name for name in owner.model_fields if name in own - DECLARED.keys()]:
            meanings = _docstrings(owner)
            rows = [_field_row(name, owner.model_fields[name], meanings) for name in fields]
            heading = _HEADINGS.get(owner.__name__, owner.__name__.removesuffix("Settings"))
            yield _table(heading, ["Setting", "Default", "Meaning"], rows)


def _field_row(name: str, field: FieldInfo, meanings: dict[str, str]) -> str:
    meaning = meanings.get(name, "")
    options = field.annotation, *get_args(field.annotation)
    choices = [
        f"`{word}`" for one in options if get_origin(one) is Literal for word in get_args(one)
    ]
    if meaning and not all(choice in meaning for choice in choices):
        meaning += f" One of {', '.join(choices)}."
    return _row(name, _shown(field.default), meaning)


def _docstrings(owner: type) -> dict[str, str]:
    """The docstring below each field of a class."""
    (tree,) = ast.parse(inspect.getsource(owner)).body
    assert isinstance(tree, ast.ClassDef)
    return {
        ast.unparse(field.target): " ".join(ast.literal_eval(after.value).split())
        for field, after in pairwise(tree.body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def _shown(default: object) -> str:
    if isinstance(default, bool):
        return f"`{str(default).lower()}`"
    if isinstance(default, int | float):
        return f"{default:g}"
    if isinstance(default, frozenset):
        default = ",".join(sorted(default))
    return f"`{default}`" if default else ""


def _row(name: str, *cells: str) -> str:
    return " | ".join([f"| `{name}`", *(cell.replace("|", r"\|") for cell in cells)]) + " |\n"


def _table(heading: str, columns: list[str], rows: list[str]) -> str:
    head = f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|\n"
    return f"## {heading}\n\n{head}{''.join(rows)}\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
