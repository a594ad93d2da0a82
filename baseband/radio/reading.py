"""Reading a data frame: from its samples to a grid in the units of a known channel."""

from dataclasses import dataclass

import numpy as np

from baseband.radio.data import DataShape, beam_cover
from baseband.radio.header import Kind
from baseband.radio.scan import Frame
from phy.arrays import Complex
from phy.drift import Drift
from phy.numerology import SUBCARRIERS
from phy.ofdm import Clock
from phy.pilots import Use, known
from phy.tracking import steady, track


@dataclass(frozen=True, eq=False)
class Heard:
    """A data frame in the units of its reference.

    grid: (subcarriers, slots, antennas, repeats). drift: the senders', over a time of 0 to 1.
    beam_gains, the mean over its sets: (subcarriers, groups).
    """

    shape: DataShape
    grid: Complex
    drift: Drift
    beam_gains: Complex
    intact: bool
    finite: bool


def read_data(frame: Frame, shape: DataShape, channel: Complex, stretch: float) -> Heard:
    """channel: (senders, antennas, subcarriers), for the stage's users or for the base station."""
    uplink, payload = shape.kind is Kind.UPLINK, shape.payload
    body, finite = frame.body(Clock(frame.lock.fix.clock.offset, stretch), channel[0])
    if uplink:
        found = track(body, payload, channel * np.sqrt(shape.owners))
        symbols, drift = steady(body, payload, found, found.strength)
    else:
        found = track(body, payload, np.repeat(channel, shape.owners, axis=0))
        symbols, drift = steady(body, payload, found, np.eye(shape.owners)[0])
        drift = Drift(drift.times, drift.phases[1:], drift.delays[1:])

    (slots, repeats), groups = shape.grid, len(shape.stage.layout.groups)
    data = symbols[:, : shape.data_symbols].reshape(-1, repeats, slots, SUBCARRIERS)
    sets = (symbols[0, shape.data_symbols :] * beam_cover(shape).conj()).reshape(
        -1, groups, SUBCARRIERS
    )
    spread = sets.sum(axis=0) * np.sqrt(shape.stage.layout.slots) / max(len(sets), 1)
    gains = np.fft.fft(spread, axis=0, norm="forward") * known(Use.BEAMS, groups).conj()
    grid = np.ascontiguousarray(data.transpose(3, 2, 0, 1))
    return Heard(shape, grid, drift.rescaled(shape.data_symbols), gains.T, found.intact, finite)
