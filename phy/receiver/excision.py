"""Frequency-domain excision of tones, narrow interference and neighbouring channels.

The OFDM receiver's rectangular window spreads a strong interferer over every subcarrier, so it
must go before that FFT. Here the capture is cut into long, half-overlapping Hann blocks, and the
bins that stand far above the signal, or lie outside its band, are subtracted. The little signal
that goes with them shows as noise on a few subcarriers.

Short probes decide where that work is needed. Everywhere else, samples pass through unchanged.
"""

from functools import cache, cached_property

import numpy as np
import scipy.fft

from phy.arrays import Complex, Mask, Real
from phy.kernels.jit import kernel
from phy.numerology import FFT_SIZE, SUBCARRIERS
from phy.ofdm import SampleSource

BLOCK = 1 << 14
KEPT_BINS = SUBCARRIERS // 2 + 12
"""Half the band that is kept beside a neighbour, in subcarrier spacings."""
IN_BAND, NEIGHBOUR = 1, 2
PROBE_SPACING = 1 << 16
PROBE_SIZE = 1 << 12

_HOP = BLOCK // 2
_CELLS = 2 * FFT_SIZE
"""The resolution of a probe, and of the signal's level in a block: half a subcarrier."""
_PROBE_WINDOWS = PROBE_SIZE // _CELLS
_LINE = 16.0
"""A single bin of Gaussian signal tops its mean this many times with probability 1e-7."""
_HUMP = 4.0
"""The same for a subcarrier's worth of bins, with room for the peaks of a fading channel."""


