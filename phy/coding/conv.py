"""The 133/171 convolutional code of 802.11, terminated, with a soft Viterbi decoder."""

import math
from fractions import Fraction

import numpy as np

from phy.arrays import Bits, Index, Real, checked_bits, checked_llrs
from phy.coding import matching
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.mcs import CONV_TAIL_BITS, Mcs, require_code
from phy.numerology import SUBCARRIERS

GENERATORS = (0o133, 0o171)
"""The highest bit taps the newest input."""

_KEPT = {
    Fraction(2, 3): (1, 1, 1, 0),
    Fraction(3, 4): (1, 1, 1, 0, 0, 1),
    Fraction(5, 6): (1, 1, 1, 0, 0, 1, 1, 0, 0, 1),
}
_TAPS = np.array([[g >> (6 - delay) & 1 for delay in range(7)] for g in GENERATORS], np.uint8)
# A state is the last six inputs, the newest lowest. These are the outputs, as +1 for a 0, of a
# zero input in states 0 to 31. A one, or the oldest bit set, flips both outputs.
_SIGNS = (1 - 2 * (_TAPS[:, 1:6] @ (np.arange(32) >> np.arange(5)[:, None] & 1) % 2)).astype("f4")
_CERTAIN = 1e4


class ConvCode:
    """The 133/171 code for blocks of `info_bits`, terminated, rate-matched and interleaved.

    Its generators are 1 + D^2 + D^3 + D^5 + D^6 and 1 + D + D^2 + D^3 + D^6. An LLR is
    log(P(bit = 0) / P(bit = 1)).

    Args:
        mcs: Gives the rate, and the constellation that the interleaver suits. Its code is "conv".
        info_bits: The information bits in a block, without the tail.

    Examples:
        >>> code = ConvCode(Mcs("conv", 2, "1/2"), 4)
        >>> code.decode(4.0 - 8 * code.encode([[1, 0, 1, 1]]))
        array([[1, 0, 1, 1]], dtype=uint8)
    """

    def __init__(self, mcs: Mcs, info_bits: int) -> None:
        sent = require_code(mcs, "conv").coded_bits(info_bits)
        self.info_bits = int(info_bits)
        self.order = _sent_order(mcs, self.info_bits, sent)

    def encode(self, bits: Bits) -> Bits:
        """Encode a batch of blocks.

        Args:
            bits: Zeros and ones, (blocks, info_bits).

        Returns:
            The bits to send, (blocks, coded_bits).
        """
        return self._encode(checked_bits(bits, "bits", self.info_bits))

    def decode(self, llr: Real) -> Bits:
        """Decode a batch of blocks with the soft Viterbi algorithm.

        Args:
            llr: The LLR of each sent bit, (blocks, coded_bits).

        Returns:
            The likeliest blocks, (blocks, info_bits).
        """
        return self._decode(checked_llrs(llr, len(self.order)))

    def _encode(self, bits: Bits) -> Bits:
        coded = np.empty((len(bits), len(self.order)), np.uint8)
        _encode(bits, self.order, coded)
        return coded

    def _decode(self, llr: Real) -> Bits:
        bits = np.empty((len(llr), self.info_bits), np.uint8)
        _viterbi(llr, self.order, _SIGNS, bits)
        return bits


def _sent_order(mcs: Mcs, info_bits: int, count: int) -> Index:
    """The place in the rate-1/2 codeword of each bit sent: (count,)."""
    places = np.arange(2 * (info_bits + CONV_TAIL_BITS), dtype=np.uint32)
    copies = _KEPT.get(mcs.rate) or (mcs.rate.denominator // 2,)
    stream = np.resize(np.repeat(places, np.resize(copies, len(places))), count)
    # Neighbours land a golden section of the band apart, and on different bits of their symbols.
    step = 49 * min(count, SUBCARRIERS * mcs.bits_per_symbol) // 128
    while math.gcd(step, count) != 1:
        step += 1
    order = np.empty_like(stream)
    order[np.arange(count) * step % count] = stream
    return order


@kernel
def _encode(bits: Bits, order: Index, coded: Bits) -> None:
    length = bits.shape[1]
    steps = length + CONV_TAIL_BITS
    padded = np.zeros(steps + CONV_TAIL_BITS + simd.BYTES, np.uint8)
    codeword = np.empty(2 * (steps + simd.BYTES), np.uint8)
    for block in range(len(bits)):
        simd.copy(padded, CONV_TAIL_BITS, bits, block * length, length)
        for step in range(0, steps, simd.BYTES):
            first = second = simd.full(np.uint8(0))
            for delay in range(CONV_TAIL_BITS + 1):
                delayed = simd.load(padded, step + CONV_TAIL_BITS - delay)
                first = first ^ (delayed & _TAPS[0, delay])
                second = second ^ (delayed & _TAPS[1, delay])
            low, high = simd.interleave(first, second)
            simd.store(codeword, 2 * step, low)
            simd.store(codeword, 2 * step + simd.BYTES, high)
        matching.select(codeword, order, coded[block])


@kernel
def _viterbi(llr: Real, order: Index, signs: Real, bits: Bits) -> None:
    """All 64 states advance at once, in two vectors."""
    length = bits.shape[1]
    steps = length + CONV_TAIL_BITS
    soft = simd.aligned(2 * steps, np.float32)
    metrics = simd.aligned(simd.FLOATS, np.float32)
    from_high = np.empty(steps, np.uint64)
    first, second = simd.load(signs, 0), simd.load(signs, simd.FLOATS)
    for block in range(len(llr)):
        matching.combine(llr[block], order, soft)
        for i in range(0, 2 * steps, simd.FLOATS):
            simd.store(soft, i, simd.clip(simd.load(soft, i), _CERTAIN))

        high = simd.full(np.float32(-100 * _CERTAIN))
        low = simd.where(simd.unpack(~1, high), high, 0)
        for step in range(steps):
            branch = first * soft[2 * step] + second * soft[2 * step + 1]
            zero_low, zero_high = low + branch, high - branch
            one_low, one_high = low - branch, high + branch
            from_high[step] = simd.pack(zero_high > zero_low) | simd.pack(one_high > one_low) << 32
            low, high = simd.interleave(
                simd.maximum(zero_high, zero_low), simd.maximum(one_high, one_low)
            )
            if step % 32 == 31:  # Growing metrics would swallow small LLRs.
                simd.store(metrics, 0, low)
                low, high = low - metrics[0], high - metrics[0]

        state = np.int64(0)
        for step in range(steps - 1, -1, -1):
            bit, state = state & 1, state >> 1
            state |= (np.int64(from_high[step]) >> (32 * bit + state) & 1) << 5
            if step < length:
                bits[block, step] = bit
