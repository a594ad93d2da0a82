"""Finding a preamble, and from it a frame's start, carrier offset and orientation."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from phy.arrays import Complex, Real
from phy.kernels import complexes as cx
from phy.kernels import fft, simd
from phy.kernels.jit import kernel
from phy.numerology import BINS, FFT_SIZE, MAX_OFFSET_BINS, PREFIX, SUBCARRIERS, SYMBOL
from phy.ofdm import Clock, FrameTiming, SampleSource, cis, demodulate, read_upright
from phy.pilots import preamble
from phy.receiver.channel_estimation import smooth
from phy.receiver.noise_estimation import excess_by_subcarrier

PREAMBLE_SYMBOLS = 3

_BLOCK = 32
_PERIOD = FFT_SIZE // _BLOCK
_SPAN = 2 + 3 * _PERIOD
"""Blocks that one value of the metric looks at."""
_GUARD = 10
"""A peak must top this many blocks on each side; the metric has side lobes a period away."""
_THRESHOLD = 0.3
_LEAST_MATCH = 0.35
_MAX_CHUNK_BLOCKS = 1 << 13
_MIDDLE = FFT_SIZE // 2
_OVERSAMPLING = 8
_LAGS = np.arange(-PREFIX * _OVERSAMPLING, PREFIX * _OVERSAMPLING)
_TAPER = np.hanning(SUBCARRIERS).astype(np.float32)
_FLOOR = 5
"""A path must top the median of the delay profile this many times."""


@dataclass(frozen=True)
class Candidate:
    """Something like a preamble. Its `cfo`, in cycles a sample, lacks its whole subcarriers."""

    start: int
    cfo: float
    power: float


@dataclass(frozen=True, eq=False)
class Acquisition:
    """A preamble's estimates, in the units of `timing`.

    channel: (antennas, subcarriers), the mean of `looks`, one from each symbol of the preamble.
    looks, and the `after_preamble` symbols: (antennas, symbols, subcarriers).
    """

    timing: FrameTiming
    channel: Complex
    noise: float
    after_preamble: Complex
    looks: Complex

    @property
    def snr_db(self) -> float:
        power = float(np.vdot(self.channel, self.channel).real) / self.channel.size
        return 10 * math.log10(max(power / self.noise - 1 / PREAMBLE_SYMBOLS, 1e-3))

    @property
    def fit_db(self) -> float:
        """The SNR against a smooth channel. It also shows distortion that every symbol repeats."""
        fitted = smooth(self.channel)[:, None]
        error = np.mean(np.abs(self.looks - fitted) ** 2) + 1e-12
        return float(10 * np.log10(np.mean(np.abs(fitted) ** 2) / error + 1e-3))

    def weighed(self) -> tuple[Complex, Real]:
        """The channel, and the noise in `after_preamble`, for a head that met interference.

        Returns (antennas, subcarriers) and (antennas, symbols, subcarriers).
        """
        squares = np.abs(self.looks - smooth(self.looks)) ** 2
        noise = np.median(squares, axis=2, keepdims=True) + 1e-12
        excess = excess_by_subcarrier((squares / noise).mean(axis=1), PREAMBLE_SYMBOLS)
        weights = 1 / noise / (1 / noise).sum(axis=1, keepdims=True)
        channel = smooth((self.looks * weights).sum(axis=1, keepdims=True), excess)
        power = (np.abs(channel) ** 2).mean(axis=2, keepdims=True)
        surplus = (np.abs(self.after_preamble) ** 2).mean(axis=2, keepdims=True) - power
        steady = 2 * noise.min(axis=1, keepdims=True) * (excess[:, None] - 1)
        return channel[:, 0], np.maximum(surplus, 0.2 * power) + steady + 1e-12


def candidates(capture: SampleSource, start: int, stop: int) -> Iterator[Candidate]:
    """Each place from `start` to `stop` where the signal repeats and then flips its sign.

    The flip tells a preamble from DC and from tones, which only repeat.
    """
    count = 32
    while start < stop:
        count = min(count, (stop - start) // _BLOCK + 1)
        samples = capture.read(start - _GUARD * _BLOCK, (count + 3 * _GUARD + _SPAN) * _BLOCK)
        correlation, energy = _repetition(samples)
        metric = np.abs(correlation) / energy
        for peak in np.flatnonzero(metric[_GUARD : _GUARD + count] > _THRESHOLD).tolist():
            for block in _peak_and_rival(metric, _GUARD + peak):
                cfo = cmath.phase(correlation[block]) / (2 * np.pi * FFT_SIZE)
                power = energy[block] / (2 * FFT_SIZE * capture.channels)
                yield Candidate(start + (block - _GUARD) * _BLOCK, cfo, float(power))
        start += count * _BLOCK
        count = min(4 * count, _MAX_CHUNK_BLOCKS)


def _peak_and_rival(metric: Real, peak: int) -> Iterator[int]:
    """A burst can sink the true peak under the side lobe before it, so that is tried second."""
    if metric[peak] < metric[peak - _GUARD : peak + _GUARD + 1].max():
        return
    yield peak
    later = metric[peak + _PERIOD - 2 : peak + 2 * _PERIOD]
    if later.max() > _THRESHOLD / 2:
        yield peak + _PERIOD - 2 + int(later.argmax())


def acquire(capture: SampleSource, candidate: Candidate, after_preamble: int) -> Acquisition | None:
    """Lock to a candidate and read the `after_preamble` symbols, unless it is not our preamble."""
    timing = FrameTiming(candidate.start, Clock(), min(candidate.power**-0.5, 1e38), False)
    samples, dc, _ = read_upright(capture, timing, candidate.start, PREAMBLE_SYMBOLS * SYMBOL)
    spectra = np.empty((len(samples), FFT_SIZE), np.complex64)
    shift, inverted, match = _integer_cfo(
        samples, dc, timing.scale, candidate.cfo, _preamble_steps(), spectra
    )
    if not match > _LEAST_MATCH:
        return None
    used = spectra[:, -BINS - shift].conj() if inverted else spectra[:, BINS + shift]
    cfo = (-candidate.cfo if inverted else candidate.cfo) + shift / FFT_SIZE
    start = candidate.start + _best_start(used * _period_conjugate())
    timing = FrameTiming(start, Clock(cfo), timing.scale, inverted)

    grid, _ = demodulate(capture, timing, PREAMBLE_SYMBOLS + after_preamble)
    looks, channel = grid[:, :PREAMBLE_SYMBOLS], np.empty((len(grid), SUBCARRIERS), np.complex64)
    turn, noise = _fine_cfo(grid, preamble(), channel)
    timing = FrameTiming(start, Clock(cfo + turn / (2 * np.pi * SYMBOL)), timing.scale, inverted)
    return Acquisition(timing, channel, noise + 1e-9, grid[:, PREAMBLE_SYMBOLS:], looks)


@kernel
def _integer_cfo(
    samples: Complex, dc: Complex, scale: float, cfo: float, pattern: Complex, spectra: Complex
) -> tuple[int, bool, float]:
    """The CFO in whole subcarriers, whether the spectrum is inverted, and a match from 0 to 1.

    Products of neighbouring bins hardly depend on the channel, so they show the shift. `spectra`
    gets a period from the middle of the first two symbols, however coarse their start.
    """
    work, carrier = simd.aligned(fft.WORK_SIZE, np.complex64), simd.aligned(FFT_SIZE, np.complex64)
    cx.geometric(carrier, FFT_SIZE, complex(scale), cis(-2 * np.pi * cfo))
    for antenna in range(len(samples)):
        start = antenna * samples.shape[1] + PREFIX + _MIDDLE
        for index in range(0, FFT_SIZE, cx.LANES):
            value = cx.load(samples, start + index) - dc[antenna]
            cx.store(work, index, value * cx.load(carrier, index))
        fft.transform(work)
        simd.copy(spectra, antenna * FFT_SIZE, work, 0, FFT_SIZE)
    # With DC in the middle. Those of the inverted spectrum are the same, in reverse.
    for index in range(FFT_SIZE):
        step, lower = np.complex64(0), index ^ _MIDDLE
        for antenna in range(len(spectra)):
            step += spectra[antenna, (lower + 1) % FFT_SIZE] * spectra[antenna, lower].conjugate()
        work[index] = work[2 * FFT_SIZE - 1 - index] = step
    best, chosen, origin = -1.0, 0, _MIDDLE - SUBCARRIERS // 2
    for orientation in range(0, 2 * FFT_SIZE, FFT_SIZE):
        for shift in range(orientation - MAX_OFFSET_BINS, orientation + MAX_OFFSET_BINS + 1):
            total = cx.full(0)
            for index in range(0, SUBCARRIERS, cx.LANES):
                total += cx.load(work, origin + shift + index) * cx.load(pattern, index)
            match = abs(cx.total(total))
            if match > best:
                best, chosen = match, shift
    size, inverted = 0.0, chosen > _MIDDLE
    for subcarrier in range(SUBCARRIERS):
        size += abs(work[_MIDDLE + chosen + BINS[subcarrier]])
    return chosen - FFT_SIZE * inverted, inverted, best / size


@kernel
def _fine_cfo(grid: Complex, sent: Complex, channel: Complex) -> tuple[float, float]:
    """The turn a symbol that the preamble shows, and its noise power about the mean `channel`.

    The turn is taken out of all of `grid`, and what was `sent` out of the preamble.
    """
    antennas, symbols, _ = grid.shape
    product = scatter = cx.full(0)
    for start in range(0, grid.size, symbols * SUBCARRIERS):
        for index in range(0, PREAMBLE_SYMBOLS * SUBCARRIERS, cx.LANES):
            look = cx.load(grid, start + index) * cx.conj(cx.load(sent, index))
            cx.store(grid, start + index, look)
            if index >= 2 * SUBCARRIERS:
                product += look * cx.conj(cx.load(grid, start + index - 2 * SUBCARRIERS))
    turn = math.atan2(cx.total(product).imag, cx.total(product).real) / 2
    for row in range(antennas * symbols):
        back = cis(-turn * (row % symbols))
        for at in range(row * SUBCARRIERS, (row + 1) * SUBCARRIERS, cx.LANES):
            cx.store(grid, at, cx.load(grid, at) * back)
    for index in range(0, channel.size, cx.LANES):
        at = index + index // SUBCARRIERS * (symbols - 1) * SUBCARRIERS
        a, b = cx.load(grid, at), cx.load(grid, at + SUBCARRIERS)
        c = cx.load(grid, at + 2 * SUBCARRIERS)
        mean = (a + b + c) * (1 / 3)
        cx.store(channel, index, mean)
        scatter += cx.squares(a - mean) + cx.squares(b - mean) + cx.squares(c - mean)
    return turn, cx.energy(scatter) / (2.0 * channel.size)


def lateness(channel: Complex, reference: Complex) -> float:
    """How many samples later `channel` is than `reference`. Both are (antennas, subcarriers)."""
    bins = np.zeros(_OVERSAMPLING * FFT_SIZE, np.complex64)
    bins[BINS] = (channel * reference.conj()).sum(axis=0)
    return float(_LAGS[np.abs(np.fft.ifft(bins)[_LAGS]).argmax()]) / _OVERSAMPLING


def misaligned(acquisition: Acquisition) -> list[int]:
    """The antennas that lack this preamble, or whose paths of it fall outside the prefix."""
    profiles = _delay_profiles(acquisition.channel)
    harm = np.array([_harm(profile) for profile in profiles])
    signal, noise = (
        (np.abs(acquisition.channel) ** 2).mean(axis=1),
        acquisition.looks.var(axis=1).mean(axis=1),
    )
    late = harm[:, 0] - harm.min(axis=1) > profiles.sum(axis=1) + 1e-30
    return [int(antenna) for antenna in np.flatnonzero(late | (signal <= 2 * noise))]


def _best_start(channel: Complex) -> int:
    """The shift of the start that puts the channel's paths inside the prefix."""
    shift = int(_harm(_delay_profiles(channel).sum(axis=0)).argmin())
    return (shift + FFT_SIZE // 2) % FFT_SIZE - FFT_SIZE // 2


def _delay_profiles(channel: Complex) -> Real:
    """The power of each tap, less the floor of the noise. Returns (antennas, FFT_SIZE)."""
    bins = np.zeros((len(channel), FFT_SIZE), np.complex64)
    bins[:, BINS] = channel * _TAPER
    profiles = np.abs(np.fft.ifft(bins)) ** 2
    return np.asarray(np.maximum(profiles - _FLOOR * np.sort(profiles)[:, _MIDDLE, None], 0))


def _harm(profile: Real) -> Real:
    """What each circular shift of the start would cost. Both are (FFT_SIZE,)."""
    return np.correlate(np.concatenate([profile, profile[:-1]]), _delay_costs())


@cache
def _delay_costs() -> Real:
    """The harm of a tap at each delay."""
    delay = (np.arange(FFT_SIZE) + _MIDDLE) % FFT_SIZE - _MIDDLE
    outside = np.maximum(np.maximum(2 - delay, delay - PREFIX + 2), 0)
    return np.asarray(np.minimum(outside + 1e-3 * (delay - 9) ** 2, 20), np.float32)


@cache
def _preamble_steps() -> Complex:
    """The conjugate of the step from each bin to the next, from the lowest subcarrier on."""
    bins = np.insert(preamble()[0], SUBCARRIERS // 2, 0)
    return np.asarray(bins[1:].conj() * bins[:-1])


@cache
def _period_conjugate() -> Complex:
    """Undoes the preamble in a period that starts half a period into its first symbol."""
    return np.asarray(preamble()[0].conj() * (-1.0) ** BINS, np.complex64)


@kernel
def _repetition(samples: Complex) -> tuple[Complex, Real]:
    """For a preamble starting at each block: its correlation a period on, and its energy.

    Sums are in double precision and never running, so neither gain nor a loud past can upset them.
    """
    blocks = samples.shape[1] // _BLOCK
    correlation = np.zeros(blocks - _SPAN + 1, np.complex128)
    energy = np.full(blocks - _SPAN + 1, 1e-200)
    for line in samples:
        total, lagged = np.zeros(blocks, np.complex128), np.zeros(blocks, np.complex128)
        power = np.zeros(blocks)
        for block in range(blocks):
            now = line[block * _BLOCK :]
            later = line[min(block + _PERIOD, blocks - 1) * _BLOCK :]
            real = imag = square = lag_real = lag_imag = 0.0
            for index in range(_BLOCK):
                x, y = np.float64(now[index].real), np.float64(now[index].imag)
                u, v = np.float64(later[index].real), np.float64(later[index].imag)
                real, imag, square = real + x, imag + y, square + x * x + y * y
                lag_real, lag_imag = lag_real + u * x + v * y, lag_imag + v * x - u * y
            # Comparisons, because reordered arithmetic lets the compiler drop `isfinite`.
            if square < 1e300:
                total[block], power[block] = complex(real, imag), square
            if abs(lag_real) + abs(lag_imag) < 1e300:
                lagged[block] = complex(lag_real, lag_imag)
        for block in range(blocks - _PERIOD + 1):
            for later_block in range(block + 1, block + _PERIOD):
                total[block] += total[later_block]
                lagged[block] += lagged[later_block]
                power[block] += power[later_block]
        for block in range(len(energy)):
            a, b, c = block + 2, block + 2 + _PERIOD, block + 2 + 2 * _PERIOD
            # The means come out, so that DC adds to neither side of the ratio.
            mean_part = total[b] * total[a].conjugate() - total[c] * total[b].conjugate()
            correlation[block] += lagged[a] - lagged[b] - mean_part / FFT_SIZE
            for period, weight in ((a, 0.5), (b, 1.0), (c, 0.5)):
                steady = (total[period].real ** 2 + total[period].imag ** 2) / FFT_SIZE
                energy[block] += weight * (power[period] * (1 + 1e-12) - steady)
    return correlation, energy
