"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(**options: bool) -> Callable[[_Function], _Function]:
    """Compile on first use, keep the result on disk, and run without the interpreter's lock."""

    def compile_(function: _Function) -> _Function:
        jit: Any = numba.njit
        try:
            return cast(_Function, jit(cache=True, nogil=True, **options)(function))
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            return cast(_Function, jit(nogil=True, **options)(function))

    return compile_
