"""A hint for kernels that read a large array at random, which Numba does not offer itself."""

from typing import Any, cast

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _typed(_: Any, array: Any, place: Any) -> Any:
    return types.void(array, place), _emit


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    hint = cast(Any, cgutils).get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # For reading, into every cache, and as data.
    builder.call(hint, [address, word(0), word(3), word(1)])


prefetch: Any = intrinsic(_typed)
"""`prefetch(array, place)` starts to load `array.flat[place]`, and does not wait for it."""
