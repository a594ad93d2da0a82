"""Explicit vectors for Numba kernels.

A vector is 64 bytes of integers or 32 floats. Only LLVM's portable operations are used, so it
becomes one AVX-512 register, two of AVX2, or whatever else the CPU has.

`+ - * / ^ & >>` and `< >` work lane by lane, signed or not as the array that was loaded, and a
plain number on the right stands for a vector full of it. A comparison gives a mask. Positions
count elements from the start of a C-contiguous array, and nothing checks them.

Numba's disk cache does not notice a change to this file: delete `__pycache__` after one.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import register_jitable
from numpy.typing import NDArray

from phy.kernels.emitter import BYTES as BYTES
from phy.kernels.emitter import FLOATS as FLOATS
from phy.kernels.emitter import INT32, Emitter, Vector, operation

MOST_REGISTERS = 19
_WAYS = (1, 2, 4, 6, 8)


def inline(function: Callable[..., Any]) -> Any:
    """Marks a helper that kernels call. It may take and return vectors, but cannot make arrays.

    That spares it counting references to its arguments, which would cost more than most helpers.
    """
    return register_jitable(forceinline=True, error_model="numpy", _nrt=False)(function)


def dense(array: Any, dtype: type[np.generic]) -> NDArray[Any]:
    """`array` as kernels want it. Any other layout, read-only too, would compile them again."""
    result = np.ascontiguousarray(array, dtype)
    return result if result.flags.writeable else result.copy()


@register_jitable  # type: ignore[untyped-decorator]
def aligned(count: int, dtype: Any) -> Any:
    """Scratch space that starts on a cache line, with room for a vector past its end."""
    raw = np.empty(count + 2 * BYTES, dtype)
    return raw[-np.int64(raw.ctypes.data) % BYTES // raw.itemsize :]


def _same(a: Any, b: Any) -> Any:
    return a if isinstance(a, Vector) else None


def _mask(a: Any, b: Any) -> Any:
    return Vector(types.boolean, a.lanes) if isinstance(a, Vector) else None


def _arithmetic(name: Any, on_integers: str, on_floats: str = "") -> None:
    @operation(_same, name)
    def emit(e: Emitter) -> Any:
        if e.result.real:
            return getattr(e.builder, on_floats)(*e.pair(), flags=("contract",))
        return getattr(e.builder, on_integers)(*e.pair())


_arithmetic(operator.add, "add", "fadd")
_arithmetic(operator.sub, "sub", "fsub")
_arithmetic(operator.mul, "mul", "fmul")
_arithmetic(operator.truediv, "", "fdiv")
_arithmetic(operator.xor, "xor")
_arithmetic(operator.and_, "and_")
_arithmetic(operator.rshift, "lshr")
operation(_mask, operator.lt)(lambda e: e.compare("<"))
operation(_mask, operator.gt)(lambda e: e.compare(">"))
operation(_mask, operator.eq)(lambda e: e.compare("=="))


@operation(lambda dtype: types.CPointer(dtype.instance_type))
def registers(e: Emitter) -> Any:
    """registers(dtype): room to `store` and `load` MOST_REGISTERS vectors, on the stack.

    Once loops are unrolled and every position is a constant, LLVM keeps them in registers.
    """
    kind = Vector(e.result.dtype)
    with e.builder.goto_entry_block():
        room = e.builder.alloca(ir.ArrayType(kind.llvm, MOST_REGISTERS))
    return e.builder.bitcast(room, kind.llvm.element.as_pointer())


@operation(lambda array, position: Vector(array.dtype))
def load(e: Emitter) -> Any:
    """load(array, position)"""
    return e.builder.load(e.address(0, e.result.llvm), align=1)


@operation(lambda array, position, vector: types.none)
def store(e: Emitter) -> Any:
    """store(array, position, vector)"""
    e.builder.store(e.values[2], e.address(0, e.kinds[2].llvm), align=1)
    return e.context.get_dummy_value()


@operation(lambda array, position: types.none)
def prefetch(e: Emitter) -> Any:
    """prefetch(array, position): hints that this cache line is needed soon. Any place is safe."""
    address = e.address(0, ir.IntType(8))
    shape = ir.FunctionType(ir.VoidType(), [address.type, INT32, INT32, INT32])
    hint = cgutils.get_or_insert_function(e.builder.module, shape, "llvm.prefetch.p0")
    e.builder.call(hint, [address, INT32(0), INT32(3), INT32(1)])
    return e.context.get_dummy_value()


@operation(lambda target, to, source, start, count: types.none)
def copy(e: Emitter) -> Any:
    """copy(target, position, source, position, count): quicker than a slice. They may overlap."""
    byte, size = ir.IntType(8), e.context.get_abi_sizeof(e.context.get_data_type(e.kinds[0].dtype))
    cgutils.raw_memmove(e.builder, e.address(0, byte), e.address(2, byte), e.number(4), size)
    return e.context.get_dummy_value()


@operation(lambda number: Vector(number))
def full(e: Emitter) -> Any:
    """full(number): a vector of the number's type."""
    return e.vector(0, e.result)


