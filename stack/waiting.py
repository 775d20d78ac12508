"""Waits that have a deadline, and say on standard error what they wait for."""

import fcntl
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeVar

from stack.errors import StackTimeout

_Result = TypeVar("_Result")

QUIET_SECONDS = 2.0
"""A wait that ends sooner than this prints nothing."""
_POLL_SECONDS = 0.05


def within(seconds: float, what: str, call: Callable[[], _Result]) -> _Result:
    """Return the result of `call`, or raise `StackTimeout` if it takes longer than `seconds`.

    `what` completes "Waiting for …". The call runs in a daemon thread, so the deadline holds even
    for a client library that blocks without a timeout. Ending a late call is up to the caller.
    """
    outcome: Future[_Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name=f"waiting for {what}", daemon=True).start()
    if not wait([outcome], min(QUIET_SECONDS, seconds)).done:
        print(f"Waiting for {what} (at most {seconds:g} s)", file=sys.stderr)
        if not wait([outcome], max(seconds - QUIET_SECONDS, 0)).done:
            raise StackTimeout(f"Gave up after {seconds:g} s of waiting for {what}.")
    return outcome.result()


def until(seconds: float, what: str, condition: Callable[[], bool]) -> None:
    """Call `condition` again and again until it is true. The deadline is as for `within`."""
    over = threading.Event()

    def poll() -> None:
        while not over.is_set() and not condition():
            time.sleep(_POLL_SECONDS)

    try:
        within(seconds, what, poll)
    finally:
        over.set()


def lock(seconds: float, what: str, file: IO[str]) -> None:
    """Take an exclusive lock on an open file. Closing the file releases it."""

    def take() -> bool:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    until(seconds, what, take)


@contextmanager
def locked_folder(seconds: float, folder: Path) -> Iterator[None]:
    """Create `folder`, and keep other processes that call this out of it while the block runs."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as file:
        lock(seconds, f"another process to finish its work in {folder}", file)
        yield
