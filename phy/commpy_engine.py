"""The chain through galois's and CommPy's own functions: a reference, thousands of times slower."""

import math
from functools import cache
from typing import Any

import numpy as np
from commpy.channelcoding import Trellis, conv_encode, viterbi_decode
from commpy.modulation import PSKModem, QAMModem
from galois import FieldArray

from phy.arrays import Bits, Complex, Index, Real
from phy.coding import conv, erasure, scrambler
from phy.demapper import LARGEST_SAMPLE, LEAST_NOISE, LLR_LIMIT
from phy.mcs import CONV_TAIL_BITS

_CERTAIN = 500.0
"""Where CommPy's Viterbi decoder clips."""


@cache
def trellis() -> Any:
    return Trellis(
        np.array([CONV_TAIL_BITS]), np.array([conv.GENERATORS]), polynomial_format="Matlab"
    )


@cache
def _modem(qam: int) -> Any:
    return PSKModem(2) if qam == 2 else QAMModem(qam)


def field_to_bits(elements: FieldArray) -> Bits:
    """Each element of GF(2^f) as galois's vector over GF(2). (..., n) becomes (..., n f)."""
    vectors = np.asarray(elements.vector(), np.uint8)
    return _byte_order(vectors.reshape(*elements.shape[:-1], -1), type(elements).degree)


def bits_to_field(bits: Bits, field_bits: int) -> FieldArray:
    """The inverse of `field_to_bits`."""
    vectors = _byte_order(bits, field_bits).reshape(*bits.shape[:-1], -1, field_bits)
    return erasure.field(field_bits).Vector(vectors)


def _byte_order(bits: Bits, field_bits: int) -> Bits:
    """A vector starts at its highest bit, but the low nibble or byte is first in a file."""
    if field_bits == 8:
        return bits
    halves = bits.reshape(*bits.shape[:-1], -1, 2, min(field_bits, 8))
    return halves[..., ::-1, :].reshape(bits.shape)


class ConvCode(conv.ConvCode):
    """The same puncturing and interleaving around CommPy's encoder and decoder."""

    def _encode(self, bits: Bits) -> Bits:
        coded = np.empty((len(bits), len(self.order)), np.uint8)
        for block, message in enumerate(bits):
            coded[block] = conv_encode(message, trellis())[self.order]
        return coded

    def _decode(self, llr: Real) -> Bits:
        steps = self.info_bits + 2 * CONV_TAIL_BITS
        bits = np.empty((len(llr), self.info_bits), np.uint8)
        for block, row in enumerate(llr):
            # CommPy takes positive to mean 1 and ends in the best state. A second tail of certain
            # zeros makes that state 0, and tracing back over the whole block makes it optimal.
            soft = np.bincount(self.order, -np.nan_to_num(row), 2 * steps)
            soft[-2 * CONV_TAIL_BITS :] = -_CERTAIN
            bits[block] = viterbi_decode(soft, trellis(), steps + 1, "soft")[: self.info_bits]
        return bits


def modulate(bits: Bits, qam: int, seeds: Index | None = None) -> Complex:
    """As `phy.qam.modulate`."""
    modem = _modem(qam)
    if seeds is not None:
        bits = bits ^ scrambler.sequence(seeds, bits.shape[1])
    symbols = np.empty((len(bits), bits.shape[1] // modem.num_bits_symbol), np.complex64)
    for block, row in enumerate(bits):
        # Narrow integers overflow at 256-QAM. Rounding clears the 1e-16j of BPSK's exp(j pi).
        symbols[block] = np.round(modem.modulate(row.astype(np.int64))) / math.sqrt(modem.Es)
    return symbols


def demodulate(
    symbols: Complex,
    noise_var: Real | float,
    qam: int,
    seeds: Index | None = None,
    exact: bool = True,
) -> Real:
    """As `phy.qam.demodulate`, but hard decisions without `exact`."""
    modem = _modem(qam)
    noise = np.broadcast_to(np.maximum(noise_var, LEAST_NOISE, dtype=float), symbols.shape)
    llr = np.zeros((*symbols.shape, modem.num_bits_symbol), np.float32)
    with np.errstate(all="ignore"):
        sound = (abs(symbols) < LARGEST_SAMPLE) & (noise < np.inf)
        for at in zip(*np.nonzero(sound), strict=True):
            point = np.array([symbols[at]], complex) * math.sqrt(modem.Es)
            llr[at] = LLR_LIMIT * (1 - 2 * modem.demodulate(point, "hard"))
            if exact:
                soft = -modem.demodulate(point, "soft", noise[at] * modem.Es)
                # Far from every point, in units of the noise, CommPy divides 0 by 0.
                llr[at] = np.where(np.isnan(soft), llr[at], soft.clip(-LLR_LIMIT, LLR_LIMIT))
    flat = llr.reshape(len(symbols), symbols.shape[1] * modem.num_bits_symbol)
    return (
        flat if seeds is None else np.where(scrambler.sequence(seeds, flat.shape[1]), -flat, flat)
    )
