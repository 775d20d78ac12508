"""Running one stage of reading in a thread of its own."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

_Part = TypeVar("_Part")
_AHEAD = 3


@contextmanager
def read_ahead(parts: Iterator[_Part]) -> Iterator[Iterator[_Part]]:
    """Yield the same parts, while a thread makes the next few.

    An error is raised at the part where it happened, after the parts before it.
    """
    with ThreadPoolExecutor(1) as thread:
        coming = deque(thread.submit(next, parts, None) for _ in range(_AHEAD))

        def take() -> Iterator[_Part]:
            while (part := coming.popleft().result()) is not None:
                coming.append(thread.submit(next, parts, None))
                yield part

        try:
            yield take()
        finally:
            thread.shutdown(cancel_futures=True)
