"""Encode and modulate blocks over GF(2^f) onto subcarriers; demodulate and decode them.

Symbols have the shape (subcarriers, streams, rows), which suits a matrix product on each
subcarrier. A stream's blocks follow one another along the rows and so cover the whole band.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import Burst
from baseband.plan.plan import CRC_BITS, Segmentation
from baseband.relays.probe import probe
from baseband.store.cache import Cache, cut_blocks
from phy.arrays import Bits, Bytes, Complex, Index, Mask, Real
from phy.coding import crc, erasure
from phy.grid import from_subcarriers, variance_from_subcarriers
from phy.mcs import Mcs
from phy.modem import Modem, receive_packed, transmit_on_grid
from phy.receiver.noise_estimation import measured_variance


@dataclass(frozen=True, eq=False)
class Decoded:
    """A burst as one node decoded it. Every array starts with (streams, blocks).

    Attributes:
        symbols, variance: Unbiased estimates of the symbols, and their noise.
        hard: The demapper's hard decisions on the coded bits, packed.
        payload: The decoded bytes.
        good: Whether the CRC held.
    """

    symbols: Complex
    variance: Real
    hard: Bytes
    payload: Bytes
    good: Mask


def cached_blocks(cache: Cache, burst: Burst, streams: Index) -> FieldArray:
    """Blocks of streams that the user holds. Returns (streams, blocks, field symbols)."""
    plan, stage = burst.plan, burst.stage
    files = [plan.wants[user] for user in stage.receivers[streams].tolist()]
    subpackets = cache.subpackets(stage.part, files, stage.subpackets[streams].tolist())
    return blocks_of(subpackets, burst)


def blocks_of(subpackets: Sequence[Bytes], burst: Burst) -> FieldArray:
    """The burst's blocks of each. Returns (subpackets, blocks, field symbols)."""
    segmentation = burst.segmentation
    data = partial(cut_blocks, subpackets, payload=segmentation.payload)
    return coded_blocks(data, burst.blocks, segmentation, burst.plan.field_bits)


def coded_blocks(
    data: Callable[[range], Bytes], blocks: range, segmentation: Segmentation, field_bits: int
) -> FieldArray:
    """Data or parity blocks, made from `data`, which returns (streams, blocks, payload)."""
    if blocks[-1] < segmentation.blocks:
        return erasure.to_symbols(data(blocks), field_bits)
    code = erasure.ErasureCode(field_bits, segmentation.rows)
    rows, generations = np.divmod(np.array(blocks), segmentation.generations)
    payload = np.empty((len(data(range(1))), len(rows), segmentation.payload), np.uint8)
    for generation in np.unique(generations).tolist():
        known = data(range(generation, segmentation.blocks, segmentation.generations))
        chosen = generations == generation
        coded = code.encode(erasure.to_symbols(known, field_bits), rows[chosen] % 2**field_bits)
        payload[:, chosen] = erasure.to_bytes(coded)
    return erasure.to_symbols(payload, field_bits)


_modem = lru_cache(maxsize=64)(Modem)


