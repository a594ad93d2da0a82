"""Fractional delays, resampling, mixing and convolution for the time-domain channel."""

from functools import cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from phy.arrays import Complex, Real
from phy.errors import CmirError
from phy.jit import kernel

TAPS = 12
"""Samples that one interpolated value is made from."""
BEFORE = TAPS // 2 - 1
"""How many of them come before the last sample at or before that value."""
MAX_SPAN = 4096
_BAND = 0.28
"""Cycles a sample. The signal ends at 0.25; the rest is room for carrier offsets."""
_PHASES = 8192


def interpolators(fractions: Real) -> Real:
    """Least-squares weights of x[-BEFORE], x[1 - BEFORE], ... for x(fraction): (any, TAPS)."""
    times = np.arange(TAPS) - BEFORE
    gram = np.sinc(2 * _BAND * (times[:, None] - times))
    return np.linalg.solve(gram, np.sinc(2 * _BAND * (times[:, None] - fractions))).T


def delay_taps(delays: Real) -> tuple[Real, int]:
    """Each delay in samples as taps a sample apart, (taps, delays), and the first tap's delay."""
    if np.ptp(delays) > MAX_SPAN:
        raise CmirError(
            f"The channel's echoes span {np.ptp(delays):.0f} samples, and at most {MAX_SPAN} are "
            "simulated; lower --delay-spread or --sample-rate."
        )
    whole = np.floor(delays).astype(int)
    weights = np.zeros((np.ptp(whole) + TAPS, len(delays)))
    rows = (whole - whole.min())[:, None] + np.arange(TAPS)
    weights[rows, np.arange(len(delays))[:, None]] = interpolators(delays - whole)
    return weights, int(whole.min()) - BEFORE


class Convolver:
    """A matrix of FIR filters, by overlap-save. taps: (taps, outputs, inputs)."""

    def __init__(self, taps: Complex) -> None:
        self.memory = len(taps) - 1
        self._size = max(512, 1 << (4 * self.memory).bit_length())
        spectra = scipy.fft.fft(taps.transpose(1, 2, 0), self._size)
        self._spectra = np.ascontiguousarray(spectra, np.complex64)

    def __call__(self, samples: Complex) -> Complex:
        """(inputs, memory + n) to (outputs, n): only where the filters are full."""
        count, hop = samples.shape[1] - self.memory, self._size - self.memory
        padded = np.zeros((len(samples), samples.shape[1] + -count % hop), np.complex64)
        padded[:, : samples.shape[1]] = samples
        blocks = scipy.fft.fft(sliding_window_view(padded, self._size, axis=1)[:, ::hop])
        mixed = scipy.fft.ifft(_weigh(self._spectra, blocks), overwrite_x=True)
        return np.ascontiguousarray(mixed[..., self.memory :].reshape(len(mixed), -1)[:, :count])


class Lowpass:
    """Keeps 1 / `factor` of the band, a chunk at a time, and delays it by `DELAY * factor` samples.

    It is flat over 90% of what it keeps, and 80 dB down from 110%.
    """

    DELAY = 26

    def __init__(self, channels: int, factor: int) -> None:
        times = np.arange(-self.DELAY * factor, self.DELAY * factor + 1)
        taps = np.sinc(times / factor) * np.kaiser(len(times), 8.0) / factor
        self._filter = Convolver(taps[:, None, None].astype(complex))
        self._past = np.zeros((channels, self._filter.memory), np.complex64)

    def __call__(self, samples: Complex) -> Complex:
        """(channels, n) to (channels, n)."""
        joined = np.hstack([self._past, samples])
        self._past = joined[:, samples.shape[1] :]
        return np.vstack([self._filter(row[None]) for row in joined])


@kernel
def _weigh(spectra: Complex, blocks: Complex) -> Complex:
    """(outputs, inputs, bins) and (inputs, blocks, bins) to (outputs, blocks, bins)."""
    inputs, count, bins = blocks.shape
    mixed = np.zeros((len(spectra), count, bins), np.complex64)
    for block in range(count):
        for output in range(len(spectra)):
            for source in range(inputs):
                for f in range(bins):
                    mixed[output, block, f] += spectra[output, source, f] * blocks[source, block, f]
    return mixed


def reach(position: float, step: float, count: int) -> tuple[int, int]:
    """The start and the count of the samples that `resample` needs, with one to spare."""
    start = int(np.floor(position)) - BEFORE
    return start, int(np.ceil((count - 1) * step)) + TAPS + 2


def resample(samples: Complex, position: float, step: float, count: int) -> Complex:
    """The signal at position, position + step, ...: (count,).

    samples: one-dimensional, the stretch of the signal that `reach` names.
    """
    if len(samples) < reach(position, step, count)[1]:
        raise ValueError("Too few samples to interpolate from.")
    rails = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return _interpolate(rails, _table(), position % 1.0, step, count)


@cache
def _table() -> Real:
    return np.ascontiguousarray(interpolators(np.arange(_PHASES + 1) / _PHASES), np.float32)


@kernel
def _interpolate(rails: Real, table: Real, offset: float, step: float, count: int) -> Complex:
    out = np.empty(count, np.complex64)
    for n in range(count):
        position = offset + n * step
        # Unsigned indices spare Numba its check for negative ones.
        whole = np.uint64(np.int64(position))
        phase = np.uint64(np.int64((position - np.int64(whole)) * _PHASES + 0.5))
        real = imag = np.float32(0)
        for tap in range(TAPS):
            at = np.uint64(2) * (whole + np.uint64(tap))
            real += table[phase, tap] * rails[at]
            imag += table[phase, tap] * rails[at + np.uint64(1)]
        out[n] = complex(real, imag)
    return out


def tone(phase: float, frequency: float, count: int) -> Complex:
    """exp(2j pi (phase + frequency n)) for n below count, as complex64."""
    # The outer product of a slow and a fast tone costs a multiplication a sample.
    width = 128
    fast = np.exp(2j * np.pi * frequency * np.arange(width))
    slow = np.exp(2j * np.pi * (phase % 1 + frequency * np.arange(0, count, width)))
    return np.outer(slow.astype(np.complex64), fast.astype(np.complex64)).reshape(-1)[:count]
