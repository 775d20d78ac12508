"""A sweep over eight right-hand sides at once, in single precision, for the price of about one.

Numba does not use vector instructions across the eight, so the inner loop is written for LLVM.
"The engine's own solver" in docs/reference/benchmarks.md has what that is worth.
"""

from typing import Any, cast

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from offramp.engine.arrays import Items, Singles
from offramp.engine.linalg.compiled import kernel

LANES = 8


@kernel(allocates=False)
def sweep_lanes(columns: Items, weights: Singles, x: Singles, b: Singles) -> None:
    """x ← G·x + (I − L)⁻¹b, where the values of row u are x[8u : 8u + 8]."""
    for u in range(len(columns)):
        _sweep_row(columns, weights, x, b, u, columns.shape[1])


def _typed(_: Any, columns: Any, weights: Any, x: Any, b: Any, u: Any, slots: Any) -> Any:
    return types.void(columns, weights, x, b, u, slots), _emit


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """x[u] = b[u] + Σ weights[u, i] · x[columns[u, i]], in vectors that Numba would not use."""
    columns, weights, x, b = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:4], arguments[:4], strict=True)
    )
    u, slots = arguments[4:]
    vector, lane_numbers = (
        ir.VectorType(ir.FloatType(), LANES),
        ir.VectorType(ir.IntType(32), LANES),
    )

    def row(array: Any, number: Any) -> Any:
        first = builder.gep(array, [builder.mul(number, u.type(LANES))])
        return builder.bitcast(first, vector.as_pointer())

    total = cast(Any, cgutils).alloca_once_value(builder, builder.load(row(b, u), align=4))
    with cgutils.for_range(builder, slots) as loop:
        entry = builder.add(builder.mul(u, slots), loop.index)
        v = builder.zext(builder.load(builder.gep(columns, [entry])), u.type)
        weight = builder.load(builder.gep(weights, [entry]))
        weight = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
        weight = builder.shuffle_vector(weight, weight, lane_numbers(None))
        term = builder.fmul(weight, builder.load(row(x, v), align=4), flags=["fast"])
        builder.store(builder.fadd(builder.load(total), term, flags=["fast"]), total)
    builder.store(builder.load(total), row(x, u), align=4)


_sweep_row: Any = intrinsic(_typed)
