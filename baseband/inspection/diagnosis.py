"""Why a capture failed, and what to change."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

import numpy as np

from baseband.frames.scan import Frame, scan
from baseband.inspection.findings import (
    Finding,
    bursts,
    clipping,
    gain_steps,
    interferers,
    signal_power,
)
from phy.arrays import Complex
from phy.errors import NotFoundError
from phy.numerology import FFT_SIZE, SAMPLE_RATE_HZ, SUBCARRIERS
from phy.ofdm import SampleSource
from waveforms.capture import Capture

_MOST_FRAMES = 2000
_ADVICE = {
    "clipping": "Lower the receiver's gain.",
    "I/Q lag": "Check the order of I and Q in the file, and that its first value is whole.",
    "tone": "Move the carrier away from it, or switch off its source.",
    "interference": "Move the carrier away from it, or plan with a lower --qam.",
    "neighbour": "Move the carrier away from it, or filter it before the receiver.",
    "burst": "Capture again, let the transmitter repeat, or plan with more --parity.",
    "gain step": "Turn the receiver's automatic gain control off.",
}
"""In the order in which they are blamed."""
_BORNE_DB = {"tone": 11, "interference": -5, "neighbour": 21, "burst": 1.5, "gain step": 6.5}
"""Up to these levels the receiver copes, so the cause of a failure lies elsewhere."""


def examine(
    capture: SampleSource, recorded: SampleSource, ratio: float, shift: float
) -> list[Finding]:
    """All findings, in the samples and frequencies of the capture as `recorded`.

    `capture` is that one at the plan's rate: moved down by `shift` cycles a sample, and then with
    one sample for `ratio` of the recorded ones.
    """
    frames = list(islice(scan(capture), _MOST_FRAMES))
    found = list(clipping(recorded))
    if not frames:
        return found
    first, power = frames[0], signal_power(frames)
    centre = (
        shift
        + first.acquisition.timing.clock.cfo
        * (-1 if first.acquisition.timing.inverted else 1)
        / ratio
    )
    half = (SUBCARRIERS + 1) / 2 / FFT_SIZE / ratio
    humps = any(frame.capture is frame.searched for frame in frames)
    found += interferers(recorded, (centre - half, centre + half), power, humps)
    timed = list(bursts(frames))
    timed += sorted(gain_steps(frames, timed), key=lambda step: step.start or 0)
    timed += [Finding("skew", samples=lag, antenna=n) for n, lag in enumerate(first.skew) if lag]
    for each in [*timed, *_iq_lag(capture, frames)]:
        start, samples = (n and round(n * ratio) for n in (each.start, each.samples))
        found.append(replace(each, start=start, samples=samples))
    return found


def describe(finding: Finding, rate_hz: float) -> str:
    """A finding in words.

    >>> describe(Finding("tone", 10.0, 0.1), 10e6)
    'a tone of +10 dB at +1.000 MHz'
    """
    level, antenna, samples = finding.level_db, finding.antenna, finding.samples or 0
    where = f"{(finding.frequency or 0) * rate_hz / 1e6:+z.3f} MHz"
    when = f"{(finding.start or 0) / rate_hz * 1e3:.2f} ms"
    match finding.kind:
        case "tone":
            return f"a tone of {level:+z.0f} dB at {where}"
        case "interference" | "neighbour":
            name = (
                "an adjacent-channel interferer" if finding.kind == "neighbour" else "interference"
            )
            width_khz = (finding.width or 0) * rate_hz / 1e3
            return f"{name} of {level:+z.0f} dB at {where}, {width_khz:.0f} kHz wide"
        case "burst":
            return f"a burst of {level:+z.0f} dB at {when}, {samples / rate_hz * 1e6:.0f} us long"
        case "gain step":
            return f"a gain step of {level:+.1f} dB at {when} on antenna {antenna}"
        case "skew":
            return f"antenna {antenna} lags by {samples} samples"
        case "clipping":
            return f"clipping of {finding.share:.0%} of the values on antenna {antenna}"
    return f"Q is one sample {'behind' if samples > 0 else 'ahead of'} I"


def likely_cause(capture: Capture) -> str:
    """Two sentences on the worst fault that the receiver cannot bear, or none if none is seen."""
    found = examine(capture, capture, 1.0, 0.0)
    for kind, advice in _ADVICE.items():
        harmful = [f for f in found if f.kind == kind and _size(f) > _BORNE_DB.get(kind, -1)]
        if harmful:
            worst = describe(max(harmful, key=_size), capture.sample_rate_hz or SAMPLE_RATE_HZ)
            return f"The likely cause: {worst}. {advice}"
    return ""


@contextmanager
def explained(capture: Capture) -> Iterator[None]:
    """Adds the likely cause to an error that something was not found in `capture`."""
    try:
        yield
    except NotFoundError as error:
        if cause := likely_cause(capture):
            raise NotFoundError(f"{error} {cause}") from None
        raise


def _size(finding: Finding) -> float:
    level_db = finding.level_db or 0.0
    return abs(level_db) if finding.kind == "gain step" else level_db


class _MovedQ:
    """`source` with Q read `lag` samples further on."""

    def __init__(self, source: SampleSource, lag: int) -> None:
        self._source, self._lag = source, lag
        self.channels, self.length = source.channels, source.length

    def read(self, start: int, count: int) -> Complex:
        samples = self._source.read(start, count)
        samples.imag = self._source.read(start + self._lag, count).imag
        return samples


def _iq_lag(capture: SampleSource, frames: Sequence[Frame]) -> Iterator[Finding]:
    """Whether the preambles come out far cleaner with Q moved by a sample."""

    def fit_db(found: Sequence[Frame]) -> float:
        return float(np.median([frame.acquisition.fit_db for frame in found])) if found else -np.inf

    plain_db = fit_db(frames[:3])
    for lag in (1, -1) if plain_db < 20 else ():
        if fit_db(list(islice(scan(_MovedQ(capture, lag)), 3))) > plain_db + 5:
            yield Finding("I/Q lag", samples=lag)
