"""OFDM between grids, (ports, symbols, subcarriers), and samples, (ports, samples).

Both directions follow a foreign clock without a resampler: each symbol moves to its nearest whole
sample, and the fraction left over is a phase slope across its subcarriers. At 50 ppm the
interference that this leaves between subcarriers is below -45 dB.

A subcarrier of unit power gives samples of unit power.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from phy.arrays import Complex, Index, Real, checked
from phy.kernels import fft, simd
from phy.kernels.jit import kernel
from phy.numerology import FFT_SIZE, PREFIX, SUBCARRIERS, SYMBOL

_HALF = SUBCARRIERS // 2
_LARGEST = 1e12
_RUN = 16


class SampleSource(Protocol):
    @property
    def channels(self) -> int: ...

    @property
    def length(self) -> int: ...

    def read(self, start: int, count: int) -> Complex:
        """A fresh array, (channels, count), with zeros outside the recording."""


@dataclass(frozen=True)
class Clock:
    """Another radio's oscillator as this one sees it.

    cfo: the carrier frequency offset (CFO), in cycles a sample.
    sfo_ratio: our samples for each of its samples: 1 plus the sampling frequency offset (SFO).
    """

    cfo: float = 0.0
    sfo_ratio: float = 1.0


@dataclass(frozen=True)
class FrameTiming:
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
        times = (self._sent + np.arange(grid.shape[1] + 1)) * (SYMBOL * self._clock.sfo_ratio)
        edges = np.rint(times).astype(np.int64)
        self._sent += grid.shape[1]
        turn = phasors(2 * np.pi * (self._clock.cfo * edges[:-1] % 1), (times - edges)[:-1])
        carrier = _tone(self._clock.cfo, 2 * SYMBOL) / np.float32(np.sqrt(SUBCARRIERS))
        samples = np.empty((len(grid), edges[-1] - edges[0]), np.complex64)
        _modulate(edges - edges[0], *map(_floats, (grid, turn, carrier, samples)))
        return samples


def demodulate(capture: SampleSource, timing: FrameTiming, symbols: int) -> tuple[Complex, bool]:
    """The grid of a frame's first `symbols`, and whether all its samples were finite."""
    times: Real = timing.start + (np.arange(symbols) * SYMBOL + PREFIX) * timing.clock.sfo_ratio
    edges = np.rint(times).astype(np.int64)
    first = int(edges[0])
    samples, finite = read_clean(capture, timing, first, int(edges[-1]) + FFT_SIZE - first)
    carrier = _tone(-timing.clock.cfo, FFT_SIZE) * np.float32(np.sqrt(SUBCARRIERS) / FFT_SIZE)
    turn = phasors(-2 * np.pi * timing.clock.cfo * (edges - first), -(times - edges))
    grid = np.empty((len(samples), symbols, SUBCARRIERS), np.complex64)
    _demodulate(edges - first, *map(_floats, (samples, carrier, turn, grid)))
    return grid, finite


def read_clean(
    capture: SampleSource, timing: FrameTiming, start: int, count: int
) -> tuple[Complex, bool]:
    """Samples at scale and upright, without DC and with zeros for NaNs; and whether it had none."""
    samples = capture.read(start, count)
    inside = samples[:, max(0, -start) : max(0, capture.length - start)]
    spoiled = sum(_clean(line.view(np.float32), timing.scale, timing.inverted) for line in inside)
    return samples, not spoiled


