"""OFDM between grids, (ports, symbols, subcarriers), and samples, (ports, samples).

Both directions follow a foreign clock without a resampler: each symbol moves to its nearest whole
sample, and the fraction left over is a phase slope across its subcarriers. At 50 ppm the
interference that this leaves between subcarriers is below -45 dB.

A subcarrier of unit power gives samples of unit power.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.fft

from phy.arrays import Complex, Index, Real, checked
from phy.jit import kernel
from phy.numerology import FFT_SIZE, PREFIX, SUBCARRIERS, SYMBOL

_HALF = SUBCARRIERS // 2


class Samples(Protocol):
    @property
    def channels(self) -> int: ...

    @property
    def length(self) -> int: ...

    def read(self, start: int, count: int) -> Complex:
        """A fresh array, (channels, count), with zeros outside the recording."""


@dataclass(frozen=True)
class Clock:
    """Another radio's oscillator as this one sees it.

    offset: its carrier, in cycles a sample. stretch: our samples for each of its samples.
    """

    offset: float = 0.0
    stretch: float = 1.0


@dataclass(frozen=True)
class Fix:
    """Where a frame starts in a capture, and how to read it.

    `scale` brings it to about unit power. An `inverted` capture is conjugated before all else.
    """

    start: float
    clock: Clock
    scale: float
    inverted: bool


class Modulator:
    """Sends frame after frame on another radio's `clock`, without a break in phase or timing.

    Each symbol is x[n] = sum_k X[k] exp(2j pi BINS[k] (n - 32) / 256) / sqrt(128), for n from 0 to
    287. A grid, (ports, symbols, 128), becomes samples, (ports, about 288 symbols).

    >>> Modulator()(np.ones((1, 2, 128))).shape
    (1, 576)
    """

    def __init__(self, clock: Clock | None = None) -> None:
        self._clock, self._sent = clock or Clock(), 0

    def __call__(self, grid: Complex) -> Complex:
        grid = checked(grid, np.complex64, "grid", ("ports", "symbols", SUBCARRIERS))
        times = (self._sent + np.arange(grid.shape[1] + 1)) * (SYMBOL * self._clock.stretch)
        edges = np.rint(times).astype(np.int64)
        self._sent += grid.shape[1]
        turn = turns(2 * np.pi * (self._clock.offset * edges[:-1] % 1), (times - edges)[:-1])
        bodies = scipy.fft.ifft(_to_bins(grid, turn), norm="forward", overwrite_x=True)
        carrier = _tone(self._clock.offset, 2 * SYMBOL) / np.float32(np.sqrt(SUBCARRIERS))
        return _join(bodies, edges - edges[0], carrier)


def demodulate(capture: Samples, fix: Fix, symbols: int) -> tuple[Complex, bool]:
    """The grid of a frame's first `symbols`, and whether all its samples were finite."""
    times: Real = fix.start + (np.arange(symbols) * SYMBOL + PREFIX) * fix.clock.stretch
    edges = np.rint(times).astype(np.int64)
    first = int(edges[0])
    samples, finite = read_clean(capture, fix, first, int(edges[-1]) + FFT_SIZE - first)
    carrier = _tone(-fix.clock.offset, FFT_SIZE) * np.float32(np.sqrt(SUBCARRIERS))
    bins = scipy.fft.fft(_cut(samples, edges - first, carrier), norm="forward", overwrite_x=True)
    turn = turns(-2 * np.pi * fix.clock.offset * (edges - first), -(times - edges))
    return _from_bins(bins, turn), finite


def read_clean(capture: Samples, fix: Fix, start: int, count: int) -> tuple[Complex, bool]:
    """Samples at scale and upright, without DC and with zeros for NaNs; and whether it had none."""
    samples = capture.read(start, count)
    inside = samples[:, max(0, -start) : max(0, capture.length - start)]
    spoiled = sum(_clean(line.view(np.float32), fix.scale, fix.inverted) for line in inside)
    return samples, not spoiled


