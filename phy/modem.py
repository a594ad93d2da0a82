"""Bit-interleaved coded modulation: the channel code, the scrambler and the QAM mapper together."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from phy import qam
from phy.arrays import (
    Bits,
    Bytes,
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
from phy.demapper import hard_decisions
from phy.errors import CmirError, whole_number
from phy.grid import to_subcarriers
from phy.mapper import map_to_grid
from phy.mcs import CODES, ENGINES, Mcs, require_code
from phy.numerology import SUBCARRIERS

_LLRS_AT_ONCE = 1 << 17
"""`receive` works in pieces whose LLRs stay in the processor's cache."""


class Modem:
    """A transmitter and a receiver for batches of code blocks at one MCS. Threads may share one.

    A block is encoded, rate-matched, interleaved, scrambled and mapped to `symbols` points of unit
    mean energy, so Es/N0 = 1 / noise_var and Eb/N0 = symbols / (info_bits * noise_var).

    Args:
        mcs: The code, the constellation and the rate.
        info_bits: The information bits of a block.
        engine: "fast" for compiled kernels, or "commpy" for CommPy's own functions, which have no
            LDPC code.
        iterations: The most that the LDPC decoder runs. 20 by default.

    Attributes:
        mcs: As given.
        info_bits: As given.
        symbols: The symbols of a block.
        coded_bits: The bits of those symbols.

    Raises:
        CmirError: If the code cannot make such a block. Each method raises it for an array of the
            wrong shape, and for bits in place of symbols or LLRs.

    Examples:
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
        self._map = qam.map_bits
        self._demap: Callable[[Complex, Real, int, Index | None, bool], Real] = qam.demap
        if engine == "commpy":
            from phy import commpy_engine

            self._map, self._demap = commpy_engine.modulate, commpy_engine.demodulate

    def encode(self, bits: Bits) -> Bits:
        """Encode, rate-match and interleave.

        Args:
            bits: Zeros and ones, (blocks, info_bits).

        Returns:
            Bits in the mapper's order, uint8 (blocks, coded_bits).
        """
        return self._code.encode(bits)

    def modulate(self, coded: Bits, seeds: Index | None = None) -> Complex:
        """Scramble and map.

        Args:
            coded: Zeros and ones, (blocks, coded_bits).
            seeds: Each block's scrambler, uint64 (blocks,). Without them nothing is scrambled.

        Returns:
            Points of unit mean energy, complex64 (blocks, symbols).
        """
        coded = checked_bits(coded, "coded", self.coded_bits)
        return self._map(coded, self.mcs.qam, qam.checked_seeds(seeds, len(coded)))

    def demodulate(
        self, symbols: Complex, noise_var: Real | float, seeds: Index | None = None
    ) -> Real:
        """Demap and descramble.

        Args:
            symbols: Received points, (blocks, symbols).
            noise_var: The complex noise variance, linear, broadcastable to `symbols`.
            seeds: Those given to `modulate`.

        Returns:
            Finite LLRs, positive for a 0, float32 (blocks, coded_bits).
        """
        return self._llrs(*self._checked(symbols, noise_var, seeds))

    def decode(self, llr: Real) -> Bits:
        """Deinterleave and decode.

        Args:
            llr: log(P(bit = 0) / P(bit = 1)), (blocks, coded_bits).

        Returns:
            The information bits, uint8 (blocks, info_bits).
        """
        if self._iterations and isinstance(self._code, LdpcCode):
            return self._code.decode(llr, self._iterations)
        return self._code.decode(llr)

    def transmit(self, bits: Bits, seeds: Index | None = None) -> Complex:
        """`encode`, then `modulate`.

        Args:
            bits: Zeros and ones, (blocks, info_bits).
            seeds: Each block's scrambler, uint64 (blocks,). Without them nothing is scrambled.

        Returns:
            Points of unit mean energy, complex64 (blocks, symbols).
        """
        coded = self._code.encode(bits)
        return self._map(coded, self.mcs.qam, qam.checked_seeds(seeds, len(coded)))

    def receive(
        self, symbols: Complex, noise_var: Real | float, seeds: Index | None = None
    ) -> Bits:
        """`demodulate`, then `decode`.

        Args:
            symbols: Received points, (blocks, symbols).
            noise_var: The complex noise variance, linear, broadcastable to `symbols`.
            seeds: Those given to `transmit`.

        Returns:
            The information bits, uint8 (blocks, info_bits).
        """
        pieces = self._llrs_in_pieces(*self._checked(symbols, noise_var, seeds))
        found = [self.decode(llr) for llr in pieces]
        return found[0] if len(found) == 1 else np.concatenate(found)

    def _checked(
        self, symbols: Complex, noise_var: Real | float, seeds: Index | None
    ) -> tuple[Complex, Real, Index | None]:
        symbols = checked_symbols(symbols, self.symbols)
        noise = qam.noise_rows(noise_var, symbols.shape)
        return symbols, noise, qam.checked_seeds(seeds, len(symbols))

    def _llrs(self, symbols: Complex, noise: Real, seeds: Index | None) -> Real:
        # Uncoded, the closed forms are those of the nearest point, not of the likeliest bit.
        return self._demap(symbols, noise, self.mcs.qam, seeds, self.mcs.code != "none")

    def _llrs_in_pieces(self, symbols: Complex, noise: Real, seeds: Index | None) -> Iterator[Real]:
        count = max(1, len(symbols))
        whole = count * self.coded_bits <= 2 * _LLRS_AT_ONCE
        step = count if whole else max(1, _LLRS_AT_ONCE // self.coded_bits)
        for start in range(0, count, step):
            piece = slice(start, start + step)
            own = noise[piece] if len(noise) > 1 else noise
            yield self._llrs(symbols[piece], own, None if seeds is None else seeds[piece])


def transmit_on_grid(modem: Modem, bits: Bits, seeds: Index, streams: int) -> Complex:
    """`Modem.transmit`, with each stream's blocks laid end to end over the subcarriers.

    bits: (streams * blocks, info_bits). Returns (subcarriers, streams, rows).
    """
    coded = modem._code.encode(bits.view(bool))  # A mask is not searched for other values.
    seeds = checked(seeds, np.uint64, "seeds", (len(coded),))
    if modem._map is qam.map_bits:
        return map_to_grid(coded, modem.mcs.qam, seeds, streams)
    symbols = modem._map(coded, modem.mcs.qam, seeds).reshape(streams, -1)
    return to_subcarriers(symbols, -(-symbols.shape[1] // SUBCARRIERS))


def receive_packed(
    modem: Modem, symbols: Complex, noise_var: Real, seeds: Index
) -> tuple[Bytes, Bytes]:
    """`Modem.receive` as bytes, and the demapper's `hard_decisions` on the coded bits.

    symbols, noise_var: (blocks, symbols).
    """
    shape = len(seeds), modem.symbols
    pieces = modem._llrs_in_pieces(
        checked(symbols, np.complex64, "symbols", shape),
        checked(noise_var, np.float32, "noise_var", shape),
        checked(seeds, np.uint64, "seeds", shape[:1]),
    )
    found = [(np.packbits(modem.decode(llr), axis=1), hard_decisions(llr)) for llr in pieces]
    if len(found) == 1:
        return found[0]
    decoded, hard = zip(*found, strict=True)
    return np.concatenate(decoded), np.concatenate(hard)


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
