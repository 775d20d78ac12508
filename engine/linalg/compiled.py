"""How kernels are compiled."""

import hashlib
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _digest(function: Callable[..., Any]) -> str:
    """A hash of a kernel's file, and of all that the file imports and Numba may compile in."""
    digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
    for name, value in function.__globals__.items():
        if name.startswith("__"):
            continue
        if isinstance(value, Dispatcher):
            digest.update(value.__qualname__.encode())  # It ends in that kernel's own hash.
        elif isinstance(value, int | float):
            digest.update(repr(value).encode())
        elif isinstance(value, type) and issubclass(value, tuple):
            digest.update(repr(getattr(value, "_fields", ())).encode())
        elif intrinsic := getattr(value, "_defn", None):
            digest.update(Path(intrinsic.__code__.co_filename).read_bytes())
    return digest.hexdigest()[:12]


def kernel(**options: bool | str) -> Callable[[_Function], _Function]:
    """Compile on first use, keep the result on disk, and run without the interpreter's lock."""

    def compile_(function: _Function) -> _Function:
        jit: Any = numba.njit
        # Numba checks only a kernel's own file, but caches with it the kernels and constants that
        # it takes from others. It names the cache after this attribute.
        function.__qualname__ += f"_{_digest(function)}"
        try:
            return cast(_Function, jit(cache=True, nogil=True, **options)(function))
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            return cast(_Function, jit(nogil=True, **options)(function))

    return compile_


class _Stopwatch(event.Listener):
    """Times Numba's compiler lock, which it holds while it compiles or loads a kernel."""

    def __init__(self) -> None:
        self.seconds, self._since, self._depth, self._lock = 0.0, 0.0, 0, threading.Lock()

    def on_start(self, event: object) -> None:
        with self._lock:
            self._since = self._since if self._depth else time.perf_counter()
            self._depth += 1

    def on_end(self, event: object) -> None:
        with self._lock:
            self._depth -= 1
            self.seconds += 0.0 if self._depth else time.perf_counter() - self._since


_STOPWATCH = _Stopwatch()
cast(Any, event).register("numba:compiler_lock", _STOPWATCH)


def compile_seconds() -> float:
    """How long this process has spent on compiling and loading kernels."""
    return _STOPWATCH.seconds
