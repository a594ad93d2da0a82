"""A systematic MDS erasure code over GF(2^f).

Block n below `data_blocks` is data block d_n. Any other is the sum over j of d_j / (n + j), a row
of a Cauchy matrix. galois defines the field; its own matrix product takes seconds to compile in
every process, so the products run in kernels here.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import galois
import numpy as np
from galois import FieldArray

from phy.arrays import Bytes, Index
from phy.errors import CmirError
from phy.kernels import simd
from phy.kernels.jit import kernel

_POLYNOMIALS = {4: 0x13, 8: 0x11D, 16: 0x1002D}
"""Conway's, as galois would choose. x is primitive in each."""


def field(bits: int) -> type[FieldArray]:
    """GF(2^bits)."""
    return _build(bits)[0]


@cache
def _build(bits: int) -> tuple[type[FieldArray], Index, Index]:
    """The field, the powers of x, and logarithms. That of 0 reads 0, so products skip it."""
    if bits not in _POLYNOMIALS:
        raise CmirError(f"There is no field of {bits} bits. Choose 4, 8 or 16.")
    # In any other mode galois spends a second compiling, to evaluate two polynomials once.
    mode: Any = galois.GF2.ufunc_mode
    galois.GF(2, compile="python-calculate")
    gf = galois.GF(
        2**bits,
        irreducible_poly=_POLYNOMIALS[bits],
        primitive_element=2,
        verify=False,
        compile="python-calculate",
    )
    galois.GF2.compile(mode)
    if bits > 8:
        gf.compile("auto")
    powers = np.array(gf.primitive_element ** np.arange(gf.order - 1), np.int64)
    gf.compile("auto")
    logs = np.zeros(gf.order, np.int64)
    logs[powers] = np.arange(gf.order - 1)
    return gf, powers, logs


def to_symbols(data: Bytes, bits: int) -> FieldArray:
    """data: (..., n) bytes. Returns (..., 8 n / bits): the low nibble or the low byte first."""
    if bits == 4:
        data = np.stack([data & 15, data >> 4], -1).reshape(*data.shape[:-1], 2 * data.shape[-1])
    elif bits == 16:
        data = np.ascontiguousarray(data).view("<u2")
    return _as_field(data, bits)


def _as_field(symbols: Index, bits: int) -> FieldArray:
    """A view would scan them for values outside the field, which no bytes can give."""
    return cast(FieldArray, _empty(bits, symbols.dtype).__array_wrap__(symbols))


@cache
def _empty(bits: int, dtype: np.dtype[Any]) -> FieldArray:
    return cast(FieldArray, field(bits).Zeros(0, dtype))


def to_bytes(symbols: FieldArray) -> Bytes:
    """The inverse of `to_symbols`."""
    bits = type(symbols).degree
    plain: Any = np.asarray(symbols, _dtype(bits))
    if bits == 4:
        plain = plain[..., 0::2] | plain[..., 1::2] << 4
    elif bits == 16:
        plain = np.ascontiguousarray(plain, "<u2").view(np.uint8)
    return cast(Bytes, plain)


