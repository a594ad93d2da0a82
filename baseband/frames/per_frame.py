"""Reading a data frame from its own pilots alone, when every sounding is out of date."""

import numpy as np

from baseband.frames.data import DataShape
from baseband.frames.demodulation import Heard
from baseband.frames.scan import Frame
from phy.numerology import SUBCARRIERS
from phy.ofdm import Clock
from phy.receiver.frame_estimation import follow


def read_followed(frame: Frame, shape: DataShape, stretch: float) -> Heard:
    """The channel comes as the `drift`, and its mean amplitude as the `beam_gains`."""
    body, finite = frame.body(Clock(frame.lock.fix.clock.offset, stretch))
    body = body * np.float32(frame.lock.noise**-0.5)
    followed, (slots, repeats) = follow(body, shape.payload, shape.owners), shape.grid
    data = body[:, shape.payload.places].reshape(-1, repeats, slots, SUBCARRIERS)
    gains = followed.amplitude()[:, 0].astype(complex)
    grid = np.ascontiguousarray(data.transpose(3, 2, 0, 1))
    return Heard(shape, grid, followed, gains, True, finite)
