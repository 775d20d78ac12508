"""Escaping cells of CSV, so that a spreadsheet neither runs them as formulas nor trims them.

>>> cells = pl.Series(["a", "=1+1", "-x7", "'-x7", "end "])
>>> escape_cells(cells).to_list()
['a', "'=1+1", "'-x7", "''-x7", "end '"]
>>> unescape_cells(escape_cells(cells)).equals(cells)
True
"""

import polars as pl

_SPACE = r"[\s\x{200b}\x{feff}]"
_START = rf"""'*(?:[=+\-@"]|{_SPACE}|(?:#+|//|%)(?:\s|$))"""
_END = rf"{_SPACE}'*"


def escape_cells(cells: pl.Series) -> pl.Series:
    """Put an apostrophe before what starts a formula or a comment, and outside an outer space."""
    return cells.str.replace(f"^({_START})", "'$1").str.replace(f"({_END})$", "$1'")


def unescape_cells(cells: pl.Series) -> pl.Series:
    """Undo `escape_cells`, and the ="007" that other tools write for the same purpose."""
    cells = cells.str.replace(r'^="(.*)"$', "$1")
    return cells.str.replace(f"({_END})'$", "$1").str.replace(f"^'({_START})", "$1")