@dataclass(frozen=True)
class ErasureCode:
    """Any `data_blocks` of the blocks numbered 0 to 2^field_bits - 1 give back the data."""

    field_bits: int
    data_blocks: int

    def __post_init__(self) -> None:
        most = min(128, field(self.field_bits).order // 2)
        if not 1 <= self.data_blocks <= most:
            raise CmirError(
                f"GF(2^{self.field_bits}) protects 1 to {most} blocks, not {self.data_blocks}."
            )

    def encode(self, data: FieldArray, numbers: Index) -> FieldArray:
        """data: (..., data_blocks, m). numbers: (r,). Returns those blocks, (..., r, m)."""
        return self._derive(data, np.arange(self.data_blocks), self._checked(numbers))

    def decode(self, blocks: FieldArray, numbers: Index) -> FieldArray:
        """blocks: (data_blocks, m). numbers: theirs, (data_blocks,). Returns the data."""
        known = self._checked(numbers)
        if len(known) != self.data_blocks or len(set(known.tolist())) != len(known):
            raise CmirError(f"Decoding takes exactly {self.data_blocks} different blocks.")
        return self._derive(blocks, known, np.arange(self.data_blocks))

    def _checked(self, numbers: Index) -> Index:
        numbers = simd.dense(numbers, np.int64)
        if (numbers >> self.field_bits).any():
            raise CmirError(f"Block numbers run from 0 to {2**self.field_bits - 1} in this field.")
        return numbers

    def _derive(self, blocks: FieldArray, known: Index, wanted: Index) -> FieldArray:
        """Blocks `wanted` from blocks `known`, solving only for those that are not among them."""
        bits = self.field_bits
        source = simd.dense(blocks.view(np.ndarray), _dtype(bits))
        if source.ndim < 2 or source.shape[-2] != self.data_blocks:
            raise CmirError(f"Expected (..., {self.data_blocks}, m) symbols, not {source.shape}.")
        matches = wanted[:, None] == known
        result: Index = source.take(matches.argmax(axis=1), axis=-2)
        missing = np.flatnonzero(~matches.any(axis=1))
        if len(missing) and result.size:
            matrix = np.empty((len(known), len(missing)), np.uint16)
            _interpolate(known, wanted[missing], *_build(bits)[1:], matrix)
            _multiply(
                matrix,
                source.reshape(-1, *source.shape[-2:]),
                bits,
                _POLYNOMIALS[bits],
                missing,
                result.reshape(-1, *result.shape[-2:]),
            )
        return result.view(field(bits))


def _dtype(bits: int) -> type[np.unsignedinteger[Any]]:
    return np.uint16 if bits == 16 else np.uint8


@simd.inline
def _log_weight(number: int, known: Index, logs: Index) -> int:
    total = 0
    for j in range(len(known)):
        total += logs[number ^ known[j]] - logs[number ^ j]
    return total


@kernel
def _interpolate(known: Index, wanted: Index, powers: Index, logs: Index, matrix: Index) -> None:
    """The share of each known block in each wanted one: matrix (known, wanted).

    Block n times the product of (n + j) over the other data blocks j is one polynomial in n of
    degree below `data_blocks`. So Lagrange's formula does the work of a matrix inverse.
    """
    weights = np.empty(len(known), np.int64)
    for s in range(len(known)):
        weights[s] = _log_weight(known[s], known, logs)
    for t in range(len(wanted)):
        weight = _log_weight(wanted[t], known, logs)
        for s in range(len(known)):
            matrix[s, t] = powers[(weight - weights[s] - logs[wanted[t] ^ known[s]]) % len(powers)]


@kernel
def _multiply(
    matrix: Index, source: Any, bits: int, polynomial: int, rows: Index, result: Any
) -> None:
    """result[:, rows] = matrix.T @ source, for source (batch, known, m).

    For 64 bytes of a source block it lists the 16 multiples that each nibble of a coefficient can
    ask for. Every product is then one load and one XOR a nibble.
    """
    known, length = source.shape[1:]
    lanes = simd.BYTES // source.itemsize
    padded = simd.aligned(known * length, source.dtype)
    multiples = simd.aligned(4 * bits * lanes, source.dtype)
    sums = simd.aligned(len(rows) * lanes, source.dtype)
    zero = simd.load(sums, 0) & 0
    for item in range(len(source)):
        simd.copy(padded, 0, source, item * known * length, known * length)
        for start in range(0, length, lanes):
            for row in range(len(rows)):
                simd.store(sums, row * lanes, zero)
            for block in range(known):
                power = simd.load(padded, block * length + start)
                for nibble in range(bits // 4):
                    table = 16 * nibble * lanes
                    simd.store(multiples, table, zero)
                    for bit in range(4):
                        for lower in range(1 << bit):
                            multiple = simd.load(multiples, table + lower * lanes) ^ power
                            simd.store(multiples, table + ((1 << bit) + lower) * lanes, multiple)
                        twice = power + power
                        power = simd.where(power < 1 << (bits - 1), twice, twice ^ polynomial)
                for row in range(len(rows)):
                    total = simd.load(sums, row * lanes)
                    for nibble in range(bits // 4):
                        entry = 16 * nibble + (matrix[block, row] >> 4 * nibble & 15)
                        total = total ^ simd.load(multiples, entry * lanes)
                    simd.store(sums, row * lanes, total)
            for row in range(len(rows)):
                to = (item * result.shape[1] + rows[row]) * length + start
                simd.copy(result, to, sums, row * lanes, min(lanes, length - start))