@operation(lambda: Vector(types.uint64, FLOATS))
def lane_numbers(e: Emitter) -> Any:
    """lane_numbers(): 0, 1, 2, ... as uint64, one for each lane of a vector of floats."""
    return ir.Constant(e.result.llvm, list(range(FLOATS)))


@operation(lambda mask, a, b: a)
def where(e: Emitter) -> Any:
    """where(mask, vector, other)"""
    return e.builder.select(e.values[0], e.values[1], e.vector(2, e.result))


@operation(_same)
def minimum(e: Emitter) -> Any:
    """minimum(a, b); b where a is NaN."""
    return e.builder.select(e.compare("<"), *e.pair())


@operation(_same)
def maximum(e: Emitter) -> Any:
    """maximum(a, b); b where a is NaN."""
    return e.builder.select(e.compare(">"), *e.pair())


@operation(_same)
def add_saturating(e: Emitter) -> Any:
    return e.call("sadd.sat" if e.result.dtype.signed else "uadd.sat", *e.pair())


@operation(_same)
def subtract_saturating(e: Emitter) -> Any:
    return e.call("ssub.sat" if e.result.dtype.signed else "usub.sat", *e.pair())


@operation(lambda a: a)
def sqrt(e: Emitter) -> Any:
    return e.call("sqrt", e.values[0])


@operation(lambda a: Vector(types.uint8))
def magnitude(e: Emitter) -> Any:
    """magnitude(int8 vector): unsigned, so that -128 has one."""
    return e.call("abs", e.values[0], ir.IntType(1)(0))


@operation(lambda a, dtype: Vector(dtype.instance_type, a.lanes))
def bitcast(e: Emitter) -> Any:
    """bitcast(vector, dtype): the same bits as another type of the same width."""
    return e.builder.bitcast(e.values[0], e.result.llvm)


@operation(lambda a, dtype: Vector(dtype.instance_type, a.lanes))
def convert(e: Emitter) -> Any:
    """convert(vector, dtype): int32 to floats, or floats in range towards zero."""
    if e.result.real:
        return e.builder.sitofp(e.values[0], e.result.llvm)
    whole = e.builder.fptosi(e.values[0], ir.VectorType(INT32, e.result.lanes))
    return e.builder.trunc(whole, e.result.llvm)


@operation(lambda words: types.UniTuple(Vector(types.int32, words.lanes), 2))
def halves(e: Emitter) -> Any:
    """halves(64-bit vector): the low 32 bits of each lane, and the high."""
    lanes = e.kinds[0].lanes
    both = e.builder.bitcast(e.values[0], ir.VectorType(INT32, 2 * lanes))
    parts = [e.shuffle(both, both, list(range(first, 2 * lanes, 2))) for first in (0, 1)]
    return e.context.make_tuple(e.builder, e.result, parts)


@operation(lambda mask: types.uint64)
def pack(e: Emitter) -> Any:
    """pack(mask): an integer with lane i in bit i."""
    bits = e.builder.bitcast(e.values[0], ir.IntType(e.kinds[0].lanes))
    return e.builder.zext(bits, ir.IntType(64))


