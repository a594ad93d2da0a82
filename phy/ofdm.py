"""OFDM between grids, (ports, symbols, subcarriers), and samples, (ports, samples).

Both directions follow a foreign clock without a resampler: each symbol moves to its nearest whole
sample, and the fraction left over is a phase slope across its subcarriers. At 50 ppm the
interference that this leaves between subcarriers is below -45 dB.

A subcarrier of unit power gives samples of unit power.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from phy.arrays import Complex, Real, checked
from phy.kernels import complexes as cx
from phy.kernels import fft, simd
from phy.kernels.jit import kernel
from phy.numerology import FFT_SIZE, PREFIX, SUBCARRIERS, SYMBOL

RAMP_SIZE = SUBCARRIERS + cx.LANES

_HALF = SUBCARRIERS // 2
_LARGEST = 1e12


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
        self._sent += grid.shape[1]
        samples = np.empty((len(grid), round(times[-1]) - round(times[0])), np.complex64)
        _modulate(grid, times, float(self._clock.cfo), samples)
        return samples


def demodulate(capture: SampleSource, timing: FrameTiming, symbols: int) -> tuple[Complex, bool]:
    """The grid of a frame's first `symbols`, and whether all its samples were finite.

    The CFO is removed before the FFT, and the SFO by each symbol's window and phase slope.
    """
    times: Real = timing.start + (np.arange(symbols) * SYMBOL + PREFIX) * timing.clock.sfo_ratio
    times, first = times.astype(float, copy=False), round(times[0])
    samples, dc, finite = read_upright(capture, timing, first, round(times[-1]) + FFT_SIZE - first)
    grid = np.empty((len(samples), symbols, SUBCARRIERS), np.complex64)
    _demodulate(samples, dc, float(timing.scale), times, float(timing.clock.cfo), grid)
    return grid, finite


def read_upright(
    capture: SampleSource, timing: FrameTiming, start: int, count: int
) -> tuple[Complex, Complex, bool]:
    """Samples with any inversion undone, each antenna's DC offset, and whether all were finite.

    Zeros stand for NaNs and absurd values. Outside the capture there is only the DC offset.
    """
    samples = simd.dense(capture.read(start, count), np.complex64)
    if timing.inverted:
        np.conjugate(samples, out=samples)
    first, stop = (min(max(edge - start, 0), count) for edge in (0, capture.length))
    dc, scale, finite = np.empty(len(samples), np.complex64), float(timing.scale), True
    if not _means(samples, first, stop, scale, dc) < _LARGEST**2:
        parts = samples.view(np.float32)
        with np.errstate(all="ignore"):
            usable = np.abs(parts * np.float32(scale)) < _LARGEST
        parts[~usable], finite = 0, bool(usable.all())
        _means(samples, first, stop, scale, dc)
    if stop - first < count:
        samples[:, :first] = samples[:, stop:] = dc[:, None]
    return samples, dc, finite


@kernel
def _means(samples: Complex, first: int, stop: int, scale: float, means: Complex) -> float:
    """Of samples[:, first:stop]. Returns their energy at `scale`, which shows any NaN."""
    energy = cx.full(0)
    for line in range(len(samples)):
        total, end = 0j, line * samples.shape[1] + stop
        for start in range(end - stop + first, end, FFT_SIZE):  # Short sums round well.
            part = cx.full(0)
            for at in range(start, min(start + FFT_SIZE, end), cx.LANES):
                value = cx.load_first(samples, at, end - at) * scale
                part, energy = part + value, energy + cx.squares(value)
            total += cx.total(part)
        means[line] = total * (1 / (scale * max(stop - first, 1)))
    return float(cx.energy(energy))


@kernel
def phasors(phases: Real, delays: Real) -> Complex:
    """The response of each phase and delay, in samples. Returns (len(phases), subcarriers)."""
    result = np.empty((len(phases), SUBCARRIERS), np.complex64)
    turn = simd.aligned(RAMP_SIZE, np.complex64)
    for row in range(len(phases)):
        ramp(turn, phases[row], delays[row])
        for index in range(0, SUBCARRIERS, cx.LANES):
            cx.store(result, row * SUBCARRIERS + index, cx.load(turn, index))
    return result


@simd.inline
def ramp(turn: Complex, phase: float, delay: float) -> None:
    """One row of `phasors`, for kernels. `turn` has room for RAMP_SIZE values."""
    slope = -2 * np.pi / FFT_SIZE * delay
    cx.geometric(turn, RAMP_SIZE, cis(phase - _HALF * slope), cis(slope))
    simd.copy(turn, _HALF, turn, _HALF + 1, _HALF)  # DC is no subcarrier.


@simd.inline
def cis(angle: float) -> complex:
    """exp(j angle)"""
    return complex(math.cos(angle), math.sin(angle))


@simd.inline
def fft_bin(subcarrier: int) -> int:
    """Where a subcarrier lies in the FFT's output."""
    return subcarrier + (FFT_SIZE - _HALF if subcarrier < _HALF else 1 - _HALF)


