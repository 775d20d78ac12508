"""Every query, one file each: operators' here, and Offramp's own in the folders.

An operator's file runs as it is on a graph with the default names. A name in backticks is one that
settings can change, and a value after a comment such as /*$limit*/ is that parameter's default.
"""

import re
from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files

_DEFAULT = re.compile(r"/\*\$(?P<parameter>\w+)\*/ (?P<value>null|\d+|'[\w-]*')")
# One pattern for both, so that nothing that was put in is searched again.
_SLOT = re.compile(rf"`(?P<name>\w+)`|{_DEFAULT.pattern}")

Value = str | int | None


def query(name: str, names: Mapping[str, str]) -> str:
    """The text of a query, with this graph's names escaped and a parameter for each default."""
    return _filled(name, names, lambda parameter: f"${parameter}")


def pasteable(name: str, names: Mapping[str, str], values: Mapping[str, Value]) -> str:
    """The text of an operator's query with these values written out, for people to run."""
    return _filled(name, names, lambda parameter: f"/*${parameter}*/ {_literal(values[parameter])}")


def defaults(name: str) -> dict[str, Value]:
    """The parameters of an operator's query, with the values that its file has."""
    return {
        parameter: None if value == "null" else int(value) if value.isdecimal() else value[1:-1]
        for parameter, value in _DEFAULT.findall(_text(name))
    }


def summaries() -> dict[str, str]:
    """The operators' queries by name, each with the first line of its file."""
    found = sorted(file.name for file in files(__name__).iterdir())
    names = [name.removesuffix(".cypher") for name in found if name.endswith(".cypher")]
    return {name: _text(name).splitlines()[0].removeprefix("// ") for name in names}


def escaped(name: str) -> str:
    """A label, type or property name as Cypher quotes it."""
    return "`" + name.replace("`", "``") + "`"


def _filled(name: str, names: Mapping[str, str], written: Callable[[str], str]) -> str:
    def fill(slot: re.Match[str]) -> str:
        if slot["parameter"]:
            return written(slot["parameter"])
        return escaped(names[slot["name"]])

    return _SLOT.sub(fill, _text(name))


def _literal(value: Value) -> str:
    if not isinstance(value, str):
        return "null" if value is None else str(value)
    return "'" + "".join(map(_in_string, value)) + "'"


def _in_string(character: str) -> str:
    if character.isprintable():
        return "\\" + character if character in "\\'" else character
    units = character.encode("utf-16-be", "surrogatepass").hex(" ", 2).split()
    return "".join(f"\\u{unit}" for unit in units)


@cache
def _text(name: str) -> str:
    return files(__name__).joinpath(f"{name}.cypher").read_text(encoding="utf-8")
