"""The 5G NR LDPC code with its rate matching, and the encoder."""

from collections import Counter
from functools import lru_cache

import numpy as np

from phy.arrays import Bits, Index, Real, checked_bits, checked_llrs
from phy.coding import layered, matching, nr
from phy.errors import whole_number
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.mcs import Mcs, require_code

ITERATIONS = 20


class LdpcCode:
    """The 5G NR LDPC code for blocks of `info_bits`, rate-matched and interleaved for `mcs`.

    A codeword c satisfies H c = 0, with H lifted from a base graph of 3GPP TS 38.212. An LLR is
    log(P(bit = 0) / P(bit = 1)).

    Args:
        mcs: Gives the rate, and the constellation that the interleaver suits. Its code is "ldpc".
        info_bits: The information bits in a block, up to 8448.

    Examples:
        >>> code = LdpcCode(Mcs("ldpc", 4, "1/2"), 100)
        >>> bits = np.random.default_rng(0).integers(0, 2, (3, 100))
        >>> coded = code.encode(bits)
        >>> coded.shape
        (3, 200)
        >>> np.array_equal(code.decode(4.0 - 8 * coded), bits)
        True
    """

    def __init__(self, mcs: Mcs, info_bits: int) -> None:
        self.lifting = lifting = require_code(mcs, "ldpc").lifting(info_bits)
        self.order = lifting.sent_order(mcs.coded_bits(info_bits), mcs.bits_per_symbol)
        # A row whose own parity column is not sent tells the decoder nothing.
        last_column = int(self.order.max()) // lifting.size
        self.rows = max(nr.CORE_ROWS, last_column + 1 - lifting.info_columns)
        # Runs are positions in a codeword without its fillers, which would break one of them.
        fillers = lifting.info_columns * lifting.size - lifting.info_bits
        closed_up = self.order - fillers * (self.order >= lifting.info_bits)
        self._runs = matching.runs(closed_up, mcs.bits_per_symbol)

    def encode(self, bits: Bits) -> Bits:
        """Encode a batch of blocks.

        Args:
            bits: Zeros and ones, (blocks, info_bits).

        Returns:
            The bits to send, (blocks, coded_bits).
        """
        lifting = self.lifting
        bits = checked_bits(bits, "bits", lifting.info_bits)
        coded = np.empty((len(bits), len(self.order)), np.uint8)
        sums = _parity_sums(lifting, self.rows)
        _encode(bits, lifting.size, lifting.info_columns, *sums, self.order, self._runs, coded)
        return coded

    def decode(self, llr: Real, iterations: int = ITERATIONS, stop_early: bool = True) -> Bits:
        """Decode a batch of blocks with a layered decoder.

        Args:
            llr: The LLR of each sent bit, (blocks, coded_bits).
            iterations: The most passes over all the checks.
            stop_early: Whether a block is done as soon as all its checks hold.

        Returns:
            The decoded bits, (blocks, info_bits).
        """
        llr = checked_llrs(llr, len(self.order))
        iterations = whole_number(iterations, "iterations", 1)
        bits = np.empty((len(llr), self.lifting.info_bits), np.uint8)
        schedule = layered.schedule(self.lifting, self.rows)
        layered.decode(llr, self.order, self._runs, *schedule, iterations, bool(stop_early), bits)
        return bits


@lru_cache(maxsize=512)
def _parity_sums(lifting: nr.Lifting, count: int) -> tuple[Index, Index]:
    """Each parity column as a sum of shifted earlier columns.

    Parity column i sums terms[starts[i]:starts[i + 1]]. A term is a position in an array that
    holds every column twice in a row, where a cyclic shift is only an offset.
    """
    rows, size, first = lifting.rows(count), lifting.size, lifting.info_columns
    # In the sum of the core rows all parity cancels but one shifted copy of the first column.
    core = Counter(edge for row in rows[: nr.CORE_ROWS] for edge in row)
    total = sorted(edge for edge, times in core.items() if times % 2)
    starts, terms = [0], []
    for parity, row in enumerate([total, *rows[: nr.CORE_ROWS - 1], *rows[nr.CORE_ROWS :]]):
        own_shift = dict(row)[first + parity]
        terms += [2 * size * column + (shift - own_shift) % size for column, shift in row[:-1]]
        starts.append(len(terms))
    return np.array(starts, np.uint32), np.array(terms, np.uint32)


@kernel
def _encode(
    bits: Bits,
    size: int,
    info_columns: int,
    starts: Index,
    terms: Index,
    order: Index,
    runs: Index,
    coded: Bits,
) -> None:
    length, parities = bits.shape[1], len(starts) - 1
    first_parity = length if len(runs) else info_columns * size
    codeword = simd.aligned((info_columns + parities) * size, np.uint8)
    doubled = simd.aligned(2 * (info_columns + nr.CORE_ROWS) * size, np.uint8)
    for block in range(len(bits)):
        simd.copy(codeword, 0, bits, block * length, length)
        for filler in range(length, info_columns * size, simd.BYTES):
            simd.store(codeword, filler, simd.full(np.uint8(0)))
        for column in range(info_columns):
            _double(doubled, column, codeword, column * size, size)
        for parity in range(parities):
            at = first_parity + parity * size
            first, last = np.uint64(starts[parity]), np.uint64(starts[parity + 1])
            for lane in range(0, size, simd.BYTES):
                total = simd.full(np.uint8(0))
                for term in range(first, last):
                    total = total ^ simd.load(doubled, terms[term] + lane)
                simd.store(codeword, at + lane, total)
            if parity < nr.CORE_ROWS:
                _double(doubled, info_columns + parity, codeword, at, size)
        if len(runs):
            matching.interleave(codeword, runs, len(order) // len(runs), coded, block * len(order))
        else:
            matching.select(codeword, order, coded[block])


@simd.inline
def _double(doubled: Bits, column: int, codeword: Bits, start: int, size: int) -> None:
    """Columns go in rising order, because each may spill into the next one's place."""
    for copy in range(2 * column, 2 * column + 2):
        for lane in range(0, size, simd.BYTES):
            simd.store(doubled, copy * size + lane, simd.load(codeword, start + lane))
