"""Levels and spectra of a capture, in one pass and in memory that its length does not set."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from waveforms.capture import Capture
from waveforms.dsp.meter import Meter
from waveforms.samples import Samples, SampleType, decibels

BINS = 512
_MAX_COLUMNS = 800
_WINDOW = np.hanning(BINS + 1)[:-1].astype(np.float32)
_CENTRE = BINS // 2


@dataclass(frozen=True)
class Levels:
    """One antenna. Full scale is a magnitude of 1."""

    level_dbfs: float
    """Mean power."""
    peak_dbfs: float
    dc_dbfs: float
    clipped: int
    """Samples with I or Q at an end of the sample type's range."""
    nan_count: int
    """Samples that are NaN or infinite. The other figures leave them out."""


@dataclass(frozen=True)
class Measurement:
    """Spectra run from -1/2 to 1/2 of the sample rate, and their bins sum to the mean power."""

    antennas: list[Levels]
    spectra: NDArray[np.float64]
    """(channels, BINS)"""
    spectrogram: NDArray[np.float64]
    """(columns, BINS), the mean over antennas."""
    column_samples: int
    band: tuple[float, float] | None
    """Edges of the occupied band, in cycles a sample. None for silence."""


def measure(capture: Capture) -> Measurement:
    """Read the whole capture once."""
    segments = -(-capture.length // BINS)
    per_column = -(-segments // _MAX_COLUMNS)
    spectrogram = np.zeros((-(-segments // per_column), BINS))
    spectra = np.zeros((capture.channels, BINS))
    tallies = [_Tally(stored) for stored in capture.sample_types]
    done = 0
    for chunk in capture.chunks(128 * BINS):
        powers = np.zeros((-(-chunk.shape[1] // BINS), BINS))
        for row, tally, spectrum in zip(chunk, tallies, spectra, strict=True):
            power = _periodograms(*tally.add(row))
            spectrum += power.sum(axis=0)
            powers += power
        columns = (done + np.arange(len(powers))) // per_column
        touched, starts = np.unique(columns, return_index=True)
        spectrogram[touched] += np.add.reduceat(powers, starts)
        done += len(powers)
    counts = np.minimum(segments - per_column * np.arange(len(spectrogram)), per_column)
    spectrogram = np.fft.fftshift(spectrogram, 1) / (capture.channels * counts[:, None])
    return Measurement(
        [tally.levels(capture.length) for tally in tallies],
        np.fft.fftshift(spectra, 1) / segments,
        spectrogram,
        per_column * BINS,
        _occupied_band(spectrogram),
    )


class _Tally:
    def __init__(self, stored: SampleType) -> None:
        self.stored, self.meter = stored, Meter()
        self.total, self.at_rails, self.largest = 0j, 0, 0.0

    def add(self, row: Samples) -> tuple[Samples, float]:
        row, peak = self.meter.add(row)
        self.total += complex(row.sum(dtype=np.complex128))
        low, high = self.stored.rails
        if peak >= high:
            parts = row.view(np.float32)
            hit = (parts <= low + self.stored.step) | (parts >= high)
            self.at_rails += int(np.count_nonzero(hit[::2] | hit[1::2]))
            self.largest = max(self.largest, float(np.abs(parts).max()))
        return row, peak

    def levels(self, length: int) -> Levels:
        count = max(length - self.meter.not_finite, 1)
        # Floats that pass 1.0 were never held to it, so they did not clip there.
        unbounded = not self.stored.step and self.largest > 1
        return Levels(
            decibels(self.meter.energy / count),
            decibels(self.meter.peak**2),
            decibels(abs(self.total / count) ** 2),
            0 if unbounded else self.at_rails,
            self.meter.not_finite,
        )


def _periodograms(row: Samples, peak: float) -> NDArray[np.float64]:
    """(segments, BINS), with DC first. A last, short segment is filled with its own mean."""
    # A power of two brings any level into the range where float32 can square it.
    exponent = math.frexp(peak)[1]
    row = np.ldexp(row.view(np.float32), -exponent).view(np.complex64)
    if short := len(row) % BINS:
        row = np.concatenate([row, np.full(BINS - short, row[-short:].mean())])
    sizes = np.abs(np.fft.fft(row.reshape(-1, BINS) * _WINDOW))
    scale = 4.0**exponent / (BINS * float(_WINDOW @ _WINDOW))
    return np.asarray(sizes * sizes, np.float64) * scale


def _occupied_band(spectrogram: NDArray[np.float64]) -> tuple[float, float] | None:
    """The band with 99% of the power above the noise floor while the signal is on, DC aside."""
    columns = spectrogram.copy()
    columns[:, _CENTRE - 1 : _CENTRE + 2] = columns[:, [_CENTRE - 2, _CENTRE + 2]].mean(1)[:, None]
    loudness = columns.sum(axis=1)
    if loudness.max() <= 1e-12 * spectrogram.sum(axis=1).max():
        return None
    spectrum = columns[loudness >= loudness.max() / 4].mean(axis=0)
    smooth = np.convolve(np.pad(spectrum, 7, "wrap"), np.full(15, 1 / 15), "valid")
    floor = np.quantile(smooth, 0.1)
    above = np.where(smooth > 3 * floor, np.maximum(spectrum - floor, 0), 0)
    # White noise has nothing above its own floor, and occupies the whole band.
    shares = np.cumsum(above if above.sum() > 0.2 * spectrum.sum() else spectrum)
    first, last = np.searchsorted(shares, np.array([0.005, 0.995]) * shares[-1])
    return (int(first) - _CENTRE - 0.5) / BINS, (int(last) - _CENTRE + 0.5) / BINS
