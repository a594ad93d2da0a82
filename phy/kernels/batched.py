"""Small matrices on many subcarriers at once, for Numba kernels.

LAPACK spends far longer on a call than on a 3 x 3 matrix. Here a `Batch` is one real or complex
double for each of LANES subcarriers, so a kernel written as scalar algebra runs in vectors.
`+ - * /` work between batches and with plain numbers, and arrays of batches index as usual.

Numba's disk cache does not notice a change to this file: delete `__pycache__` after one.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_jitable, register_model, type_callable

from phy.kernels import simd
from phy.kernels.emitter import INT32, Emitter, operation

LANES = 8

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_ZERO = ir.Constant(_DOUBLES, None)
_FUSE = ("contract", "reassoc", "nsz")


class Batch(types.Type):  # type: ignore[misc]
    def __init__(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        super().__init__(f"Batch({'complex' if is_complex else 'real'}, {LANES})")


register_model(Batch)(
    lambda manager, kind: models.PrimitiveModel(
        manager, kind, ir.ArrayType(_DOUBLES, 1 + kind.is_complex)
    )
)


def _is_complex(kind: Any) -> bool:
    return isinstance(kind, types.Complex) or (isinstance(kind, Batch) and kind.is_complex)


def _parts(e: Emitter, index: int) -> list[Any]:
    """The real part of an argument, and its imaginary part if it has one, as vectors."""
    kind, value = e.kinds[index], e.values[index]
    if isinstance(kind, Batch) or _is_complex(kind):
        parts = [e.builder.extract_value(value, part) for part in range(1 + _is_complex(kind))]
    else:
        parts = [e.number(index, types.float64)]
    if isinstance(kind, Batch):
        return parts
    firsts = (e.builder.insert_element(_ZERO, part, INT32(0)) for part in parts)
    return [e.shuffle(first, first, [0] * LANES) for first in firsts]


def _batch(e: Emitter, *parts: Any) -> Any:
    return cgutils.pack_array(e.builder, parts)


def _operator(*names: Any) -> Callable[[Callable[[Any, list[Any], list[Any]], list[Any]]], None]:
    def result(a: Any, b: Any) -> Any:
        if isinstance(a, Batch) or isinstance(b, Batch):
            return Batch(_is_complex(a) or _is_complex(b))
        return None

    def define(combine: Callable[[Any, list[Any], list[Any]], list[Any]]) -> None:
        def emit(*arguments: Any) -> Any:
            e = Emitter(*arguments)
            return _batch(e, *combine(e.builder, _parts(e, 0), _parts(e, 1)))

        for name in names:
            type_callable(name)(lambda context: result)
            for kinds in ((Batch, Batch), (Batch, types.Number), (types.Number, Batch)):
                lower_builtin(name, *kinds)(emit)

    return define


@_operator(operator.add, operator.iadd)
def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    sums = [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)]
    return sums + a[len(b) :] + b[len(a) :]


@_operator(operator.sub, operator.isub)
def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    differences = [builder.fsub(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)]
    return differences + a[len(b) :] + [builder.fneg(y) for y in b[len(a) :]]


@_operator(operator.mul, operator.imul)
def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [builder.fsub(*terms[::3], flags=_FUSE), builder.fadd(*terms[1:3], flags=_FUSE)]


@_operator(operator.truediv)
def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b  # Only by a real.
    return [builder.fdiv(x, divisor) for x in a]


@operation(lambda number: Batch(_is_complex(number)))
def full(e: Emitter) -> Any:
    """full(number): the same on every subcarrier."""
    return _batch(e, *_parts(e, 0))


@operation(lambda a: a)
def conj(e: Emitter) -> Any:
    first, *rest = _parts(e, 0)
    return _batch(e, first, *map(e.builder.fneg, rest))


@operation(lambda a: Batch(False))
def real(e: Emitter) -> Any:
    return _batch(e, _parts(e, 0)[0])


@operation(lambda a: Batch(False))
def sqrt(e: Emitter) -> Any:
    shape = ir.FunctionType(_DOUBLES, [_DOUBLES])
    root = cgutils.get_or_insert_function(e.builder.module, shape, f"llvm.sqrt.v{LANES}f64")
    return _batch(e, e.builder.call(root, _parts(e, 0)))


def _first_where(e: Emitter, relation: str, against_zero: bool = False) -> Any:
    (a,), (b,) = _parts(e, 0), _parts(e, 1)
    holds = e.builder.fcmp_ordered(relation, a, _ZERO if against_zero else b)
    return _batch(e, e.builder.select(holds, a, b))


@operation(lambda a, b: Batch(False))
def minimum(e: Emitter) -> Any:
    """minimum(a, b), of reals; b where a is NaN."""
    return _first_where(e, "<")


@operation(lambda a, b: Batch(False))
def maximum(e: Emitter) -> Any:
    """maximum(a, b), of reals; b where a is NaN."""
    return _first_where(e, ">")


@operation(lambda a, b: Batch(False))
def nonzero(e: Emitter) -> Any:
    """nonzero(a, b), of reals: a, but b where a is 0."""
    return _first_where(e, "!=", against_zero=True)


@operation(lambda a, index: types.float64)
def lane(e: Emitter) -> Any:
    """lane(real batch, index): its value on one subcarrier."""
    return e.builder.extract_element(_parts(e, 0)[0], e.number(1))


def _pointers(e: Emitter) -> list[Any]:
    """To each lane's parts, for the arguments (array, first subcarrier, other indices)."""
    builder, kind = e.builder, e.kinds[0]
    array = e.context.make_array(kind)(e.context, builder, e.values[0])
    rest = e.context.cast(
        builder, e.values[2], e.kinds[2], types.UniTuple(types.intp, kind.ndim - 1)
    )
    count, pointers = builder.extract_value(array.shape, 0), []
    row = builder.urem(e.number(1), count)
    for _ in range(LANES):
        index = [row, *cgutils.unpack_tuple(builder, rest)]
        item = cgutils.get_item_pointer(e.context, builder, kind, array, index)
        item = builder.bitcast(item, ir.DoubleType().as_pointer())
        pointers.append([builder.gep(item, [INT32(i)]) for i in range(1 + _is_complex(kind.dtype))])
        row = builder.add(row, row.type(1))
        row = builder.select(builder.icmp_signed("<", row, count), row, row.type(0))
    return pointers