class Coder:
    """Codes one burst. `labels`, (streams,), number its streams for their scramblers."""

    def __init__(self, burst: Burst, engine: str) -> None:
        self._burst, self.rows, segmentation = burst, burst.rows, burst.segmentation
        self.modem = _modem(burst.mcs, segmentation.info_bits, engine)
        self._by_galois, self._field_bits = engine == "commpy", segmentation.field_bits

    def seeds(self, labels: Index) -> Index:
        """A scrambler for each block of each stream, so equal files do not add coherently."""
        return _seeds(self._burst.stage.index, tuple(labels.tolist()), self._burst.blocks)

    def bits(self, blocks: FieldArray, spoiled: Mask | None = None) -> Bits:
        """Each block with its CRC, inverted where `spoiled`. Returns (streams * blocks, bits)."""
        payload = self._to_bytes(blocks)
        bits = crc.attach(payload.reshape(-1, payload.shape[-1]))
        if spoiled is not None:
            bits[spoiled.ravel(), -CRC_BITS:] ^= 1
        return bits

    def encode(self, blocks: FieldArray, labels: Index, spoiled: Mask | None = None) -> Complex:
        """blocks: (streams, blocks, field symbols). Returns (subcarriers, streams, rows)."""
        bits, seeds = self.bits(blocks, spoiled), self.seeds(labels)
        grid = transmit_on_grid(self.modem, bits, seeds, len(labels))
        probe("encode", modem=self.modem, seeds=seeds, bits=bits, grid=grid)
        return grid

    def decode(self, symbols: Complex, variance: Real, labels: Index) -> Decoded:
        """symbols: (subcarriers, streams, rows). variance: the same, with 1 where it is constant.

        Nothing tells a node of a burst, or of interference that a relay forwarded. So a block that
        fails is tried again if the symbols show more noise than `variance` on some subcarriers or
        rows.
        """
        shape = (len(labels), len(self._burst.blocks), self.modem.symbols)
        count, flat = shape[1] * shape[2], (-1, shape[2])
        noise = variance_from_subcarriers(variance, len(labels), count)
        symbols, seeds = from_subcarriers(symbols, count), self.seeds(labels)
        blocks = symbols.reshape(flat)
        checked, hard = receive_packed(self.modem, blocks, noise.reshape(flat), seeds)
        good = crc.check(checked)
        if np.count_nonzero(good) < len(good) and self._burst.mcs.code != "none":
            measured = measured_variance(symbols, noise, self._burst.mcs.qam).reshape(flat)
            again = ~good & (measured > noise.reshape(flat)).any(axis=1)
            if again.any():
                retried = blocks[again], measured[again], seeds[again]
                checked[again], hard[again] = receive_packed(self.modem, *retried)
                noise.reshape(flat)[again], good = measured[again], crc.check(checked)
        decoded = Decoded(
            symbols.reshape(shape),
            noise.reshape(shape),
            hard.reshape(*shape[:2], -1),
            self._payload(checked).reshape(*shape[:2], -1),
            good.reshape(shape[:2]),
        )
        probe("decode", modem=self.modem, seeds=seeds, checked=checked, decoded=decoded)
        return decoded

    def _to_bytes(self, blocks: FieldArray) -> Bytes:
        """The fast engine reads the elements as the bytes that they already are."""
        if not self._by_galois:
            return erasure.to_bytes(blocks)
        from phy.commpy_engine import field_to_bits

        return np.packbits(field_to_bits(blocks), axis=-1)

    def _payload(self, checked: Bytes) -> Bytes:
        payload = checked[:, : -crc.CRC_BYTES]
        if not self._by_galois:
            return payload
        from phy.commpy_engine import bits_to_field

        return erasure.to_bytes(bits_to_field(np.unpackbits(payload, axis=1), self._field_bits))


@lru_cache(maxsize=64)
def _seeds(stage: int, labels: tuple[int, ...], blocks: range) -> Index:
    streams = (stage << 48) + (np.array(labels, np.int64) << 32)
    return np.asarray(streams[:, None] + np.array(blocks), np.uint64).ravel()


def sum_labels(groups: Index) -> Index:
    """Scrambler labels for a decoding relay's sums, apart from those of the streams."""
    return groups + (1 << 15)


def mcs_fields(mcs: Mcs) -> tuple[int, int, int]:
    """An MCS as headers and grants carry it."""
    return mcs.bits_per_symbol, mcs.rate.numerator, mcs.rate.denominator


@lru_cache(maxsize=64)
def mcs_from(code: str, bits_per_symbol: int, numerator: int, denominator: int) -> Mcs:
    return Mcs(code, 1 << bits_per_symbol, Fraction(numerator, denominator or 1))