@kernel
def _modulate(grid: Complex, times: Real, cfo: float, samples: Complex) -> None:
    """Each body with its prefix, cut short or continued cyclically to reach the next symbol."""
    ports, symbols, _ = grid.shape
    work, turn = simd.aligned(fft.WORK_SIZE, np.complex64), simd.aligned(RAMP_SIZE, np.complex64)
    carrier, origin = simd.aligned(2 * SYMBOL, np.complex64), np.rint(times[0])
    cx.geometric(carrier, 2 * SYMBOL, complex(SUBCARRIERS**-0.5), cis(2 * np.pi * cfo))
    for symbol in range(symbols):
        edge = np.rint(times[symbol])
        length = int(np.rint(times[symbol + 1]) - edge)
        ramp(turn, 2 * np.pi * (cfo * edge % 1), times[symbol] - edge)
        for port in range(ports):
            start, at = port * samples.shape[1] + int(edge - origin), port * symbols + symbol
            for index in range(0, FFT_SIZE, cx.LANES):
                cx.store(work, index, cx.full(0))
                simd.prefetch(samples, start + PREFIX + index)
            for index in range(0, SUBCARRIERS, cx.LANES):
                value = cx.load(grid, at * SUBCARRIERS + index)
                cx.store(work, fft_bin(index), cx.conj(value * cx.load(turn, index)))
                simd.prefetch(grid, (at + 1) * SUBCARRIERS + index)
            fft.transform(work)
            for index in range(0, min(length, 2 * SYMBOL), cx.LANES):
                value = cx.conj(cx.load(work, (index - PREFIX) & (FFT_SIZE - 1)))
                value = value * cx.load(carrier, index) if cfo else value * SUBCARRIERS**-0.5
                cx.store_first(samples, start + index, length - index, value)


@kernel
def _demodulate(
    samples: Complex, dc: Complex, scale: float, times: Real, cfo: float, grid: Complex
) -> None:
    """`times` are those of the symbols' bodies, and `samples` start at the first."""
    ports, symbols, _ = grid.shape
    work, turn = simd.aligned(fft.WORK_SIZE, np.complex64), simd.aligned(RAMP_SIZE, np.complex64)
    carrier, origin = simd.aligned(FFT_SIZE, np.complex64), np.rint(times[0])
    gain = complex(scale * SUBCARRIERS**0.5 / FFT_SIZE)
    cx.geometric(carrier, FFT_SIZE, gain, cis(-2 * np.pi * cfo))
    for symbol in range(symbols):
        edge = np.rint(times[symbol])
        ramp(turn, -2 * np.pi * cfo * (edge - origin), edge - times[symbol])
        for port in range(ports):
            start, offset = port * samples.shape[1] + int(edge - origin), cx.full(dc[port])
            for index in range(0, FFT_SIZE, cx.LANES):
                value = cx.load(samples, start + index) - offset
                cx.store(work, index, value * cx.load(carrier, index))
                simd.prefetch(samples, start + SYMBOL + index)
            fft.transform(work)
            for index in range(0, SUBCARRIERS, cx.LANES):
                value = cx.load(work, fft_bin(index)) * cx.load(turn, index)
                cx.store(grid, (port * symbols + symbol) * SUBCARRIERS + index, value)
                simd.prefetch(grid, (port * symbols + symbol + 1) * SUBCARRIERS + index)
