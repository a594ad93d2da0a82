"""The resampler's inner loop, compiled. Only a capture that is resampled imports it."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

LANES = 16
"""Floats in one vector. LLVM splits it on a processor with narrower registers."""


def aligned(table: NDArray[np.float64]) -> NDArray[np.float32]:
    """A copy that starts on a whole vector, so that no load straddles two cache lines."""
    room = np.empty(table.size + LANES, np.float32)
    copy = room[-room.ctypes.data // 4 % LANES :][: table.size].reshape(table.shape)
    copy[:] = table
    return copy


@intrinsic  # type: ignore[untyped-decorator]
def _filter(_: Any, parts: Any, at: Any, table: Any, row: Any, width: Any, share: Any) -> Any:
    """The sums of the even and the odd terms of parts[at:] * (table[row:] + share * its slopes).

    Left to itself LLVM vectorises a sum this short poorly, so the vectors are spelt out.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts, at, table, row, width, share = values
        floats, fast = ir.VectorType(ir.FloatType(), LANES), ("contract",)

        def load(number: int, array: Any, index: Any) -> Any:
            data = context.make_array(signature.args[number])(context, builder, array).data
            pointer = builder.bitcast(builder.gep(data, [index]), floats.as_pointer())
            return builder.load(pointer, align=4)

        def pick(vector: Any, lanes: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
            return builder.shuffle_vector(vector, vector, mask)

        zero, first, second = floats([0.0] * LANES), ir.IntType(32)(0), ir.IntType(32)(1)
        shares = pick(builder.insert_element(zero, share, first), [0] * LANES)
        total = numba.core.cgutils.alloca_once_value(builder, zero)
        steps = at.type(0), width, at.type(LANES)
        with numba.core.cgutils.for_range_slice(builder, *steps) as (index, _):
            place = builder.add(row, index)
            change = builder.fmul(shares, load(2, table, builder.add(place, width)), flags=fast)
            weights = builder.fadd(load(2, table, place), change, flags=fast)
            terms = builder.fmul(weights, load(0, parts, builder.add(at, index)), flags=fast)
            builder.store(builder.fadd(builder.load(total), terms, flags=fast), total)
        sums = builder.load(total)
        while (half := sums.type.count // 2) > 1:
            lanes = list(range(2 * half))
            sums = builder.fadd(pick(sums, lanes[:half]), pick(sums, lanes[half:]))
        pair = [builder.extract_element(sums, lane) for lane in (first, second)]
        return context.make_tuple(builder, signature.return_type, pair)

    pair = numba.types.UniTuple(numba.float32, 2)
    return pair(parts, numba.intp, table, numba.intp, numba.intp, numba.float32), generate


def _interpolate(
    parts: NDArray[np.float32],
    table: NDArray[np.float32],
    time: float,
    ratio: float,
    out: NDArray[np.float32],
) -> None:
    """Filter at `time`, `time + ratio` and so on. `parts` and `out` hold I and Q in turn.

    table: (phases, 2, width), the weights and their change to the next phase. The caller sees to
    it that `parts` reaches `width` floats past the last time.
    """
    phases, _, width = table.shape
    # Time has 32 bits of fraction. Conversions from floats would take as long as the filter.
    now, step, fraction = int(time * 2**32), round(ratio * 2**32), 2**32 - 1
    for index in range(len(out) // 2):
        place = (now & fraction) * phases
        share = np.float32(place & fraction) * np.float32(2.0**-32)
        out[2 * index], out[2 * index + 1] = _filter(
            parts, 2 * (now >> 32), table, 2 * width * (place >> 32), width, share
        )
        now += step


try:
    interpolate = numba.njit(nogil=True, cache=True)(_interpolate)
except RuntimeError:  # No folder can take the cache.
    interpolate = numba.njit(nogil=True)(_interpolate)
