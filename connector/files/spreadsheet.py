"""Keeping a cell of CSV from being run as a formula or trimmed, in a way that can be undone.

>>> cells = pl.Series(["a", "=1+1", "-x7", "'-x7", "end "])
>>> guarded(cells).to_list()
['a', "'=1+1", "'-x7", "''-x7", "end '"]
>>> unguarded(guarded(cells)).equals(cells)
True
"""

import polars as pl

_SPACE = r"[\s\x{200b}\x{feff}]"
_START = rf"""'*(?:[=+\-@"]|{_SPACE}|(?:#+|//|%)(?:\s|$))"""
_END = rf"{_SPACE}'*"


def guarded(cells: pl.Series) -> pl.Series:
    """An apostrophe before what starts a formula or a comment, and outside any outer space."""
    return cells.str.replace(f"^({_START})", "'$1").str.replace(f"({_END})$", "$1'")


def unguarded(cells: pl.Series) -> pl.Series:
    """Also takes off the ="007" that other tools write for the same purpose."""
    cells = cells.str.replace(r'^="(.*)"$', "$1")
    return cells.str.replace(f"({_END})'$", "$1").str.replace(f"^'({_START})", "$1")
