"""Fractional delays, resampling, mixing and convolution for the time-domain channel."""

import math
from functools import cache, lru_cache

import numpy as np
import scipy.fft

from phy.arrays import Complex, Real
from phy.errors import CmirError
from phy.kernels.jit import kernel

TAPS = 12
"""Samples that one interpolated value is made from."""
BEFORE = TAPS // 2 - 1
"""How many of them come before the last sample at or before that value."""
MAX_SPAN = 4096
_BAND = 0.28
"""Cycles a sample. The signal ends at 0.25; the rest is room for carrier offsets."""
_PHASES = 8192
_TONE_ROW = 128


def interpolators(fractions: Real) -> Real:
    """Least-squares weights of x[-BEFORE], x[1 - BEFORE], ... for x(fraction): (any, TAPS)."""
    times = np.arange(TAPS) - BEFORE
    gram = np.sinc(2 * _BAND * (times[:, None] - times))
    return np.linalg.solve(gram, np.sinc(2 * _BAND * (times[:, None] - fractions))).T


def delay_taps(delays: Real) -> tuple[Real, int]:
    """Each delay in samples as taps a sample apart, (taps, delays), and the first tap's delay."""
    return _delay_taps(delays.astype(float).tobytes())


@lru_cache(maxsize=8)
def _delay_taps(packed: bytes) -> tuple[Real, int]:
    delays = np.frombuffer(packed)
    if np.ptp(delays) > MAX_SPAN:
        raise CmirError(
            f"The channel's paths span {np.ptp(delays):.0f} samples, and at most {MAX_SPAN} are "
            "simulated; lower --delay-spread or --sample-rate."
        )
    whole = np.floor(delays).astype(int)
    weights = np.zeros((np.ptp(whole) + TAPS, len(delays)))
    rows = (whole - whole.min())[:, None] + np.arange(TAPS)
    weights[rows, np.arange(len(delays))[:, None]] = interpolators(delays - whole)
    weights.flags.writeable = False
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
        blocks = _split(np.ascontiguousarray(samples, np.complex64), self._size, self.memory)
        mixed = _weigh(self._spectra, scipy.fft.fft(blocks, overwrite_x=True))
        mixed = scipy.fft.ifft(mixed, overwrite_x=True)
        return _join(mixed, self.memory, samples.shape[1] - self.memory)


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
def _split(samples: Complex, size: int, overlap: int) -> Complex:
    """(inputs, n) to overlapping blocks, (inputs, blocks, size), with zeros after the end."""
    hop = size - overlap
    blocks = np.empty((len(samples), -((overlap - samples.shape[1]) // hop), size), np.complex64)
    for source in range(len(samples)):
        for block in range(blocks.shape[1]):
            given, line = samples[source, block * hop : block * hop + size], blocks[source, block]
            for n in range(len(given)):
                line[n] = given[n]
            line[len(given) :] = 0
    return blocks


@kernel
def _join(blocks: Complex, overlap: int, count: int) -> Complex:
    """(outputs, blocks, size) to (outputs, count), without each block's first `overlap`."""
    hop, samples = blocks.shape[2] - overlap, np.empty((len(blocks), count), np.complex64)
    for output in range(len(blocks)):
        for block in range(blocks.shape[1]):
            line, kept = samples[output, block * hop : (block + 1) * hop], blocks[output, block]
            kept = kept[overlap:]
            for n in range(len(line)):
                line[n] = kept[n]
    return samples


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
    start = math.floor(position) - BEFORE
    return start, math.ceil((count - 1) * step) + TAPS + 2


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
    slow = np.exp(2j * np.pi * (phase % 1 + frequency * np.arange(0, count, _TONE_ROW)))
    return (slow.astype(np.complex64)[:, None] * _fast_tone(frequency)).reshape(-1)[:count]


@lru_cache(maxsize=256)
def _fast_tone(frequency: float) -> Complex:
    return np.asarray(np.exp(2j * np.pi * frequency * np.arange(_TONE_ROW)), np.complex64)
