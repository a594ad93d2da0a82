"""Vectors of LANES complex64 values for Numba kernels, in the order that NumPy stores them.

`+ - *` work lane by lane, and a plain number on the right stands for a vector full of it.
Positions count elements from the start of a C-contiguous complex64 array, and nothing checks them.

Numba's disk cache does not notice a change to this file: delete `__pycache__` after one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from phy.arrays import Complex
from phy.kernels import simd
from phy.kernels.emitter import INT32, Emitter, operation

LANES = 8

_PARTS = range(2 * LANES)
_FLOATS = ir.VectorType(ir.FloatType(), len(_PARTS))
_ZERO = ir.Constant(_FLOATS, None)
_FUSE = ("contract",)


class _Complexes(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _Complexes(f"Complexes({LANES})")
register_model(_Complexes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _vector(e: Emitter, index: int) -> Any:
    """Argument `index`, spread over the lanes if it is a number."""
    if e.kinds[index] == _VECTOR:
        return e.values[index]
    number, first = e.number(index, types.complex64), _ZERO
    for part in (0, 1):
        first = e.builder.insert_element(first, e.builder.extract_value(number, part), INT32(part))
    return e.shuffle(first, first, [part % 2 for part in _PARTS])


def _blend(e: Emitter, real: Any, imaginary: Any) -> Any:
    """The real parts of one vector with the imaginary parts of another."""
    return e.shuffle(real, imaginary, [part + part % 2 * len(_PARTS) for part in _PARTS])


def _crossed(e: Emitter, a: Any) -> Any:
    return e.shuffle(a, a, [part ^ 1 for part in _PARTS])


def _operator(*names: Any) -> Callable[[Callable[[Emitter, Any, Any], Any]], None]:
    def define(combine: Callable[[Emitter, Any, Any], Any]) -> None:
        def emit(*arguments: Any) -> Any:
            e = Emitter(*arguments)
            return combine(e, e.values[0], _vector(e, 1))

        for name in names:
            type_callable(name)(lambda context: lambda a, b: a if a == _VECTOR else None)
            lower_builtin(name, _Complexes, types.Any)(emit)

    return define


_operator(operator.add, operator.iadd)(lambda e, a, b: e.builder.fadd(a, b, flags=_FUSE))
_operator(operator.sub, operator.isub)(lambda e, a, b: e.builder.fsub(a, b, flags=_FUSE))


def _product(e: Emitter, a: Any, real: Any, imaginary: Any) -> Any:
    pairs = (a, real), (_crossed(e, a), imaginary)
    terms = [e.builder.fmul(*pair, flags=_FUSE) for pair in pairs]
    return _blend(e, e.builder.fsub(*terms, flags=_FUSE), e.builder.fadd(*terms, flags=_FUSE))


@_operator(operator.mul)
def _multiply(e: Emitter, a: Any, b: Any) -> Any:
    real, imaginary = (e.shuffle(b, b, [part & ~1 | which for part in _PARTS]) for which in (0, 1))
    if e.kinds[1] == _VECTOR or isinstance(e.kinds[1], types.Complex):
        return _product(e, a, real, imaginary)
    return e.builder.fmul(a, real, flags=_FUSE)


@operation(lambda a, real, imaginary: a)
def times_parts(e: Emitter) -> Any:
    """times_parts(a, (1 + j) b.real, (1 + j) b.imag): a * b, quicker for a table stored so."""
    return _product(e, *e.values)


@operation(lambda number: _VECTOR)
def full(e: Emitter) -> Any:
    """full(number): the same in every lane."""
    return _vector(e, 0)


def _signed(e: Emitter, a: Any, real: float, imaginary: float) -> Any:
    return e.builder.fmul(a, ir.Constant(_FLOATS, [real, imaginary] * LANES), flags=_FUSE)


@operation(lambda a: a)
def conj(e: Emitter) -> Any:
    return _signed(e, e.values[0], 1, -1)


@operation(lambda a: types.UniTuple(a, 2))
def quarter_turns(e: Emitter) -> Any:
    """quarter_turns(a): j a and -j a."""
    turns = [_signed(e, _crossed(e, e.values[0]), -sign, sign) for sign in (1, -1)]
    return e.context.make_tuple(e.builder, e.result, turns)


@operation(lambda a: a)
def squares(e: Emitter) -> Any:
    """squares(a): each part squared, so that the two parts add up to |a|^2."""
    return e.builder.fmul(e.values[0], e.values[0], flags=_FUSE)


def _totals(e: Emitter) -> list[Any]:
    sums = e.values[0]
    for apart in (8, 4, 2):
        sums = e.builder.fadd(sums, e.shuffle(sums, sums, [part ^ apart for part in _PARTS]))
    return [e.builder.extract_element(sums, INT32(part)) for part in (0, 1)]


@operation(lambda a: types.complex64)
def total(e: Emitter) -> Any:
    """total(a): the sum of the lanes."""
    number = e.context.make_complex(e.builder, types.complex64)
    number.real, number.imag = _totals(e)
    return number._getvalue()


@operation(lambda a: types.float32)
def energy(e: Emitter) -> Any:
    """energy(a sum of `squares`): all its parts added up."""
    return e.builder.fadd(*_totals(e))


def _holds_complex64(array: Any) -> bool:
    return bool(array.dtype == types.complex64 and array.layout == "C")


@operation(lambda array, position: _VECTOR if _holds_complex64(array) else None)
def load(e: Emitter) -> Any:
    """load(array, position)"""
    return e.builder.load(e.address(0, _FLOATS), align=1)


@operation(lambda array, position, vector: types.none if _holds_complex64(array) else None)
def store(e: Emitter) -> Any:
    """store(array, position, vector)"""
    e.builder.store(e.values[2], e.address(0, _FLOATS), align=1)
    return e.context.get_dummy_value()


def _move_first(e: Emitter, target: Any, source: Any) -> None:
    """Copies as many lanes as argument 2 counts."""
    whole = e.builder.icmp_signed(">=", e.number(2), ir.IntType(64)(LANES))
    with e.builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
        with all_lanes:
            e.builder.store(e.builder.load(source, align=1), target, align=1)
        with some_lanes:
            cgutils.raw_memcpy(e.builder, target, source, e.number(2), 8)


@operation(lambda array, position, count: _VECTOR if _holds_complex64(array) else None)
def load_first(e: Emitter) -> Any:
    """load_first(array, position, count): touches `count` >= 0 values at most. The rest are 0."""
    spare = cgutils.alloca_once_value(e.builder, _ZERO)
    _move_first(e, spare, e.address(0, _FLOATS))
    return e.builder.load(spare)


@operation(lambda array, position, count, vector: types.none if _holds_complex64(array) else None)
def store_first(e: Emitter) -> Any:
    """store_first(array, position, count, vector): touches `count` >= 0 values at most."""
    _move_first(e, e.address(0, _FLOATS), cgutils.alloca_once_value(e.builder, e.values[3]))
    return e.context.get_dummy_value()


def _exchanged(e: Emitter, a: Any, b: Any, run: int) -> list[Any]:
    width = 2 * run
    first = [part - width + len(_PARTS) if part & width else part for part in _PARTS]
    return [e.shuffle(a, b, [part + shift for part in first]) for shift in (0, width)]


def _exchange(run: int) -> Any:
    def emit(e: Emitter) -> Any:
        return e.context.make_tuple(
            e.builder, e.result, _exchanged(e, e.values[0], e.values[1], run)
        )

    return operation(lambda a, b: types.UniTuple(a, 2))(emit)


exchange_1, exchange_2, exchange_4 = map(_exchange, (1, 2, 4))
"""exchange_n(a, b): a's odd runs of n lanes change places with b's even ones.

With n = 1, (a0 a1 a2 a3) and (b0 b1 b2 b3) become (a0 b0 a2 b2) and (a1 b1 a3 b3).
"""


@operation(lambda tile: types.none if _holds_complex64(tile) else None)
def transpose(e: Emitter) -> Any:
    """transpose(tile): its first LANES vectors, as a square matrix, in place."""
    places = [e.builder.gep(e.data(0, _FLOATS), [INT32(row)]) for row in range(LANES)]
    rows = [e.builder.load(place, align=1) for place in places]
    for run in (1, 2, 4):
        for row in (row for row in range(LANES) if not row & run):
            rows[row], rows[row + run] = _exchanged(e, rows[row], rows[row + run], run)
    for row, place in zip(rows, places, strict=True):
        e.builder.store(row, place, align=1)
    return e.context.get_dummy_value()


@simd.inline
def geometric(series: Complex, count: int, first: complex, ratio: complex) -> None:
    """series[n] = first * ratio^n, for n up to `count` rounded up to whole vectors."""
    leap = 1 + 0j
    for index in range(LANES):
        series[index], leap = leap, leap * ratio
    values = load(series, 0) * first
    for index in range(0, count, LANES):
        store(series, index, values)
        values = values * leap
