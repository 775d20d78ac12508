"""One stage of reading in a thread of its own."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

_Part = TypeVar("_Part")
_AHEAD = 3


@contextmanager
def ahead(parts: Iterator[_Part]) -> Iterator[Iterator[_Part]]:
    """The same parts, with the next few made while the caller works. Errors keep their place."""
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
