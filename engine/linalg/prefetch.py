"""Asking the processor for the values that a kernel will soon read at scattered places.

Once a vector has outgrown the cache, each such read otherwise waits for main memory. Numba has no
prefetch, so it is written for LLVM. "The engine's own solver" in docs/reference/benchmarks.md has
what that is worth.
"""

from typing import Any, cast

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

AHEAD = 48
"""How many rows before its turn a row's neighbours are asked for."""
LEAST_VALUES = 200_000
"""Fewer stay in the cache, and asking for them would only cost time."""


def _typed(_: Any, values: Any, columns: Any, row: Any) -> Any:
    if values.layout != "C" or columns.layout != "C":
        return types.void(values, columns, row), lambda *_: None
    return types.void(values, columns, types.intp), _emit


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    values, columns = (
        context.make_array(kind)(context, builder, array)
        for kind, array in zip(signature.args[:2], arguments[:2], strict=True)
    )
    utilities, row, number = cast(Any, cgutils), arguments[2], ir.IntType(32)
    rows, slots = utilities.unpack_tuple(builder, columns.shape)
    stride, address = builder.extract_value(values.strides, 0), ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [address, number, number, number])
    prefetch = utilities.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    large = builder.icmp_signed(">=", values.nitems, row.type(LEAST_VALUES))
    with (
        builder.if_then(builder.and_(large, builder.icmp_unsigned("<", row, rows))),
        cgutils.for_range(builder, slots) as loop,
    ):
        entry = builder.gep(columns.data, [builder.add(builder.mul(row, slots), loop.index)])
        offset = builder.mul(builder.sext(builder.load(entry), row.type), stride)
        place = builder.gep(builder.bitcast(values.data, address), [offset])
        # For reading, into every level of the cache, as data.
        builder.call(prefetch, [place, number(0), number(3), number(1)])


prefetch_neighbours: Any = intrinsic(_typed)
"""`prefetch_neighbours(values, columns, row)` asks for `values[columns[row]]`, inside a kernel.

It changes no result. A row that does not exist is passed over, and a prefetch never faults.
"""
prefetch_neighbours.twin = lambda *_: None
