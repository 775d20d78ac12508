"""Results go to standard output; notes, progress and errors to standard error."""

import json
import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from offramp.connector.waiting import notices
from offramp.engine.errors import InputError, OfframpError
from offramp.worker.monitoring.logs import plain

BUDGET_NOT_MET = 3
"""The exit status; 1 is a failure at run time and 2 bad usage or input."""
QUIET_SECONDS = 2.0
"""Off a terminal, work is reported once it has taken this long, and again after each pause."""
PAUSE_SECONDS = 20.0

log = logging.getLogger(__name__)

# With markup off, brackets in an id or a title are shown as they are.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)
_bars: list[Progress] = []


def say(text: str = "", style: str | None = None) -> None:
    out.print(plain(text), style=style, soft_wrap=True)


def note(text: str, style: str = "yellow") -> None:
    err.print("\n".join(map(plain, text.split("\n"))), style=style, soft_wrap=True)


def confirm(question: str, *, yes: bool) -> None:
    """Ask on standard input, unless --yes was given, and raise unless the answer is yes."""
    if yes:
        return
    for bars in _bars:  # A live bar would draw over the question.
        bars.stop()
    err.print(f"{plain(question)} [y/N] ", end="")
    try:
        answer = sys.stdin.readline()
    except OSError:
        answer = ""
    if not answer:
        err.print()
        raise InputError("Nothing was changed, as no one answered. To confirm, add --yes.")
    if answer.strip().lower() not in ("y", "yes"):
        raise OfframpError("Nothing was changed.")
    for bars in _bars:
        bars.start()


def number(value: float | None) -> str:
    """A segregation for people. JSON's null stands for infinity."""
    return "∞" if value is None or math.isinf(value) else f"{value:,.2f}"


def against_budget(budget: float | None, met: bool | None, doubts: Sequence[object]) -> str:
    """How Z compares with its budget. With any doubt, that is never a plain "within"."""
    if budget is None:
        return "no budget"
    if met and doubts:
        return f"under the budget of {budget:g}, but IN DOUBT"
    return f"{'within' if met else 'OVER'} the budget of {budget:g}"


def print_doubts(doubts: Iterable[Mapping[str, str]]) -> None:
    for doubt in doubts:
        say(f"Doubt {doubt['code']}: {doubt['message']}", "yellow")


def print_json(document: dict[str, Any]) -> None:
    sys.stdout.write(json.dumps(document, allow_nan=False) + "\n")


def print_table(
    title: str | None, columns: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Floats are shown as `number` does. A column name that starts with > aligns right."""
    table = Table(title=title and Text(plain(title)), title_justify="left", box=None)
    for column in columns:
        right = column.startswith(">")
        header = Text(plain(column.removeprefix(">")))
        table.add_column(header, justify="right" if right else "left", overflow="fold")
    for row in rows:
        cells = (number(c) if isinstance(c, float) else "" if c is None else plain(c) for c in row)
        table.add_row(*map(Text, cells))
    out.print(table)


@contextmanager
def progress(what: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """A bar on a terminal, and elsewhere a line now and then. Call it with (done, detail="")."""
    words = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), words, BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=err, transient=True, disable=not err.is_terminal) as bars:
        task, latest = bars.add_task(plain(what), total=total), [what]

        def describe() -> str:
            # Only work that has loaded Numba can be waiting for it.
            kernels = sys.modules.get("offramp.engine.linalg.compiled")
            compiling = getattr(kernels, "is_compiling", bool)()
            return plain(latest[0]) + " (compiling, only after an install)" * compiling

        def advance(done: float, detail: str = "") -> None:
            latest[0] = f"{what} {detail}".strip()
            bars.update(task, completed=done, description=describe())

        def notice(seconds: float) -> None:
            if err.is_terminal:
                bars.update(task, description=describe())
                return
            done = bars.tasks[0].percentage
            line = f"{describe()}: {f'{done:.0f} %, ' * bool(done)}{seconds:.0f} s so far"
            if log.hasHandlers():
                log.info("%s", line)
            else:
                note(line, "none")

        _bars.append(bars)
        try:
            with notices(notice, QUIET_SECONDS, 1.0 if err.is_terminal else PAUSE_SECONDS):
                yield advance
        finally:
            _bars.remove(bars)
