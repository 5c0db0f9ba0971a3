"""What numba cannot say by itself: a fused multiply-add, a loop that keeps several vectors in flight, and a prefetch.

Each is a Python function, which runs when the JIT is off, and the LLVM code that replaces it in kernels.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from quakefolio.kernels.compile import JIT, Function

_VECTORS = 4


def _compiled_as(generator: Callable[..., Any]) -> Callable[[Function], Function]:
    def choose(function: Function) -> Function:
        return cast(Function, intrinsic(generator)) if JIT else function

    return choose


def _fused(builder: Any, *operands: Any) -> Any:
    double = ir.DoubleType()
    function = builder.module.declare_intrinsic("llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3))
    return builder.call(function, operands)


def _fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    return types.float64(*[types.float64] * 3), lambda context, builder, signature, values: _fused(builder, *values)


@_compiled_as(_fma)
def fma(a: float, b: float, c: float) -> float:
    """a·b + c, in one step where the CPU can. Unlike fastmath's, it is fused in vector and scalar code alike."""
    return a * b + c


def _polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, *rest = cgutils.unpack_tuple(builder, values[1])
        for coefficient in rest:
            total = _fused(builder, total, values[0], coefficient)
        return total

    return types.float64(types.float64, types.UniTuple(types.float64, len(coefficients))), generate


@_compiled_as(_polynomial)
def polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Horner's rule, highest power first."""
    total, *rest = coefficients
    for coefficient in rest:
        total = fma(total, x, coefficient)
    return total


def _for_each(typing: Any, body: Any, count: Any, arguments: Any) -> Any:
    call = typing.resolve_function_type(body, (types.uint64, *arguments), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = cgutils.alloca_once_value(builder, context.get_constant(types.int64, 0))
        with cgutils.for_range(builder, values[1]) as loop:
            result = context.get_function(body, call)(builder, [loop.index, *cgutils.unpack_tuple(builder, values[2])])
            builder.store(builder.or_(builder.load(flags), result), flags)
            last = builder.block
        hint = builder.module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(_VECTORS)])
        identity = builder.module.add_metadata([hint, last.name])
        identity.operands = (identity, hint)  # LLVM knows a loop's metadata by its referring to itself
        last.terminator.set_metadata("llvm.loop", identity)
        return builder.load(flags)

    return types.int64(body, types.int64, arguments), generate


@_compiled_as(_for_each)
def for_each(body: Callable[..., Any], count: int, arguments: tuple[Any, ...]) -> int:
    """Call the inline `body(i, *arguments)` for i below `count`, and return the bitwise or of its results.

    LLVM gives a long loop body one vector at a time, which leaves the CPU waiting on each step of a polynomial.
    """
    flags = 0
    for i in range(count):
        flags |= body(i, *arguments)
    return flags


def _prefetch(typing: Any, table: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        entry = cgutils.get_item_pointer(context, builder, table, array, values[1:])
        int32 = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        to_read, into_every_cache, as_data = int32(0), int32(3), int32(1)
        builder.call(function, [builder.bitcast(entry, cgutils.voidptr_t), to_read, into_every_cache, as_data])
        return context.get_dummy_value()

    return types.void(table, types.int64, types.int64), generate


@_compiled_as(_prefetch)
def prefetch(table: np.ndarray, row: int, column: int) -> None:
    """Start to bring table[row, column] into the cache, without waiting for it. It changes no result."""