@kernel
def _clean(parts: Real, scale: float, inverted: bool) -> bool:
    """parts: I and Q in turn, cleaned in place. Returns whether any was not finite."""
    lanes, zero = simd.FLOATS, simd.full(np.float32(0))
    totals, spoiled = simd.aligned(lanes, np.float32), 0
    real = imag = 0.0
    for first in range(0, len(parts), 64 * lanes):  # Short sums lose nothing to rounding.
        total = unusable = zero
        for at in range(first, min(first + 64 * lanes, len(parts)), lanes):
            value = simd.load_first(parts, at, len(parts) - at) * scale
            usable = value * value < _LARGEST**2  # NaNs fail this test too.
            total = total + simd.where(usable, value, 0)
            unusable = unusable + simd.where(usable, zero, 1)
        simd.store(totals, 0, total)
        for lane in range(0, lanes, 2):
            real, imag = real + totals[lane], imag + totals[lane + 1]
        spoiled += simd.pack(unusable > 0) != 0
    count = max(len(parts) // 2, 1)
    dc = simd.interleave(zero + real / count, zero + imag / count)[0]
    signs = simd.interleave(zero + 1, zero + (-1 if inverted else 1))[0]
    for at in range(0, len(parts), lanes):
        value = simd.load_first(parts, at, len(parts) - at) * scale
        value = simd.where(value * value < _LARGEST**2, value, 0)
        simd.store_first(parts, at, len(parts) - at, (value - dc) * signs)
    return spoiled > 0


def _floats(values: Complex) -> Real:
    return simd.dense(values, np.complex64).view(np.float32)


def _tone(offset: float, count: int) -> Complex:
    return np.asarray(np.exp(2j * np.pi * offset * np.arange(count)), np.complex64)


@kernel
def phasors(phases: Real, delays: Real) -> Complex:
    """The response of each phase and delay, in samples. Returns (len(phases), subcarriers)."""
    result = np.empty((len(phases), SUBCARRIERS), np.complex64)
    within = np.empty(_RUN, np.complex64)
    for row in range(len(phases)):
        step = np.exp(-2j * np.pi * delays[row] / FFT_SIZE)
        leap = 1 + 0j
        for index in range(_RUN):
            within[index], leap = leap, leap * step
        centre = np.exp(1j * phases[row])
        up, down = centre * step, centre * leap.conjugate()
        for distance in range(0, _HALF, _RUN):
            for index in range(_RUN):
                result[row, np.uint64(_HALF + distance + index)] = np.complex64(up) * within[index]
            for index in range(_RUN):
                below = np.uint64(_HALF - _RUN - distance + index)
                result[row, below] = np.complex64(down) * within[index]
            up, down = up * leap, down * leap.conjugate()
    return result


@simd.inline
def _bin(subcarrier: int) -> int:
    return subcarrier + (FFT_SIZE - _HALF if subcarrier < _HALF else 1 - _HALF)


@kernel
def _modulate(edges: Index, grid: Real, turn: Real, carrier: Real, samples: Real) -> None:
    """Each body with its prefix, cut short or continued cyclically to reach the next edge."""
    (ports, symbols), lanes, zero = grid.shape[:2], simd.FLOATS, simd.full(np.float32(0))
    work = simd.aligned(fft.WORK_SIZE, np.float32)
    for port in range(ports):
        for symbol in range(symbols):
            for index in range(0, FFT_SIZE, lanes):
                fft.put(work, index, (zero, zero))
            for index in range(0, SUBCARRIERS, lanes):
                value = fft.load_pairs(grid, (port * symbols + symbol) * SUBCARRIERS + index)
                factor = fft.load_pairs(turn, symbol * SUBCARRIERS + index)
                fft.put(work, _bin(index), fft.times(value, factor))
            fft.transform(work, 1)
            start, length = port * edges[-1] + edges[symbol], edges[symbol + 1] - edges[symbol]
            for index in range(0, min(length, 2 * SYMBOL), lanes):
                value = fft.get(work, (index - PREFIX) % FFT_SIZE)
                value = fft.times(value, fft.load_pairs(carrier, index))
                fft.store_pairs(samples, start + index, length - index, value)


@kernel
def _demodulate(edges: Index, samples: Real, carrier: Real, turn: Real, grid: Real) -> None:
    (ports, symbols), lanes = grid.shape[:2], simd.FLOATS
    work = simd.aligned(fft.WORK_SIZE, np.float32)
    for port in range(ports):
        for symbol in range(symbols):
            start = port * (samples.shape[1] // 2) + edges[symbol]
            for index in range(0, FFT_SIZE, lanes):
                value = fft.load_pairs(samples, start + index)
                fft.put(work, index, fft.times(value, fft.load_pairs(carrier, index)))
            fft.transform(work, -1)
            for index in range(0, SUBCARRIERS, lanes):
                factor = fft.load_pairs(turn, symbol * SUBCARRIERS + index)
                value = fft.times(fft.get(work, _bin(index)), factor)
                fft.store_pairs(grid, (port * symbols + symbol) * SUBCARRIERS + index, lanes, value)