def _of_doubles(array: Any) -> bool:
    return array.dtype in (types.float64, types.complex128)


@operation(lambda array, first, at: Batch(_is_complex(array.dtype)) if _of_doubles(array) else None)
def gather(e: Emitter) -> Any:
    """gather(array, first, (i, ...)): array[first : first + LANES, i, ...].

    Past the last subcarrier it starts again, so an axis of length 1 broadcasts.
    """
    parts = [_ZERO] * (1 + e.result.is_complex)
    for step, pointers in enumerate(_pointers(e)):
        for part, pointer in enumerate(pointers):
            parts[part] = e.builder.insert_element(
                parts[part], e.builder.load(pointer), INT32(step)
            )
    return _batch(e, *parts)


@operation(lambda array, first, at, batch: types.none if _of_doubles(array) else None)
def scatter(e: Emitter) -> Any:
    """scatter(array, first, (i, ...), batch): the inverse of `gather`."""
    for step, pointers in enumerate(_pointers(e)):
        for part, pointer in zip(_parts(e, 3), pointers, strict=True):
            e.builder.store(e.builder.extract_element(part, INT32(step)), pointer)
    return e.context.get_dummy_value()


@operation(lambda doubles, shape, batch: types.Array(batch, len(shape), "C", aligned=False))
def _view(e: Emitter) -> Any:
    source = e.context.make_array(e.kinds[0])(e.context, e.builder, e.values[0])
    view = e.context.make_array(e.result)(e.context, e.builder)
    shape = e.context.cast(
        e.builder, e.values[1], e.kinds[1], types.UniTuple(types.intp, e.result.ndim)
    )
    sizes = cgutils.unpack_tuple(e.builder, shape)
    strides = [sizes[0].type(8 * LANES * (1 + e.result.dtype.is_complex))]
    for size in sizes[:0:-1]:
        strides.insert(0, e.builder.mul(strides[0], size))
    data = e.builder.bitcast(source.data, view.data.type)
    e.context.populate_array(
        view, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=source.meminfo
    )
    e.context.nrt.incref(e.builder, e.kinds[0], e.values[0])
    return view._getvalue()


@register_jitable  # type: ignore[untyped-decorator]
def empty(shape: tuple[int, ...], like: complex) -> Any:
    """An array of batches, which are complex if the number `like` is."""
    count = LANES * (2 if isinstance(like, complex) else 1)
    for size in shape:
        count *= size
    return _view(simd.aligned(count, np.float64), shape, full(like))


@simd.inline
def power(a: Any) -> Any:
    """|a|^2"""
    return real(a * conj(a))


@simd.inline
def total(a: Any) -> float:
    """The sum of a real batch over its subcarriers."""
    result = 0.0
    for index in range(LANES):
        result += lane(a, index)
    return result


@simd.inline
def cholesky(matrix: Any, ridge: Any, scales: Any) -> None:
    """Factors matrix + ridge I = C C^H in place, reading and writing the lower triangle.

    The diagonal of C goes to `scales`, inverted. No pivot falls below the ridge, which must be
    positive, so rounding cannot make a singular matrix give NaNs.
    """
    for row in range(len(matrix)):
        pivot = real(matrix[row, row]) + ridge
        for column in range(row):
            entry = matrix[row, column]
            for k in range(column):
                entry -= matrix[row, k] * conj(matrix[column, k])
            entry *= scales[column]
            matrix[row, column] = entry
            pivot -= power(entry)
        scales[row] = 1.0 / sqrt(maximum(pivot, ridge))


@simd.inline
def forward(factor: Any, scales: Any, vectors: Any, which: int, start: int = 0) -> None:
    """Replaces b = vectors[which] by C^-1 b. The entries before `start` count as zeros."""
    for row in range(start, len(factor)):
        entry = vectors[which, row]
        for k in range(start, row):
            entry -= factor[row, k] * vectors[which, k]
        vectors[which, row] = entry * scales[row]


@simd.inline
def backward(factor: Any, scales: Any, vectors: Any, which: int) -> None:
    """Replaces b = vectors[which] by C^-H b."""
    for row in range(len(factor) - 1, -1, -1):
        entry = vectors[which, row] * scales[row]
        vectors[which, row] = entry
        for k in range(row):
            vectors[which, k] -= conj(factor[row, k]) * entry
