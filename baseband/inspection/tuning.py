"""Where to look for frames in a capture whose plan, and so whose rate and carrier, is unknown."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from phy.arrays import Real
from phy.numerology import FFT_SIZE, SAMPLE_RATE_HZ, SUBCARRIERS
from waveforms.capture import Capture
from waveforms.dsp.resample import MAX_RATIO, ResampledCapture
from waveforms.dsp.retune import RetunedCapture

_MOST_SHIFTS = 3


def tunings(
    capture: Capture, spectrum: Real, plan_rate_hz: float | None
) -> Iterator[tuple[Capture, float]]:
    """Views of `capture` to search in turn, each with its shift in cycles a recorded sample.

    They are at the plan's rate or, without one, at the capture's and then at the default rate.
    `spectrum` runs from -1/2 to 1/2 of the capture's rate.
    """
    own_hz = capture.sample_rate_hz or SAMPLE_RATE_HZ
    rates_hz = [plan_rate_hz or own_hz]
    # Under half the default rate, a capture cannot hold a signal made for it.
    if not plan_rate_hz and own_hz != SAMPLE_RATE_HZ and 0.5 < own_hz / SAMPLE_RATE_HZ < MAX_RATIO:
        rates_hz.append(SAMPLE_RATE_HZ)

    def view(rate_hz: float, shift: float) -> tuple[Capture, float]:
        moved = RetunedCapture(capture, -shift * own_hz, own_hz) if shift else capture
        return (moved if rate_hz == own_hz else ResampledCapture(moved, own_hz, rate_hz)), shift

    yield from (view(rate_hz, 0.0) for rate_hz in rates_hz)
    for rate_hz in rates_hz:
        for shift in _filled_bands(spectrum, rate_hz / own_hz):
            if abs(shift) * own_hz > 0.1 * rate_hz:
                yield view(rate_hz, shift)


def _filled_bands(spectrum: Real, rate: float) -> Iterator[float]:
    """The centres of the best-filled bands as wide as a signal sampled at `rate` of the capture's.

    Levels are averaged in decibels, so that a strong tone or a narrow neighbour counts for little.
    """
    bins = len(spectrum)
    width = max(1, round(bins * rate * SUBCARRIERS / FFT_SIZE))
    if width >= bins or not spectrum.any():
        return
    levels = np.log10(spectrum / spectrum.max() + 1e-12)
    filled = uniform_filter1d(levels, width, mode="wrap")
    least = filled.min() + 0.2
    for _ in range(_MOST_SHIFTS):
        best = int(filled.argmax())
        if filled[best] < least:
            return
        yield best / bins - 0.5
        filled[np.arange(best - width // 2, best + width // 2 + 1) % bins] = -np.inf