@kernel
def _clean(parts: Real, scale: float, inverted: bool) -> int:
    """parts: I and Q in turn, cleaned in place. Returns how many were not finite."""
    gain, limit, zero = np.float32(scale), np.float32(1e12), np.float32(0)
    spoiled, real, imag, count = 0, 0.0, 0.0, len(parts) // 2
    for index in range(len(parts)):
        value = parts[index] * gain
        usable = abs(value) < limit  # NaNs fail this test too.
        parts[index] = value if usable else zero
        spoiled += not usable
    for index in range(count):
        real, imag = real + parts[2 * index], imag + parts[2 * index + 1]
    dc_real, dc_imag = np.float32(real / count), np.float32(imag / count)
    sign = np.float32(-1 if inverted else 1)
    for index in range(count):
        parts[2 * index] -= dc_real
        parts[2 * index + 1] = sign * (parts[2 * index + 1] - dc_imag)
    return spoiled


def _tone(offset: float, count: int) -> Complex:
    return np.asarray(np.exp(2j * np.pi * offset * np.arange(count)), np.complex64)


@kernel
def turns(phases: Real, delays: Real) -> Complex:
    """The response of each phase and delay, in samples. Returns (len(phases), subcarriers)."""
    result = np.empty((len(phases), SUBCARRIERS), np.complex64)
    for row in range(len(phases)):
        step = np.exp(-2j * np.pi * delays[row] / FFT_SIZE)
        up = down = np.exp(1j * phases[row])
        for distance in range(_HALF):
            up, down = up * step, down * step.conjugate()
            result[row, _HALF + distance], result[row, _HALF - 1 - distance] = up, down
    return result


@kernel
def _to_bins(grid: Complex, turn: Complex) -> Complex:
    bins = np.zeros((grid.shape[0], grid.shape[1], FFT_SIZE), np.complex64)
    for port in range(grid.shape[0]):
        for symbol in range(grid.shape[1]):
            source, target, factor = grid[port, symbol], bins[port, symbol], turn[symbol]
            for index in range(_HALF):
                target[FFT_SIZE - _HALF + index] = source[index] * factor[index]
            for index in range(_HALF):
                target[1 + index] = source[_HALF + index] * factor[_HALF + index]
    return bins


@kernel
def _from_bins(bins: Complex, turn: Complex) -> Complex:
    grid = np.empty((bins.shape[0], bins.shape[1], SUBCARRIERS), np.complex64)
    for port in range(bins.shape[0]):
        for symbol in range(bins.shape[1]):
            source, target, factor = bins[port, symbol], grid[port, symbol], turn[symbol]
            for index in range(_HALF):
                target[index] = source[FFT_SIZE - _HALF + index] * factor[index]
            for index in range(_HALF):
                target[_HALF + index] = source[1 + index] * factor[_HALF + index]
    return grid


@kernel
def _join(bodies: Complex, edges: Index, carrier: Complex) -> Complex:
    """Each body with its prefix, cut short or continued cyclically to reach the next edge."""
    samples = np.empty((len(bodies), edges[-1]), np.complex64)
    for port in range(len(bodies)):
        for symbol in range(bodies.shape[1]):
            body, target = bodies[port, symbol], samples[port, edges[symbol] : edges[symbol + 1]]
            for index in range(PREFIX):
                target[index] = body[FFT_SIZE - PREFIX + index] * carrier[index]
            for index in range(min(FFT_SIZE, len(target) - PREFIX)):
                target[PREFIX + index] = body[index] * carrier[PREFIX + index]
            for index in range(SYMBOL, len(target)):
                target[index] = body[index - SYMBOL] * carrier[index]
    return samples


@kernel
def _cut(samples: Complex, edges: Index, carrier: Complex) -> Complex:
    windows = np.empty((len(samples), len(edges), FFT_SIZE), np.complex64)
    for port in range(len(samples)):
        for symbol in range(len(edges)):
            source, target = samples[port, edges[symbol] :], windows[port, symbol]
            for index in range(FFT_SIZE):
                target[index] = source[index] * carrier[index]
    return windows
