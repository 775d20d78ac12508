"""How kernels are compiled, and how small inputs get their answer without waiting for that."""

import gc
import hashlib
import threading
import time
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher

_Function = TypeVar("_Function", bound=Callable[..., Any])

SMALL_ARRAY = 5_000
"""Only a call whose arrays have at most so many entries is run by the interpreter."""
INTERPRETED_SECONDS = 4.0
"""A process that has spent this long on such calls compiles from then on."""


def _digest(function: Callable[..., Any]) -> str:
    """A hash of a kernel's file, and of all that the file imports and Numba may compile in."""
    digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
    for name, value in function.__globals__.items():
        if name.startswith("__"):
            continue
        if isinstance(value, Dispatcher):
            digest.update(value.py_func.__qualname__.encode())  # It ends in its own hash.
        elif isinstance(value, int | float):
            digest.update(repr(value).encode())
        elif isinstance(value, type) and issubclass(value, tuple):
            digest.update(repr(getattr(value, "_fields", ())).encode())
        elif intrinsic := getattr(value, "_defn", None):
            digest.update(Path(intrinsic.__code__.co_filename).read_bytes())
    return digest.hexdigest()[:12]


def kernel(
    *, twin: Callable[..., Any] | bool = False, allocates: bool = True, **options: bool | str
) -> Callable[[_Function], _Function]:
    """Compile on first use, keep the result on disk, and run without the interpreter's lock.

    Args:
        twin: What small inputs use while the kernel has never been compiled: a function that does
            the same, or True for the kernel's own code. That code must then mean the same to the
            interpreter, and take a time that its arrays' sizes bound.
        allocates: If false, it and the kernels it calls make no array. It then counts no
            references, and compiles sooner.
    """

    def compile_(function: _Function) -> _Function:
        jit: Any = numba.njit
        # Numba checks only a kernel's own file, but caches with it the kernels and constants that
        # it takes from others. It names the cache after this attribute.
        function.__qualname__ += f"_{_digest(function)}"
        flags = {"nogil": True, "no_cfunc_wrapper": True, "_nrt": allocates, **options}
        try:
            compiled = jit(cache=True, **flags)(function)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            compiled = jit(**flags)(function)
        if twin:
            _stand_in(compiled, twin)
        return cast(_Function, compiled)

    return compile_


def always_compile() -> None:
    """From now on, let no twin stand in for a kernel."""
    _INTERPRETER.seconds = INTERPRETED_SECONDS


def has_to_wait(compiled: Any, arguments: Iterable[object]) -> bool:
    """Whether these arguments are small, and yet the kernel would first have to be compiled."""
    return (
        _INTERPRETER.seconds < INTERPRETED_SECONDS
        and _small(arguments)
        and not compiled.signatures
        and not _on_disk(compiled)
    )


def interpret(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a twin, and count its time."""
    started, before = time.thread_time(), _INTERPRETER.seconds
    with np.errstate(all="ignore"):
        result = function(*arguments)
    # A twin may call others, whose time is part of its own.
    _INTERPRETER.seconds = max(_INTERPRETER.seconds, before + time.thread_time() - started)
    return result


class _Interpreter:
    seconds = 0.0


_INTERPRETER = _Interpreter()


def _stand_in(compiled: Any, twin: Callable[..., Any] | bool) -> None:
    """Numba asks `_compile_for_args` for what to call only while it has no compiled version."""
    compile_for = compiled._compile_for_args

    def run_twin(*arguments: Any) -> Any:
        return interpret(twin if callable(twin) else _plain(compiled), *arguments)

    def choose(*arguments: Any, **keywords: Any) -> Any:
        wait = not keywords and has_to_wait(compiled, arguments)
        return run_twin if wait else compile_for(*arguments, **keywords)

    compiled._compile_for_args = choose


def _small(arguments: Iterable[object]) -> bool:
    return all(
        _small(value) if isinstance(value, tuple) else getattr(value, "size", 1) <= SMALL_ARRAY
        for value in arguments
    )


@cache
def _on_disk(compiled: Any) -> bool:
    folder, name = compiled.stats.cache_path, compiled.py_func.__qualname__
    return folder is not None and any(Path(folder).glob(f"*.{name}-*.nbi"))


@cache
def _plain(compiled: Any) -> Callable[..., Any]:
    """A kernel's own code, calling that of other kernels, and the `twin` of an intrinsic."""
    function = compiled.py_func
    names = dict(function.__globals__)
    for name in names.keys() & function.__code__.co_names:
        value = names[name]
        names[name] = (
            _plain(value) if isinstance(value, Dispatcher) else getattr(value, "twin", value)
        )
    return FunctionType(function.__code__, names)


class _Stopwatch(event.Listener):
    """Times Numba's compiler lock, which it holds while it compiles or loads a kernel.

    Meanwhile it holds off the garbage collector, which would take a seventh of that time.
    """

    def __init__(self) -> None:
        self._collecting = False
        self.seconds, self._since, self._depth, self._lock = 0.0, 0.0, 0, threading.Lock()

    def on_start(self, event: object) -> None:
        with self._lock:
            if not self._depth:
                self._since, self._collecting = time.perf_counter(), gc.isenabled()
                gc.disable()
            self._depth += 1

    def on_end(self, event: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self.seconds += time.perf_counter() - self._since
                if self._collecting:
                    gc.enable()


class _Compilations(event.Listener):
    """Notes when Numba last compiled, which loading from disk is not."""

    def __init__(self) -> None:
        self.open, self.last = 0, -np.inf

    def on_start(self, event: object) -> None:
        self.open += 1

    def on_end(self, event: object) -> None:
        self.open, self.last = self.open - 1, time.monotonic()


_STOPWATCH, _COMPILATIONS = _Stopwatch(), _Compilations()
cast(Any, event).register("numba:compile", _COMPILATIONS)
cast(Any, event).register("numba:compiler_lock", _STOPWATCH)


def compile_seconds() -> float:
    """How long this process has spent on compiling and loading kernels."""
    return _STOPWATCH.seconds


def is_compiling() -> bool:
    """Whether a kernel is being compiled, or was within the last second."""
    return _COMPILATIONS.open > 0 or time.monotonic() - _COMPILATIONS.last < 1
