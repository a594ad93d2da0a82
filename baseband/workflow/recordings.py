"""Opening IQ files at a plan's sample rate and carrier."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from baseband.plan.plan import Plan
from phy.errors import CmirError
from phy.numerology import FFT_SIZE, SUBCARRIERS
from waveforms.capture import Capture
from waveforms.reader import open_capture


def open_recording(
    plan: Plan, paths: Sequence[Path], in_format: str | None, in_rate_hz: float | None
) -> Capture:
    """Open `paths` as the antennas of one recording, resampled and retuned to the plan's band."""
    capture = open_capture(paths, in_format, plan.sample_rate_hz, in_rate_hz, plan.carrier_hz)
    band_hz = plan.sample_rate_hz * (SUBCARRIERS + 1) / FFT_SIZE
    if (capture.recorded_rate_hz or band_hz) < band_hz:
        raise CmirError(
            f"{capture.name} was recorded too slowly for a signal {band_hz / 1e6:.3g} MHz wide."
        )
    return capture


def each_once(captures: Iterable[Capture]) -> list[Capture]:
    """Drop repeats: a shell pattern names both the metadata and the samples of a recording."""
    return list({frozenset(p.resolve() for p in c.paths): c for c in captures}.values())


def check_antennas(capture: Capture, antennas: int, who: str) -> None:
    """Refuse a capture that has not as many channels as `who` has antennas."""
    if capture.channels != antennas:
        few = "too few" if capture.channels < antennas else "too many"
        raise CmirError(
            f"{capture.name} has {few} antennas: {capture.channels}, and {who} has {antennas}. "
            "Give a different capture for each antenna, or one file that holds them all."
        )
