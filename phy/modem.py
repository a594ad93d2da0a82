"""Blocks of bits to symbols and back: code, scrambler and constellation together."""

from functools import lru_cache

import numpy as np

from phy import qam
from phy.arrays import (
    Bits,
    Complex,
    Index,
    Real,
    checked,
    checked_bits,
    checked_llrs,
    checked_symbols,
)
from phy.coding.conv import ConvCode
from phy.coding.ldpc import LdpcCode
from phy.errors import CmirError, whole_number
from phy.mcs import CODES, ENGINES, Mcs, require_code

_LLRS_AT_ONCE = 1 << 17
"""`receive` works in pieces whose LLRs stay in the processor's cache."""


class Modem:
    """Sends and receives batches of blocks of `info_bits`. Threads may share one.

    A block is encoded, rate-matched, interleaved, scrambled and mapped to `symbols` points of unit
    mean energy, so Es/N0 = 1 / noise_var and Eb/N0 = symbols / (info_bits * noise_var).

    `iterations` caps the LDPC decoder. `seeds`, uint64 (blocks,), choose each block's scrambler;
    without them nothing is scrambled.

    >>> modem = Modem(Mcs("ldpc", 64, "2/3"), 1000)
    >>> bits = np.random.default_rng(0).integers(0, 2, (4, 1000))
    >>> sent = modem.transmit(bits)
    >>> sent.shape
    (4, 250)
    >>> np.array_equal(modem.receive(sent, noise_var=0.01), bits)
    True
    """

    def __init__(
        self, mcs: Mcs, info_bits: int, engine: str = "fast", iterations: int | None = None
    ) -> None:
        require_code(mcs, *CODES)
        if engine not in ENGINES:
            raise CmirError(f"There is no engine {engine!r}. Choose {' or '.join(ENGINES)}.")
        if engine == "commpy" and mcs.code == "ldpc":
            raise CmirError("Engine commpy has no LDPC code. Choose code conv or engine fast.")
        self.mcs = mcs
        self.symbols = mcs.symbols(info_bits)
        self.info_bits = int(info_bits)
        self.coded_bits = self.symbols * mcs.bits_per_symbol
        self._iterations = None if iterations is None else whole_number(iterations, "iterations", 1)
        self._code = _code(mcs, self.info_bits, engine)
        self._modulate, self._demodulate = qam.modulate, qam.demodulate
        if engine == "commpy":
            from phy import commpy_engine

            self._modulate, self._demodulate = commpy_engine.modulate, commpy_engine.demodulate

    def encode(self, bits: Bits) -> Bits:
        """bits: (blocks, info_bits). Returns (blocks, coded_bits), in the mapper's order."""
        return self._code.encode(bits)

    def modulate(self, coded: Bits, seeds: Index | None = None) -> Complex:
        """coded: (blocks, coded_bits). Returns (blocks, symbols) of unit mean energy."""
        return self._modulate(checked_bits(coded, "coded", self.coded_bits), self.mcs.qam, seeds)

    def demodulate(
        self, symbols: Complex, noise_var: Real | float, seeds: Index | None = None
    ) -> Real:
        """symbols: (blocks, symbols). Returns finite, descrambled LLRs, (blocks, coded_bits).

        noise_var: the complex variance, broadcastable to the symbols.
        """
        symbols = checked_symbols(symbols, self.symbols)
        # Uncoded, the closed forms are those of the nearest point, not of the likeliest bit.
        return self._demodulate(symbols, noise_var, self.mcs.qam, seeds, self.mcs.code != "none")

    def decode(self, llr: Real) -> Bits:
        """llr: (blocks, coded_bits), positive for a 0. Returns (blocks, info_bits)."""
        if isinstance(self._code, LdpcCode) and self._iterations:
            return self._code.decode(llr, self._iterations)
        return self._code.decode(llr)

    def transmit(self, bits: Bits, seeds: Index | None = None) -> Complex:
        """`encode`, then `modulate`."""
        return self._modulate(self.encode(bits), self.mcs.qam, seeds)

    def receive(
        self, symbols: Complex, noise_var: Real | float, seeds: Index | None = None
    ) -> Bits:
        """`demodulate`, then `decode`."""
        symbols = checked_symbols(symbols, self.symbols)
        step = max(1, _LLRS_AT_ONCE // self.coded_bits)
        if len(symbols) <= max(1, 2 * _LLRS_AT_ONCE // self.coded_bits):
            return self.decode(self.demodulate(symbols, noise_var, seeds))
        noise = qam.noise_rows(noise_var, symbols.shape)
        noise = np.broadcast_to(noise, (len(symbols), noise.shape[1]))
        seeds = None if seeds is None else checked(seeds, np.uint64, "seeds", (len(symbols),))
        pieces = (slice(start, start + step) for start in range(0, len(symbols), step))
        return np.concatenate(
            [
                self.receive(symbols[p], noise[p], None if seeds is None else seeds[p])
                for p in pieces
            ]
        )


def commpy_seconds(mcs: Mcs, info_bits_total: int) -> float:
    """Roughly how long engine commpy takes to demodulate and decode that many bits."""
    symbols = info_bits_total / float(mcs.rate) / mcs.bits_per_symbol
    if mcs.code == "none":
        return symbols * 20e-6
    return symbols * (40e-6 + 1.5e-6 * mcs.qam * mcs.bits_per_symbol) + info_bits_total * 1e-3


class _Uncoded:
    """Only pads a block with zeros to whole symbols."""

    def __init__(self, mcs: Mcs, info_bits: int) -> None:
        self.info_bits, self.coded_bits = info_bits, mcs.coded_bits(info_bits)

    def encode(self, bits: Bits) -> Bits:
        bits = checked_bits(bits, "bits", self.info_bits)
        coded = np.zeros((len(bits), self.coded_bits), np.uint8)
        coded[:, : self.info_bits] = bits
        return coded

    def decode(self, llr: Real) -> Bits:
        llr = checked_llrs(llr, self.coded_bits)
        return (llr[:, : self.info_bits] < 0).view(np.uint8)


@lru_cache(maxsize=256)
def _code(mcs: Mcs, info_bits: int, engine: str) -> LdpcCode | ConvCode | _Uncoded:
    if mcs.code == "ldpc":
        return LdpcCode(mcs, info_bits)
    if mcs.code == "none":
        return _Uncoded(mcs, info_bits)
    if engine == "commpy":
        from phy import commpy_engine

        return commpy_engine.ConvCode(mcs, info_bits)
    return ConvCode(mcs, info_bits)
