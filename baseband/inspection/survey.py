"""The frames in a capture, for a person who has no plan at hand."""

from typing import Any

from baseband.frames.scan import scan
from phy.numerology import SAMPLE_RATE_HZ
from waveforms.reader import Capture


def survey(capture: Capture) -> list[dict[str, Any]]:
    """Stages and frames count from 1. A capture with no rate is taken to be at 10 MS/s."""
    rate_hz = capture.sample_rate_hz or SAMPLE_RATE_HZ
    return [
        {
            "start": max(0, round(frame.acquisition.timing.start)),
            "kind": frame.header.kind.label,
            "plan": frame.header.plan.hex(),
            "round": frame.header.round,
            "stage": frame.header.stage + 1 if frame.header.blocks else None,
            "sequence": frame.header.sequence + 1 if frame.header.blocks else None,
            "offset_hz": float(frame.acquisition.timing.clock.cfo * rate_hz),
            "snr_db": frame.acquisition.snr_db,
            "inverted": frame.acquisition.timing.inverted,
        }
        for frame in scan(capture)
    ]
