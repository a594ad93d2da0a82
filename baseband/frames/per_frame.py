"""Reading a data frame from its own pilots alone, when every sounding is out of date."""

import numpy as np

from baseband.frames.data import DataShape
from baseband.frames.demodulation import Demodulated
from baseband.frames.scan import Frame
from phy.numerology import SUBCARRIERS
from phy.ofdm import Clock
from phy.receiver.frame_estimation import estimate_frame


def read_per_frame(frame: Frame, shape: DataShape, sfo_ratio: float) -> Demodulated:
    """The channel comes as the `drift`, and its mean amplitude as the `beam_gains`."""
    body, finite = frame.body(Clock(frame.acquisition.timing.clock.cfo, sfo_ratio))
    body = body * np.float32(frame.acquisition.noise**-0.5)
    estimate, (slots, repeats) = estimate_frame(body, shape.payload, shape.owners), shape.grid
    data = body[:, shape.payload.places].reshape(-1, repeats, slots, SUBCARRIERS)
    gains = estimate.amplitude()[:, 0].astype(complex)
    grid = np.ascontiguousarray(data.transpose(3, 2, 0, 1))
    return Demodulated(shape, grid, estimate, gains, True, finite)
