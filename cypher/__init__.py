"""Every query, one file each: operators' here, and the worker's own under store/.

The files run as they are on a graph with the default names. A name in backticks is one that
settings can change.
"""

import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

_NAME = re.compile(r"`(\w+)`")


def query(name: str, names: Mapping[str, str]) -> str:
    """The text of a query, with each default name replaced by its escaped counterpart."""
    return _NAME.sub(lambda found: "`" + names[found[1]].replace("`", "``") + "`", _text(name))


@cache
def _text(name: str) -> str:
    return files(__name__).joinpath(f"{name}.cypher").read_text(encoding="utf-8")