@operation(lambda bits, like: Vector(types.boolean, like.lanes))
def unpack(e: Emitter) -> Any:
    """unpack(integer, vector): a mask for that vector with bit i in lane i."""
    bits = e.builder.trunc(e.number(0, types.uint64), ir.IntType(e.result.lanes))
    return e.builder.bitcast(bits, e.result.llvm)


@operation(lambda words, bit: types.uint64)
def bits_from(e: Emitter) -> Any:
    """bits_from(array, bit): at least 57 packed bits from that one on, the first lowest."""
    word, bit = ir.IntType(64), e.number(1)
    byte = e.builder.gep(e.data(0, ir.IntType(8)), [e.builder.lshr(bit, word(3))])
    loaded = e.builder.load(e.builder.bitcast(byte, word.as_pointer()), align=1)
    return e.builder.lshr(loaded, e.builder.and_(bit, word(7)))


@operation(lambda word: types.int64)
def ones(e: Emitter) -> Any:
    """ones(uint64): how many of its bits are set."""
    return e.builder.ctpop(e.number(0, types.uint64))


@operation(lambda a, b: types.UniTuple(a, 2))
def interleave(e: Emitter) -> Any:
    """interleave(a, b): a0 b0 a1 b1 ..., as two vectors."""
    return e.context.make_tuple(e.builder, e.result, e.interleave(list(e.values)))


@operation(lambda a, b: types.UniTuple(a, 2))
def deinterleave(e: Emitter) -> Any:
    """deinterleave(a, b): the even lanes of both, and the odd."""
    return e.context.make_tuple(e.builder, e.result, e.deinterleave(list(e.values)))


def _transpose(e: Emitter, towards_rows: bool) -> Any:
    kind, int64 = Vector(e.kinds[0].dtype), ir.IntType(64)
    starts = e.data(4, int64)
    for ways in e.cases(e.number(5), _WAYS):
        woven = [e.address(0, kind.llvm, int64(way * kind.lanes)) for way in range(ways)]
        offsets = [e.builder.load(e.builder.gep(starts, [int64(way)])) for way in range(ways)]
        rows = [e.address(2, kind.llvm, offset) for offset in offsets]
        sources, targets = (woven, rows) if towards_rows else (rows, woven)
        shuffle = e.deinterleave if towards_rows else e.interleave
        vectors = shuffle([e.builder.load(source, align=1) for source in sources])
        for vector, target in zip(vectors, targets, strict=True):
            e.builder.store(vector, target, align=1)
    return e.context.get_dummy_value()


@operation(lambda woven, at, rows, column, starts, ways: types.none)
def interleave_rows(e: Emitter) -> Any:
    """interleave_rows(woven, at, rows, column, starts, ways), for 1, 2, 4, 6 or 8 ways.

    Sets woven[at + ways * lane + way] = rows[starts[way] + column + lane]. starts: int64.
    """
    return _transpose(e, towards_rows=False)


@operation(lambda woven, at, rows, column, starts, ways: types.none)
def deinterleave_rows(e: Emitter) -> Any:
    """The inverse of `interleave_rows`, with the same arguments."""
    return _transpose(e, towards_rows=True)


@inline
def load_first(array: Any, position: int, count: int) -> Any:
    """`load` of floats that touches only `count` of them. Lanes beyond those are 0."""
    if count >= FLOATS:
        return load(array, position)
    spare = registers(np.float32)
    store(spare, 0, full(np.float32(0)))
    copy(spare, 0, array, position, max(count, 0))
    return load(spare, 0)


@inline
def store_first(array: Any, position: int, count: int, vector: Any) -> None:
    """`store` of floats that touches only `count` of them."""
    if count >= FLOATS:
        store(array, position, vector)
    elif count > 0:
        spare = registers(np.float32)
        store(spare, 0, vector)
        copy(array, position, spare, 0, count)


@inline
def clip(values: Any, limit: Any) -> Any:
    """Floats held within +-limit, and 0 for NaN."""
    return where(values == values, minimum(maximum(values, -limit), limit), 0)
