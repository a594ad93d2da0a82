"""A capture at another sample rate, for any ratio and with random access.

Output sample n is a windowed-sinc interpolation at input time n * ratio. The weights are tabulated
at evenly spaced fractions of a sample, and interpolated linearly between them (an arbitrary-rate
polyphase filter), so the ratio needs no approximation by small integers.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from waveforms.capture import Capture
from waveforms.errors import WaveformError
from waveforms.formats import rate_text
from waveforms.recording import CHUNK
from waveforms.samples import CF32, Samples
from waveforms.segments import rescaled

MAX_RATIO = 1024
_PHASES = 128
_STOPBAND_DB = 75


class ResampledCapture(Capture):
    """`source`, recorded at `from_hz`, as if it had been recorded at `to_hz`."""

    def __init__(self, source: Capture, from_hz: float, to_hz: float) -> None:
        self._ratio = Fraction(from_hz) / Fraction(to_hz)
        if not 1 / MAX_RATIO <= self._ratio <= MAX_RATIO:
            raise WaveformError(
                f"{source.name} is at {rate_text(from_hz)}, over {MAX_RATIO} times from the "
                f"{rate_text(to_hz)} needed. If that rate is wrong, give --in-rate."
            )
        self._source = source
        self._reach, self._table = _design(float(self._ratio))
        self.segments = rescaled(source.segments, self._ratio)
        self.name, self.paths, self.description = source.name, source.paths, source.description
        self.channels, self.carrier_hz = source.channels, source.carrier_hz
        self.sample_types = (CF32,) * self.channels
        self.length = math.ceil(source.length / self._ratio)
        self.sample_rate_hz, self.recorded_rate_hz = to_hz, from_hz
        self.annotations = tuple(
            replace(mark, start=mark.start // self._ratio, count=mark.count // self._ratio)
            for mark in source.annotations
        )

    def _read_into(self, start: int, out: Samples) -> None:
        from waveforms.dsp.polyphase import interpolate

        ratio, taps = float(self._ratio), self._table.shape[2] // 2
        step = math.ceil(CHUNK / max(ratio, 1))
        for at in range(0, out.shape[1], step):
            part = out[:, at : at + step]
            origin, rest = divmod((start + at) * self._ratio.numerator, self._ratio.denominator)
            time = rest / self._ratio.denominator
            count = math.ceil(time + part.shape[1] * ratio) + taps
            for row, made in zip(self._source.read(origin - self._reach, count), part, strict=True):
                interpolate(row.view(np.float32), self._table, time, ratio, made.view(np.float32))


def _design(ratio: float) -> tuple[int, NDArray[np.float32]]:
    """How many input samples the filter looks back, and the table that `interpolate` takes."""
    from waveforms.dsp.polyphase import LANES, aligned

    slower = min(1.0, 1 / ratio)
    # The OFDM signal reaches 0.26 of the output rate, which can be close to the input's edge.
    passband = min(max(0.4 * slower, 0.27 / ratio), 0.49 * slower)
    # Kaiser's formulas for the length and the shape of the window.
    taps = (_STOPBAND_DB - 8) / (2.285 * 2 * math.pi * (slower - 2 * passband))
    half = math.ceil(2 * taps / LANES) * LANES // 4
    beta = 0.1102 * (_STOPBAND_DB - 8.7)
    fractions = np.linspace(0, 1, math.ceil(_PHASES * slower) + 1)
    lags = np.arange(1 - half, half + 1) - fractions[:, None]
    window = (np.i0(beta * np.sqrt(np.maximum(1 - (lags / half) ** 2, 0))) - 1) / (np.i0(beta) - 1)
    weights = np.repeat(slower * np.sinc(slower * lags) * window, 2, axis=1)
    return half - 1, aligned(np.stack([weights[:-1], np.diff(weights, axis=0)], axis=1))
