"""The rows of `offramp query`, for people."""

from typing import Any

from offramp.cli.output.terminal import number, print_doubts, print_table, say

Row = dict[str, Any]

_FRACTIONS = ("ndcg", "cost", "share", "probability", "relevance")
_HEADERS = {"max_segregation": "Z", "segregation": "z", "active_rewirings": "active"}
_ENTRY = ("rank", "id", "segregation", "probability", "relevance", "replaces", "title")
"""The order of the columns of a served list, which a Cypher map does not keep."""
_CHANGE = (
    "{at}  {action:<6}  {plan}  {source}, rank {rank}: {added} for {removed}; "
    "nDCG {ndcg}, Z {z_before} to {z_after}; {reason}"
)
"""A line, since no terminal has room for these as a table."""


def print_rows(query: str, rows: list[Row]) -> None:
    if not rows:
        say("No rows.")
    elif query == "current":
        _print_facts({column: value for column, value in rows[0].items() if column != "doubts"})
        print_doubts(rows[0]["doubts"])
    elif query == "item":
        _print_facts({column: value for column, value in rows[0].items() if column != "served"})
        if entries := rows[0]["served"]:
            say()
            _print_table([{column: entry[column] for column in _ENTRY} for entry in entries])
    elif query == "served":
        for name in rows[0]["served"]:
            say(name)
    elif query == "history":
        for row in rows:
            say(_CHANGE.format_map({column: _cell(column, row[column]) for column in row}))
    else:
        _print_table(rows)


def _print_facts(row: Row) -> None:
    width = max(map(len, row))
    for column, value in row.items():
        say(f"{column:<{width}}  {'none' if value is None else _cell(column, value)}")


def _print_table(rows: list[Row]) -> None:
    """Columns with nothing in them are left out."""
    columns = [c for c in rows[0] if any(row[c] is not None for row in rows)]
    numeric = {c for c in columns if any(type(row[c]) in (int, float) for row in rows)}
    headers = [">" * (c in numeric) + _HEADERS.get(c, c) for c in columns]
    print_table(None, headers, ([_cell(c, row[c]) for c in columns] for row in rows))


def _cell(column: str, value: Any) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "yes" if value else "no"
        case int():
            return f"{value:,}"
        case float():
            return f"{value:.4f}" if column in _FRACTIONS else number(value)
        case list():
            return ", ".join(value)
    return f"{value[:19]}Z" if column in ("at", "updated_at") else str(value)
