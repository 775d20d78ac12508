"""Who did what and why, what labellers changed, and each rewiring."""

import time
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any, Literal

from offramp.engine.errors import InputError
from offramp.engine.wording import shown
from offramp.worker.web.console.context import Context, number_in

_FAR = 4e9
"""A time beyond any record, whatever the clocks of the workers say."""


def audit(context: Context) -> dict[str, Any]:
    """Later pages count from the newest record of the first, so new records do not shift them."""
    kind, reader = context.query.get("kind"), context.reader
    until = min(max(number_in(context.query.get("until")) or _FAR, 0), _FAR)
    if day := context.query.get("day"):
        until = datetime.combine(day_in(day), datetime.max.time(), UTC).timestamp()
    page: Any
    if kind == "changes":
        page = context.page(partial(reader.changes, until))
        context.fetch(name for row in page.rows for name in (row.source, row.removed, row.added))
    else:
        actions: Literal["actions", "labels"] = "labels" if kind == "labels" else "actions"
        page, kind = context.page(partial(reader.actions, actions, until)), actions
        context.fetch(row.item for row in page.rows)
    if page.rows and page.number == 1:
        until = page.rows[0].at + 0.001
    today = datetime.fromtimestamp(time.time(), UTC).date()
    period = {"today": today, "month_ago": today - timedelta(30)}
    return {"kind": kind, "page": page, "until": f"{until:.4f}", **period}


def day_in(text: str | None) -> date:
    try:
        day = date.fromisoformat((text or "").strip())
    except ValueError:
        day = date.min
    if not 1970 <= day.year < 3000:
        raise InputError(f"{shown(text or '')} is not a date. Write it as 2025-03-01.")
    return day
