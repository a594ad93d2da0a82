"""Finding a preamble, and from it a frame's start, carrier offset and orientation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from phy.arrays import Complex, Real
from phy.kernels.jit import kernel
from phy.numerology import BINS, FFT_SIZE, MAX_OFFSET_BINS, PREFIX, SUBCARRIERS, SYMBOL
from phy.ofdm import Clock, FrameTiming, SampleSource, demodulate, read_clean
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
_TAPER = np.hanning(SUBCARRIERS)
_FLOOR = 5
"""An echo must top the median of the delay profile this many times."""


@dataclass(frozen=True)
class Candidate:
    """Something like a preamble. `offset` is known only to within one subcarrier."""

    start: int
    offset: float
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
        signal = float(np.mean(np.abs(self.channel) ** 2)) / self.noise - 1 / PREAMBLE_SYMBOLS
        return float(10 * np.log10(max(signal, 1e-3)))

    @property
    def fit_db(self) -> float:
        """The SNR against a smooth channel. It also shows distortion that every symbol repeats."""
        fitted = smooth(self.channel[:, None], np.ones(1))
        error = np.mean(np.abs(self.looks - fitted) ** 2) + 1e-12
        return float(10 * np.log10(np.mean(np.abs(fitted) ** 2) / error + 1e-3))

    def weighed(self) -> tuple[Complex, Real]:
        """The channel, and the noise in `after_preamble`, for a head that met interference.

        Returns (antennas, subcarriers) and (antennas, symbols, subcarriers).
        """
        squares = np.abs(self.looks - smooth(self.looks, np.ones(1))) ** 2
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
        tallest = sliding_window_view(metric, 2 * _GUARD + 1).max(axis=1)[:count]
        for peak in np.flatnonzero((tallest > _THRESHOLD) & (metric[_GUARD:][:count] == tallest)):
            for block in _peak_and_rival(metric, _GUARD + int(peak)):
                offset = float(np.angle(correlation[block])) / (2 * np.pi * FFT_SIZE)
                power = energy[block] / (2 * FFT_SIZE * capture.channels)
                yield Candidate(start + (block - _GUARD) * _BLOCK, offset, float(power))
        start += count * _BLOCK
        count = min(4 * count, _MAX_CHUNK_BLOCKS)


def _peak_and_rival(metric: Real, peak: int) -> Iterator[int]:
    """A burst can sink the true peak under the side lobe before it, so that is tried second."""
    yield peak
    later = metric[peak + _PERIOD - 2 : peak + 2 * _PERIOD]
    if later.max() > _THRESHOLD / 2:
        yield peak + _PERIOD - 2 + int(later.argmax())


def acquire(capture: SampleSource, candidate: Candidate, after_preamble: int) -> Acquisition | None:
    """Lock to a candidate and read the `after_preamble` symbols, unless it is not our preamble."""
    timing = FrameTiming(candidate.start, Clock(), min(candidate.power**-0.5, 1e38), False)
    # A period from the middle of the first two symbols, however coarse the candidate's start.
    samples = read_clean(capture, timing, candidate.start, PREAMBLE_SYMBOLS * SYMBOL)[0]
    period = samples[:, PREFIX + FFT_SIZE // 2 :][:, :FFT_SIZE]
    period = period * np.exp(-2j * np.pi * candidate.offset * np.arange(FFT_SIZE))
    spectra = np.fft.fft(np.stack([period, period.conj()]))

    # Products of neighbouring bins hardly depend on the channel, so they show the shift in bins.
    steps = (np.roll(spectra, -1, axis=-1) * spectra.conj()).sum(axis=1)
    match = np.abs(np.fft.ifft(np.fft.fft(steps) * _step_pattern()))
    shifts = np.arange(-MAX_OFFSET_BINS, MAX_OFFSET_BINS + 1)
    inverted, best = divmod(int(match[:, shifts].argmax()), len(shifts))
    used = BINS + shifts[best]
    if not match[inverted, shifts[best]] > _LEAST_MATCH * np.abs(steps[inverted, used]).sum():
        return None
    channel = spectra[inverted][:, used] * preamble()[0].conj() * (-1.0) ** BINS
    offset = (-candidate.offset if inverted else candidate.offset) + shifts[best] / FFT_SIZE
    timing = FrameTiming(
        candidate.start + _best_start(channel), Clock(offset), timing.scale, bool(inverted)
    )

    grid, _ = demodulate(capture, timing, PREAMBLE_SYMBOLS + after_preamble)
    received = grid[:, :PREAMBLE_SYMBOLS] * preamble().conj()
    turn = float(np.angle(np.vdot(received[:, 0], received[:, 2]))) / 2
    back = np.exp(-1j * turn * np.arange(grid.shape[1]))[:, None].astype(np.complex64)
    received *= back[:PREAMBLE_SYMBOLS]
    return Acquisition(
        replace(timing, clock=Clock(offset + turn / (2 * np.pi * SYMBOL))),
        received.mean(axis=1),
        float(received.var(axis=1, ddof=1).mean()) + 1e-9,
        (grid * back)[:, PREAMBLE_SYMBOLS:],
        received,
    )


def lateness(channel: Complex, reference: Complex) -> float:
    """How many samples later `channel` is than `reference`. Both are (antennas, subcarriers)."""
    oversampling = 8
    bins = np.zeros(oversampling * FFT_SIZE, complex)
    bins[BINS] = (channel * reference.conj()).sum(axis=0)
    lags = np.arange(-PREFIX * oversampling, PREFIX * oversampling)
    return float(lags[np.abs(np.fft.ifft(bins)[lags]).argmax()]) / oversampling


def misaligned(acquisition: Acquisition) -> list[int]:
    """The antennas that lack this preamble, or whose echoes of it fall outside the prefix."""
    harm = _harm(acquisition.channel)
    signal, noise = (
        (np.abs(acquisition.channel) ** 2).mean(axis=1),
        acquisition.looks.var(axis=1).mean(axis=1),
    )
    total = harm.mean(axis=1) / _delay_cost()[0].real * FFT_SIZE + 1e-30
    late = (harm[:, 0] - harm.min(axis=1)) / total > 1
    return [int(antenna) for antenna in np.flatnonzero(late | (signal <= 2 * noise))]


def _best_start(channel: Complex) -> int:
    """The shift of the start that puts the channel's echoes inside the prefix."""
    shift = int(_harm(channel).sum(axis=0).argmin())
    return (shift + FFT_SIZE // 2) % FFT_SIZE - FFT_SIZE // 2


def _harm(channel: Complex) -> Real:
    """What each shift of the start would cost each antenna. Returns (antennas, FFT_SIZE)."""
    bins = np.zeros((len(channel), FFT_SIZE), complex)
    bins[:, BINS] = channel * _TAPER
    profile = np.abs(np.fft.ifft(bins)) ** 2
    profile = np.maximum(profile - _FLOOR * np.sort(profile)[:, FFT_SIZE // 2, None], 0)
    return np.fft.ifft(np.fft.fft(profile) * _delay_cost()).real


@cache
def _delay_cost() -> Complex:
    """The harm of an echo at each delay, as a spectrum to correlate with."""
    delay = np.fft.fftfreq(FFT_SIZE, 1 / FFT_SIZE)
    outside = np.maximum(np.maximum(2 - delay, delay - PREFIX + 2), 0)
    return np.fft.fft(np.minimum(outside + 1e-3 * (delay - 9) ** 2, 20)).conj()


@cache
def _step_pattern() -> Complex:
    bins = np.zeros(FFT_SIZE, complex)
    bins[BINS] = preamble()[0]
    return np.fft.fft(np.roll(bins, -1) * bins.conj()).conj()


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
