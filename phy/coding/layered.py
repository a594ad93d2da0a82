"""The layered LDPC decoder, on 8-bit LLRs, 64 checks at a time.

A column's beliefs are stored in the rotation of the row that last wrote them, followed by a
copy of their first 64. The next row's cyclic shift is then one unaligned load, for any lifting
size. A row writes to another slot than it reads, because its later checks still need the old one.
"""

from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from phy.arrays import Bits, Index, Real
from phy.coding import matching, nr
from phy.kernels import simd
from phy.kernels.jit import kernel

STEPS_PER_LLR = 4
MESSAGE_LIMIT = 40
"""In steps. Less raises the error floor; more lets two checks overturn a saturated belief."""
CORE_LIMIT = 64
"""For the channel's word on a bit that several rows check, so that two of them can outvote it."""
KNEE = 10
"""log(1 + exp(-x)) is taken as max(KNEE - x, 0) / 4, in steps."""

_SLOTS = 3


class LayerSchedule(NamedTuple):
    """Where each edge finds and leaves its column, as positions in the array of beliefs."""

    size: int
    info_columns: int
    starts: Index
    """(rows + 1,) the first edge of each row."""
    reads: Index
    """(vectors, edges) during an iteration."""
    writes: Index
    """(edges,)"""
    checks: Index
    """(vectors, edges) between iterations."""
    homes: Index
    """(columns, 2) each column's position and rotation between iterations."""


def layer_order(rows: list[nr.Row]) -> list[nr.Row]:
    """Rows with fewer punctured bits, then fewer bits, have most to say early on."""
    return sorted(rows, key=lambda row: (sum(c < nr.PUNCTURED_COLUMNS for c, _ in row), len(row)))


@lru_cache(maxsize=512)
def schedule(lifting: nr.Lifting, count: int) -> LayerSchedule:
    """The schedule for the first `count` rows."""
    rows, size = layer_order(lifting.rows(count)), lifting.size
    edges = [edge for row in rows for edge in row]
    columns = lifting.info_columns + count
    lanes = np.arange(0, size, simd.BYTES)[:, None]
    stride = (len(lanes) + 1) * simd.BYTES
    rotations = dict(edges)
    homes = [(column * stride, rotations.get(column, 0)) for column in range(columns)]

    places, left = list(homes), Counter(column for column, _ in edges)
    reads, writes = [], []
    for column, shift in edges:
        reads.append(places[column])
        left[column] -= 1
        # Slots alternate so as to end at home. An odd number of writes starts in a third.
        slot = left[column] % 2
        if left[column] and not slot and places[column][0] == homes[column][0]:
            slot = 2
        writes.append((slot * columns + column) * stride)
        places[column] = writes[-1], shift

    def positions(sources: list[tuple[int, int]]) -> Index:
        start, rotation = np.array(sources).T
        shifts = np.array([shift for _, shift in edges])
        return simd.dense(start + (shifts - rotation + lanes) % size, np.uint32)

    return LayerSchedule(
        size,
        lifting.info_columns,
        np.cumsum([0, *map(len, rows)]).astype(np.uint32),
        positions(reads),
        np.array(writes, np.uint32),
        positions([homes[column] for column, _ in edges]),
        np.array(homes, np.uint32),
    )


@simd.inline
def _in_order(a: Any, b: Any) -> Any:
    low = simd.minimum(a, b)
    return low, a ^ b ^ low  # AVX-512 has one port for a maximum and two for this.


@simd.inline
def _box_plus(low: Any, high: Any) -> Any:
    """The magnitude of the LLR of the sum of two bits, from the lesser of theirs and the other."""
    knee = simd.full(np.uint8(KNEE))
    near = simd.subtract_saturating(knee, high - low)
    weak = simd.subtract_saturating(knee, simd.add_saturating(high, low))
    return low - ((near - weak + 3) >> 2)


@simd.inline
def _update_row(
    degree: int, first: int, beliefs: Any, messages: Any, size: int, reads: Index, writes: Index
) -> None:
    """The sum-product rule over each check's three weakest bits. Its edges start at `first`."""
    zero, inputs = simd.full(np.int8(0)), simd.registers(np.int8)
    for vector in range(len(reads)):
        message = (first * len(reads) + vector * degree) * simd.BYTES
        least = second = third = simd.full(np.uint8(255))
        parity = zero
        for edge in range(degree):
            belief = simd.load(beliefs, reads[vector, np.uint64(first + edge)])
            last_reply = simd.load(messages, message + edge * simd.BYTES)
            value = simd.subtract_saturating(belief, last_reply)
            simd.store(inputs, edge * simd.BYTES, value)
            parity = parity ^ value
            least, strength = _in_order(least, simd.magnitude(value))
            second, strength = _in_order(second, strength)
            third = simd.minimum(third, strength)

        others = _box_plus(second, third)
        to_weakest = simd.bitcast(simd.minimum(others, MESSAGE_LIMIT), np.int8)
        low, high = _in_order(least, others)
        to_rest = simd.bitcast(simd.minimum(_box_plus(low, high), MESSAGE_LIMIT), np.int8)
        to_weakest = simd.where(parity < 0, zero - to_weakest, to_weakest)
        to_rest = simd.where(parity < 0, zero - to_rest, to_rest)
        for edge in range(degree):
            value = simd.load(inputs, edge * simd.BYTES)
            reply = simd.where(simd.magnitude(value) == least, to_weakest, to_rest)
            belief = simd.add_saturating(value, simd.where(value < 0, zero - reply, reply))
            # Remember only what was really added, or a saturated belief would drain away.
            simd.store(messages, message + edge * simd.BYTES, belief - value)
            simd.store(beliefs, writes[np.uint64(first + edge)] + vector * simd.BYTES, belief)
    for edge in range(degree):
        start = writes[np.uint64(first + edge)]
        simd.store(beliefs, start + size, simd.load(beliefs, start))


