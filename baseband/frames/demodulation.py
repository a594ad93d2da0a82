"""Reading a data frame: from its samples to a grid in the units of a known channel."""

from dataclasses import dataclass

import numpy as np

from baseband.frames.data import DataShape, beam_cover
from baseband.frames.header import Kind
from baseband.frames.scan import Frame
from phy.arrays import Complex, Real
from phy.grid import by_subcarrier
from phy.numerology import SUBCARRIERS
from phy.ofdm import Clock
from phy.pilots import Use, known
from phy.receiver.drift import Drift
from phy.receiver.tracking import derotate, track

_CLEAN_NOISE = 2.0
"""Beam pilots with up to this noise power count in full."""


@dataclass(frozen=True, eq=False)
class Demodulated:
    """A data frame in the units of its reference.

    grid: (subcarriers, slots, antennas, repeats). drift: the senders', over a time of 0 to 1.
    beam_gains, the mean over its sets: (subcarriers, groups). `beam_weight` is how many
    clean sets that mean is worth. `noise` is the pilots' noise power, over the reference's.
    """

    shape: DataShape
    grid: Complex
    drift: Drift
    beam_gains: Complex
    intact: bool
    finite: bool
    beam_weight: float = 0.0
    noise: float = 1.0


def read_data(
    frame: Frame, shape: DataShape, channel: Complex, sfo_ratio: float, excess: Real | None = None
) -> Demodulated:
    """channel: (senders, antennas, subcarriers), for the stage's users or for the base station.

    excess: each subcarrier's noise power in those units, (antennas, subcarriers). A downlink
    is whitened by it. An uplink cannot be, because it is forwarded in the CSI broadcast's units.
    """
    uplink, payload, (slots, repeats) = shape.kind is Kind.UPLINK, shape.payload, shape.grid
    head = channel.sum(axis=0) if shape.plan.in_turn else channel[0]
    body, finite = frame.body(Clock(frame.acquisition.timing.clock.cfo, sfo_ratio), head)
    if uplink:
        found = track(body, payload, channel * np.sqrt(shape.owners), excess, slots)
        symbols, drift = derotate(body, payload, found, found.strength)
    else:
        found = track(body, payload, np.repeat(channel, shape.owners, axis=0), excess, slots)
        symbols, drift = derotate(body, payload, found, np.eye(shape.owners)[0])
        drift = Drift(drift.times, drift.phases[1:], drift.delays[1:])
        if excess is not None and excess.max() > 1:
            symbols *= (excess[:, None] ** -0.5).astype(np.float32)

    grid = by_subcarrier(symbols, payload.places[: shape.data_symbols].reshape(repeats, slots))
    gains, weight = _beam_gains(shape, symbols[0, payload.places[shape.data_symbols :]])
    drift = drift.rescaled(shape.data_symbols)
    return Demodulated(shape, grid, drift, gains, found.intact, finite, weight, found.noise)


def _beam_gains(shape: DataShape, pilots: Complex) -> tuple[Complex, float]:
    """The gains, (subcarriers, groups), and the number of clean sets that they are worth."""
    groups = len(shape.stage.layout.groups)
    if not len(pilots):
        return np.zeros((SUBCARRIERS, groups), np.complex64), 0.0
    sets = (pilots * beam_cover(len(pilots)).conj()).reshape(-1, groups, SUBCARRIERS)
    # Two clean sets differ only by noise, so each set's nearest fellow shows if a burst hit it.
    apart = np.array([(np.abs(sets - one) ** 2).mean(axis=(1, 2)) / 2 for one in sets])
    noise = np.sort(apart)[:, min(1, len(sets) - 1)]
    weights = _CLEAN_NOISE / np.maximum(noise, _CLEAN_NOISE)
    spread = np.tensordot(weights / weights.sum(), sets, 1) * np.sqrt(shape.stage.layout.slots)
    gains = np.fft.fft(spread, axis=0, norm="forward") * known(Use.BEAMS, groups).conj()
    return gains.T, float(weights.sum())