class Excised:
    """`source` without its interference. The signal lies around `centre`, in cycles a sample.

    Unless it works `in_band` too, it removes only neighbours, which cannot harm the signal.
    """

    def __init__(self, source: SampleSource, centre: float = 0.0, in_band: bool = True) -> None:
        self.source, self.centre, self.in_band = source, centre, in_band
        self.channels, self.length = source.channels, source.length
        self._cell = round(centre * _CELLS)
        self._probes: dict[int, int] = {}
        self._blocks: dict[int, Complex | None] = {}

    @property
    def out_of_band(self) -> "Excised":
        """The same capture, with only adjacent-channel interference removed."""
        # Caching `self` would make a cycle, which keeps the samples until the next collection.
        return self._twin if self.in_band else self

    @cached_property
    def _twin(self) -> "Excised":
        twin = Excised(self.source, self.centre, in_band=False)
        twin._probes = self._probes
        return twin

    def assume_clean(self) -> None:
        """Spare the probes, where others nearby have shown nothing."""
        self._probes.update(dict.fromkeys(range(self.length // PROBE_SPACING + 2), 0))

    def found(self, start: int, count: int, samples: Complex | None = None) -> int:
        """What the probes around this span show: a sum of IN_BAND and NEIGHBOUR.

        Its `samples`, if they are at hand, spare some of the probes a read.
        """
        first, last = (min(max(at, 0), self.length) for at in (start, start + count))
        flags = 0
        for probe in range(first // PROBE_SPACING, last // PROBE_SPACING + 2):
            flags |= self._probe(probe, start, samples)
        return flags if self.in_band else flags & NEIGHBOUR

    def read(self, start: int, count: int) -> Complex:
        samples = self.source.read(start, count)
        first, stop = max(start, 0), min(start + count, self.length)
        if first >= stop or not self.found(start, count, samples):
            return samples
        for block in range(first // _HOP - 1, (stop - 1) // _HOP + 1):
            if (interference := self._interference(block)) is not None:
                origin = block * _HOP
                low, high = max(first, origin), min(stop, origin + BLOCK)
                with np.errstate(all="ignore"):
                    samples[:, low - start : high - start] -= interference[
                        :, low - origin : high - origin
                    ]
        return samples

    def _probe(self, probe: int, first: int, held: Complex | None) -> int:
        if probe not in self._probes:
            size = PROBE_SIZE
            start = max(min(probe * PROBE_SPACING - size // 2, self.length - size), 0)
            if held is not None and first <= start <= first + held.shape[1] - size:
                samples = held[:, start - first : start - first + size].copy()
            else:
                samples = self.source.read(start, size)
            _taper(samples, 0, min(size, self.length), _hann(_CELLS))
            spectra = scipy.fft.fft(samples.reshape(self.channels, -1, _CELLS), overwrite_x=True)
            self._probes[probe] = _findings(spectra, self._cell)
        return self._probes[probe]

    def _interference(self, block: int) -> Complex | None:
        """What one block adds to the interference: (channels, BLOCK), or None for nothing."""
        found = self._blocks.get(block, ...)
        if found is ...:
            found = self._extract(block * _HOP) if self.found(block * _HOP, BLOCK) else None
            if len(self._blocks) >= 16:
                self._blocks = dict(list(self._blocks.items())[-8:])
            self._blocks[block] = found
        return found

    def _extract(self, start: int) -> Complex | None:
        samples = self.source.read(start, BLOCK)
        peaks = _taper(samples, max(-start, 0), min(self.length - start, BLOCK), _hann(BLOCK))
        spectra = scipy.fft.fft(samples, overwrite_x=True)
        if not sum(_keep_interference(line, self._cell, self.in_band) for line in spectra):
            return None
        interference: Complex = scipy.fft.ifft(spectra, overwrite_x=True)
        with np.errstate(all="ignore"):
            interference *= peaks[:, None]
        return interference


@cache
def _hann(size: int) -> Real:
    return np.hanning(size + 1)[:-1].astype(np.float32)


@kernel
def _taper(samples: Complex, first: int, stop: int, window: Real) -> Real:
    """Prepare samples[:, first:stop] for an FFT in place, and return each channel's old scale.

    They lose their NaNs and their mean, come to unit size, and meet `window` again and again.
    """
    scales = np.ones(len(samples), np.float32)
    for channel in range(len(samples)):
        line = samples[channel]
        parts = line[first:stop].view(np.float32)
        size = real = imag = 0.0
        for index in range(len(parts)):
            parts[index] = parts[index] if abs(parts[index]) < np.float32(3e38) else np.float32(0)
        for index in range(stop - first):
            x, y = parts[2 * index], parts[2 * index + 1]
            real, imag, size = real + x, imag + y, size + abs(x) + abs(y)
        scales[channel] = max(size / len(parts), 1e-37)
        mean = np.complex64(complex(real, imag) / (stop - first))
        gain = np.float32(1) / scales[channel]
        for index in range(first, stop):
            weight, value = window[index & (len(window) - 1)] * gain, line[index] - mean
            line[index] = complex(value.real * weight, value.imag * weight)
    return scales


@kernel
def _findings(spectra: Complex, centre: int) -> int:
    """spectra: (channels, windows, cells). A peak must show in both halves of the windows."""
    flags = 0
    for channel in range(len(spectra)):
        halves = np.zeros((2, _CELLS), np.float32)
        for window in range(_PROBE_WINDOWS):
            half, spectrum = halves[2 * window // _PROBE_WINDOWS], spectra[channel, window]
            for cell in range(_CELLS):
                half[cell] += spectrum[cell].real ** 2 + spectrum[cell].imag ** 2
        cells = (halves[0] + halves[1]) / np.float32(2)
        typical = _typical(cells, centre)
        if _has_neighbour(cells, centre, typical):
            flags |= NEIGHBOUR
        for cell in range(centre - 2 * KEPT_BINS, centre + 2 * KEPT_BINS + 1):
            peak = min(halves[0, cell % _CELLS], halves[1, cell % _CELLS])
            if peak > _HUMP * typical and peak > _HUMP * _surroundings(cells, cell):
                flags |= IN_BAND
    return flags


@kernel
def _keep_interference(spectrum: Complex, centre: int, in_band: bool) -> int:
    """Zero the bins of a block that hold no interference, and count the others."""
    width = BLOCK // _CELLS
    power = spectrum.real**2 + spectrum.imag**2
    cells = np.empty(_CELLS, np.float32)
    for cell in range(_CELLS):
        cells[cell] = power[cell * width : (cell + 1) * width].sum() / width
    typical = _typical(cells, centre)
    cut, hit = _has_neighbour(cells, centre, typical), np.zeros(BLOCK, np.bool_)
    for distance in range(-_CELLS // 2, _CELLS // 2):
        cell = (centre + distance) % _CELLS
        first = cell * width
        if abs(distance) > 2 * KEPT_BINS:
            hit[first : first + width] |= cut
        elif in_band and cells[cell] > 1.3 * typical:
            _mark(hit, power, first, width, max(typical, _surroundings(cells, cell)))
    for index in range(BLOCK):
        if not hit[index]:
            spectrum[index] = 0
    return int(hit.sum())


@kernel
def _mark(hit: Mask, power: Real, first: int, width: int, level: float) -> None:
    """Mark the lines among `width` bins from `first`, or all of them if they lie in a hump."""
    total = 0.0
    for index in range(first - width // 2, first + width + width // 2):
        # Capped, so that a tone's few bins do not pass for a hump.
        total += min(power[index % BLOCK], _LINE * level)
    if total > _HUMP * level * 2 * width:
        for index in range(first - width // 4, first + width + width // 4):
            hit[index % BLOCK] = True
    for index in range(first, first + width):
        if power[index] > _LINE * level:
            for near in range(index - 2, index + 3):
                hit[near % BLOCK] = True


@kernel
def _typical(cells: Real, centre: int) -> float:
    """The signal's level: the upper quartile of its band, which fades do not pull down."""
    band = np.empty(SUBCARRIERS, np.float32)
    for index in range(SUBCARRIERS):
        band[index] = cells[(centre - SUBCARRIERS + 2 * index) % _CELLS]
    return _ranked(band, 3 * SUBCARRIERS // 4) + 1e-20


@kernel
def _surroundings(cells: Real, cell: int) -> float:
    """The median of eight subcarriers on each side."""
    near = np.empty(17, np.float32)
    for index in range(17):
        near[index] = cells[(cell - 16 + 2 * index) % _CELLS]
    return _ranked(near, 8)


@kernel
def _ranked(values: Real, rank: int) -> float:
    """The value that `rank` others lie under. For so few, counting beats sorting."""
    best = np.float32(0)
    for value in values:
        under = 0
        for index in range(len(values)):
            under += values[index] < value
        if under <= rank and value > best:
            best = value
    return float(best)


@kernel
def _has_neighbour(cells: Real, centre: int, typical: float) -> bool:
    """Whether something outside the band rivals the signal, and stands above the noise."""
    below = above = loudest = 0.0
    for distance in range(2 * KEPT_BINS - 8, 2 * KEPT_BINS):
        below += cells[(centre - distance) % _CELLS]
        above += cells[(centre + distance) % _CELLS]
    for first in range(centre + 2 * KEPT_BINS, centre + _CELLS - 2 * KEPT_BINS, 8):
        total = 0.0
        for cell in range(first, first + 8):
            total += cells[cell % _CELLS]
        loudest = max(loudest, total)
    return loudest > 2 * typical and loudest > 5 * min(below, above)
