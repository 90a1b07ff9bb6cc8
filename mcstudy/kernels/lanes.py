"""A numba type for eight doubles, held as LLVM's `<8 x double>`.

LLVM lowers it to one AVX-512 register, two of AVX2 or four of NEON or SSE2. Memory is
addressed in bytes, so the caller must keep every array alive: kernels take their work space as
an argument and never allocate it.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, models, overload, register_model

from mcstudy.kernels.jit import Array, inner

WIDTH = 8
V = 8 * WIDTH  # bytes in one vector
Lanes = Any
_LANES = np.arange(WIDTH)

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front: Any) -> None:
        super().__init__(manager, front, _VECTOR)


_L, _I, _F = _LanesType(), types.int64, types.float64


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """A function for compiled code whose body is `emit(builder, *arguments)`."""
    typed = signature, lambda context, builder, _, arguments: emit(builder, *arguments)
    by_arity = {
        1: lambda context, a: typed,
        2: lambda context, a, b: typed,
        3: lambda context, a, b, c: typed,
        4: lambda context, a, b, c, d: typed,
    }
    return intrinsic(by_arity[len(signature.args)])


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *arguments: Any) -> Any:
        shape = ir.FunctionType(arguments[0].type, [one.type for one in arguments])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)

    return emit


def _splat(builder: Any, value: Any) -> Any:
    index = ir.IntType(32)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, WIDTH), None))


def _load(builder: Any, address: Any, kind: Any = _VECTOR) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()), align=8)


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.inttoptr(address, _VECTOR.as_pointer()), align=8)


def _prefetch(builder: Any, address: Any) -> None:
    index, pointer = ir.IntType(32), builder.inttoptr(address, ir.IntType(8).as_pointer())
    shape = ir.FunctionType(ir.VoidType(), [pointer.type, index, index, index])
    function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    builder.call(function, [pointer, index(0), index(2), index(1)])


def _pairs(builder: Any, table: Any, step: Any, rows: Any) -> Any:
    index, pair = ir.IntType(32), ir.VectorType(ir.DoubleType(), 2)

    def pick(left: Any, right: Any, lanes: range) -> Any:
        order = ir.Constant(ir.VectorType(index, len(lanes)), list(lanes))
        return builder.shuffle_vector(left, right, order)

    parts, numbers = [], builder.inttoptr(rows, index.as_pointer())
    for i in range(WIDTH):
        row = builder.zext(builder.load(builder.gep(numbers, [index(i)])), step.type)
        parts.append(_load(builder, builder.add(table, builder.mul(row, step)), pair))
    while len(parts) > 2:
        both = range(2 * parts[0].type.count)
        parts = [pick(parts[i], parts[i + 1], both) for i in range(0, len(parts), 2)]
    columns = [pick(parts[0], parts[1], range(j, 2 * WIDTH, 2)) for j in (0, 1)]
    return cgutils.pack_array(builder, columns)


def _mask(builder: Any, left: Any, right: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


splat = _instruction(_L(_F), _splat)
load = _instruction(_L(_I), _load)
load_scalar = _instruction(_L(_I), lambda b, at: _splat(b, _load(b, at, ir.DoubleType())))
# load_pairs(table, step, rows) is two adjacent columns of the rows that eight uint32 at `rows` name.
load_pairs = _instruction(UniTuple(_L, 2)(_I, _I, _I), _pairs)
store = _instruction(types.void(_I, _L), _store)
prefetch = _instruction(types.void(_I), _prefetch)  # safe at any address
lane = _instruction(_F(_L, _I), lambda b, v, i: b.extract_element(v, i))
sqrt = _instruction(_L(_L), _llvm("llvm.sqrt.v8f64"))
magnitude = _instruction(_L(_L), _llvm("llvm.fabs.v8f64"))
fma = _instruction(_L(_L, _L, _L), _llvm("llvm.fmuladd.v8f64"))
# if_less(a, b, x, y) is x where a < b, and y elsewhere, NaN included.
if_less = _instruction(
    _L(_L, _L, _L, _L), lambda b, p, q, x, y: b.select(b.fcmp_ordered("<", p, q), x, y)
)
# Bit i of less(a, b) says whether a < b in lane i.
less = _instruction(_I(_L, _L), _mask)
count_bits = _instruction(_I(_I), lambda b, x: b.ctpop(x))
lowest_bit = _instruction(_I(_I), lambda b, x: b.cttz(x, ir.IntType(1)(0)))
float_bits = _instruction(_I(_F), lambda b, x: b.bitcast(x, ir.IntType(64)))
bits_float = _instruction(_F(_I), lambda b, x: b.bitcast(x, ir.DoubleType()))


def _operator(python: Any, opcode: str) -> None:
    apply = _instruction(_L(_L, _L), lambda builder, a, b: getattr(builder, opcode)(a, b))
    overload(python)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _L else None)


_operator(operator.add, "fadd")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul")
_operator(operator.truediv, "fdiv")


@inner
def address(array: Array) -> int:
    return np.int64(array.ctypes.data)  # type: ignore[return-value]


@inner
def copy(to: int, to_step: int, source: int, source_step: int, count: int) -> None:
    for i in range(count):
        store(to + i * to_step, load(source + i * source_step))


@inner
def look_ahead(at: int, step: int, count: int) -> None:
    """Start fetching later draws of `count` rows, where the rows are too many for the hardware."""
    for i in range(count):
        prefetch(at + i * step + 2 * V)


def widen(array: Array) -> Array:
    """`array` as kernels take it: writable, contiguous along at least WIDTH draws.

    Kernels start their last group WIDTH draws from the end, so any larger count works.
    """
    count = array.shape[-1]
    if count < WIDTH:
        return np.ascontiguousarray(array.take(_LANES, axis=-1, mode="wrap"), dtype=float)
    if array.strides[-1] != 8 or array.dtype != np.float64 or not array.flags.writeable:
        return np.array(array, dtype=float, order="C")
    return array