@kernel
def _iterate(
    beliefs: Any, messages: Any, size: int, starts: Index, reads: Index, writes: Index
) -> None:
    """Updates every row once. Given a constant degree, a row's inputs stay in registers."""
    for row in range(len(starts) - 1):
        first = np.int64(starts[row])
        degree = starts[row + 1] - first
        if degree == 3:
            _update_row(3, first, beliefs, messages, size, reads, writes)
        elif degree == 4:
            _update_row(4, first, beliefs, messages, size, reads, writes)
        elif degree == 5:
            _update_row(5, first, beliefs, messages, size, reads, writes)
        elif degree == 6:
            _update_row(6, first, beliefs, messages, size, reads, writes)
        elif degree == 7:
            _update_row(7, first, beliefs, messages, size, reads, writes)
        elif degree == 8:
            _update_row(8, first, beliefs, messages, size, reads, writes)
        elif degree == 9:
            _update_row(9, first, beliefs, messages, size, reads, writes)
        elif degree == 10:
            _update_row(10, first, beliefs, messages, size, reads, writes)
        elif degree == 19:
            _update_row(19, first, beliefs, messages, size, reads, writes)
        else:
            _update_row(degree, first, beliefs, messages, size, reads, writes)


@simd.inline
def _satisfied(beliefs: Any, size: int, starts: Index, checks: Index) -> bool:
    lanes = ~np.uint64(0) >> np.uint64(max(simd.BYTES - size, 0))
    for row in range(len(starts) - 1):
        for vector in range(len(checks)):
            parity = simd.full(np.int8(0))
            for edge in range(starts[row], starts[row + 1]):
                parity = parity ^ simd.load(beliefs, checks[vector, edge])
            if simd.pack(parity < 0) & lanes:
                return False
    return True


@simd.inline
def _quantise(llr: Real, start: int, count: int, steps: Any) -> None:
    for i in range(0, count, simd.FLOATS):
        value = simd.load_first(llr, start + i, count - i)
        value = simd.clip(value * STEPS_PER_LLR, CORE_LIMIT)
        # Conversion rounds towards zero, so round while the value is positive.
        simd.store(steps, i, simd.convert(value + 128.5, np.int8) ^ -128)


@simd.inline
def _start_column(channel: Any, start: int, size: int, limit: int, twice: Any) -> None:
    """Two copies of a column in a row, within +-limit: any rotation of it is then one run."""
    for copy in range(2):
        for lane in range(0, size, simd.BYTES):
            value = simd.maximum(simd.minimum(simd.load(channel, start + lane), limit), -limit)
            simd.store(twice, copy * size + lane, value)


@kernel
def decode(
    llr: Real,
    order: Index,
    runs: Index,
    size: int,
    info_columns: int,
    starts: Index,
    reads: Index,
    writes: Index,
    checks: Index,
    homes: Index,
    iterations: int,
    stop_early: bool,
    bits: Bits,
) -> None:
    """Decodes llr (blocks, coded_bits) into bits (blocks, info_bits), by a `LayerSchedule`."""
    length, columns, sent = bits.shape[1], len(homes), len(order)
    fillers = info_columns * size - length
    soft = simd.aligned(0 if len(runs) else columns * size, np.float32)
    steps = simd.aligned(sent, np.int8)
    channel = simd.aligned(columns * size, np.int8)
    beliefs = simd.aligned(_SLOTS * columns * (len(reads) + 1) * simd.BYTES, np.int8)
    messages = simd.aligned(reads.size * simd.BYTES, np.int8)
    twice = simd.aligned(2 * size, np.int8)
    decided = simd.aligned(info_columns * size, np.int8)
    for block in range(len(llr)):
        if len(runs):
            _quantise(llr, block * sent, sent, steps)
            for i in range(len(channel)):
                channel[i] = 0
            matching.deinterleave(steps, runs, sent // len(runs), channel)
            if fillers:
                parity_bits = (columns - info_columns) * size
                simd.copy(channel, length + fillers, channel, length, parity_bits)
        else:
            matching.combine(llr[block], order, soft)
            _quantise(soft, 0, columns * size, channel)
        for filler in range(fillers):
            channel[np.uint64(length + filler)] = CORE_LIMIT
        for column in range(columns):
            home, rotation = homes[column, 0], np.int64(homes[column, 1])
            # A bit with a single check must yield to it, or the block would never stop early.
            limit = CORE_LIMIT if column < info_columns + nr.CORE_ROWS else MESSAGE_LIMIT - 1
            _start_column(channel, column * size, size, limit, twice)
            for lane in range(0, size, simd.BYTES):
                simd.store(beliefs, home + lane, simd.load(twice, rotation + lane))
            simd.store(beliefs, home + size, simd.load(beliefs, home))
        for i in range(len(messages)):
            messages[i] = 0

        for _ in range(iterations):
            _iterate(beliefs, messages, size, starts, reads, writes)
            if stop_early and _satisfied(beliefs, size, starts, checks):
                break

        for column in range(info_columns):
            home, rotation = homes[column, 0], np.int64(homes[column, 1])
            for lane in range(0, size, simd.BYTES):
                belief = simd.load(beliefs, home + lane - rotation + size * (lane < rotation))
                simd.store(decided, column * size + lane, belief >> 7)
        simd.copy(bits, block * length, decided, 0, length)
