"""Control bytes as robust symbols. They use the LDPC code whatever the data's code and engine."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from baseband.plan.plan import CRC_BITS, MAX_PAYLOAD, ceil_div
from phy.arrays import Complex, Real
from phy.coding import crc
from phy.grid import from_subcarriers, to_subcarriers, variance_from_subcarriers
from phy.mcs import Mcs
from phy.modem import Modem
from phy.numerology import SUBCARRIERS
from phy.pilots import Use, seed

CONTROL_MCS = Mcs("ldpc", 4, Fraction(11, 32))
_LEAST_PAYLOAD = 16


@lru_cache(maxsize=64)
def coded_symbols(size: int) -> int:
    """OFDM symbols for a message of `size` bytes."""
    blocks, payload = _cut(size)
    return ceil_div(blocks * CONTROL_MCS.symbols(8 * payload + CRC_BITS), SUBCARRIERS)


def encode(message: bytes) -> Complex:
    """Returns (symbols, subcarriers)."""
    if not message:
        return np.zeros((0, SUBCARRIERS), np.complex64)
    blocks, payload = _cut(len(message))
    padded = np.frombuffer(bytearray(message.ljust(blocks * payload, b"\0")), np.uint8)
    bits = crc.attach(padded.reshape(blocks, payload))
    symbols = _modem(payload).transmit(bits, np.full(blocks, seed(Use.MESSAGE)))
    return to_subcarriers(symbols.reshape(1, -1), coded_symbols(len(message)))[:, 0].T


def decode(grid: Complex, channel: Complex, noise: Real | float, size: int) -> bytes | None:
    """The message, if every CRC holds.

    grid: (antennas, symbols, subcarriers). channel: (antennas, subcarriers).
    The `noise` power broadcasts to the grid, and weights the antennas' maximum-ratio combining.
    """
    if not size:
        return b""
    blocks, payload = _cut(size)
    modem = _modem(payload)
    weights = channel.conj()[:, None] / noise
    sinr = (weights * channel[:, None]).real.sum(axis=0) + 1e-20
    combined = ((grid * weights).sum(axis=0) / sinr).T[:, None]
    count = blocks * modem.symbols
    bits = modem.receive(
        from_subcarriers(combined.astype(np.complex64, order="C"), count).reshape(blocks, -1),
        variance_from_subcarriers((1 / sinr).T[:, None], 1, count).reshape(blocks, -1),
        np.full(blocks, seed(Use.MESSAGE)),
    )
    checked = np.packbits(bits, axis=1)
    return checked[:, :payload].tobytes()[:size] if crc.check(checked).all() else None


@lru_cache(maxsize=64)
def _modem(payload: int) -> Modem:
    return Modem(CONTROL_MCS, 8 * payload + CRC_BITS)


def _cut(size: int) -> tuple[int, int]:
    blocks = ceil_div(size, MAX_PAYLOAD)
    return blocks, max(_LEAST_PAYLOAD, ceil_div(size, max(blocks, 1)))
