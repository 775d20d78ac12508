"""Single values as tools write them: text, missing values, booleans, and lists inside text."""

import ast
import math
import re
import warnings
from typing import Any

import msgspec
import numpy as np

SPACES = " \t\r\n\xa0\u2009\u202f\u3000\u200b\ufeff"
MISSING = ("", "na", "n/a", "#n/a", "null", "nan", "none", "\\n", "<na>")
"""How tools write a missing value, in lower case."""
TRUE = ("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero", "verdadeiro", "vero")
FALSE = ("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso")
LIST_SEPARATORS = "|;,\t\n "
"""What may separate ids in a cell, in the order in which they are tried."""

_CONSTRUCTOR = re.compile(r"(?:np|numpy)\.\w+\(([^()]*)\)|,\s*dtype=[^)]*")
_CALL = re.compile(r"\b(?:array|tensor|list|WrappedArray)(?=\()")
_GROUP = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
_STRUCTURE = re.compile(r"""[\[({"']|: """)
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)\"""")
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(rf"(.+?) ?(?::|=>?|->) ?({_NUMBER})", re.DOTALL)
_LONGEST_LITERAL = 250_000
"""Python's parser needs several hundred bytes for each character."""


def as_text(value: object) -> str | None:
    """Return a value as a cell of CSV would hold it.

    >>> [as_text(value) for value in (42, 42.0, 0.5, float("nan"), ["a"])]
    ['42', '42', '0.5', None, '["a"]']
    """
    if value is None or type(value) is str:
        return value
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return None
        return str(int(value) if value.is_integer() else value)
    if isinstance(value, list | dict):
        return msgspec.json.encode(value, enc_hook=str).decode()
    return str(value)


def as_boolean(value: object) -> bool | None:
    """Return whether a flag is set, or None if the value is no boolean. A missing flag is unset."""
    text = (as_text(value) or "").strip(SPACES).lower()
    return True if text in TRUE else False if text in FALSE or text in MISSING else None


def is_number(value: object) -> bool:
    """Return whether a value is a number or a missing one, in quotes or not."""
    if isinstance(value, str):
        return value.lower() in MISSING or bool(re.fullmatch(_NUMBER, value))
    return isinstance(value, int | float | None)


def is_bracketed(text: str) -> bool:
    return text.startswith(("[", "(", "{", "array(", "tensor(")) and text.endswith(("]", ")", "}"))


def parse_literal(text: str) -> Any:
    """Return the value of JSON or of a Python literal, or None if the text is neither."""
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError):
        pass
    # Python would join NumPy's ['a' 'b'] into one string, and read {a, b} in no order.
    if len(text) > _LONGEST_LITERAL or re.search(r"""["']\s+["']""", text):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(text)
        return None if "{" in text and ":" not in text else msgspec.json.decode(as_json(value))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None


def as_json(value: object) -> bytes:
    """Encode Python and NumPy values as JSON."""
    return msgspec.json.encode(value, enc_hook=lambda v: getattr(v, "tolist", v.__str__)())


def parse_list(text: str, separator: str | None = None) -> list[Any] | dict[str, Any]:
    """Parse a list that was written into one cell by JSON, Python, NumPy, SQL, Spark or a join.

    >>> parse_list("['a' 'b']"), parse_list("{a,b}"), parse_list("a b|c", "|")
    (['a', 'b'], ['a', 'b'], ['a b', 'c'])
    >>> parse_list("[(7, 0.5)]"), parse_list("[{a, 0.5}]")
    ([[7, 0.5]], [['a', '0.5']])
    """
    text = text.strip(SPACES)
    if is_bracketed(text) and not _STRUCTURE.search(text, 1, len(text) - 1):
        return list(_split(text[1:-1].strip(SPACES), None))  # As text, so that 1.10 keeps its 0.
    if is_bracketed(text):
        if not isinstance(value := parse_literal(text), list | dict):
            text = _CALL.sub("", _CONSTRUCTOR.sub(lambda match: match[1] or "", text))
            value = parse_literal(text)
        if isinstance(value, list | dict):
            return value
        text = text[2:-2] if text.startswith("([") and text.endswith("])") else text[1:-1]
        if groups := _GROUP.findall(text):
            return [_fields(group) for group in groups]
        separator = None
    return list(_split(text, separator))


def split_pair(text: str) -> list[str] | None:
    """Return the id and the score of an entry such as `b:0.9`, or None if it is not one."""
    pair = _PAIR.fullmatch(text) if len(text) < 2000 else None
    return [pair[1], pair[2]] if pair else None


def _fields(group: str) -> list[str] | dict[str, str]:
    """Parse the inside of `{b, 0.9}`, or of `Row(item='b', rating=0.9)`."""
    parts = _split(group, None)
    named = [part.partition("=") for part in parts]
    if parts and all(name.isidentifier() and sign for name, sign, _ in named):
        return {name: value.strip("'\"") for name, _, value in named}
    return parts


def _split(text: str, separator: str | None) -> list[str]:
    if text[:1] in ("'", '"') and not _QUOTED.sub("", text).strip(LIST_SEPARATORS):
        return [single or double for single, double in _QUOTED.findall(text)]
    separator = separator or next((sign for sign in "|;," if sign in text), " ")
    parts = text.split(None if separator == " " else separator)
    return [part.strip(SPACES + "'\"") for part in parts] if text else []
