"""A transmit file as a signal for the simulated air."""

from dataclasses import dataclass

import numpy as np

from baseband.frames.scan import frames_of
from baseband.plan.plan import Plan
from phy.arrays import Complex
from waveforms.capture import Capture


@dataclass(frozen=True)
class Replay:
    """A file played with its preamble at full power, whatever scale its format has."""

    capture: Capture
    gain: float

    @classmethod
    def of(cls, capture: Capture, plan: Plan, role: str) -> "Replay":
        acquisition = next(frames_of(capture, plan, role, capture.name)).acquisition
        power = float((np.abs(acquisition.channel) ** 2).mean(axis=1).sum())
        return cls(capture, acquisition.timing.scale / float(np.sqrt(power)))

    @property
    def channels(self) -> int:
        return self.capture.channels

    @property
    def length(self) -> int:
        return self.capture.length

    def read(self, start: int, count: int) -> Complex:
        return self.capture.read(start, count) * np.float32(self.gain)
