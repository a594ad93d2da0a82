"""The linear model of a downlink, from the codewords to a user's slots, on every subcarrier.

The subcarrier axis has length 1 for a flat channel.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from baseband.relays.covariance import at_user, transmit_power
from baseband.scheme.design import Design
from phy.arrays import Complex, Index, Real, checked
from phy.kernels import simd
from phy.mimo.combining import product
from phy.mimo.equaliser import linear_receiver, linear_sinr

_MOST_SMALL_SLOTS = 16


class Streams(NamedTuple):
    """The streams that a user decodes, N_T of them, and then those that it can subtract.

    senders: each one's source, (streams,). weights: in each codeword, (streams, groups).
    """

    senders: Index
    weights: Real

    def after(self, count: int) -> "Streams":
        return Streams(self.senders[count:], self.weights[count:])


@dataclass(frozen=True, eq=False)
class Codewords:
    """The statistics of a stage's codewords f_Q. These have unit power and carry no noise.

    A relay whose codewords are otherwise overrides the methods. `relays.covariance` defines
    `sources` and `overlaps`.
    """

    design: Design

    @cached_property
    def sources(self) -> Complex:
        return np.ones((1, len(self.design.layout.groups), 1), complex)

    def overlaps(self, seat: int | None) -> Real:
        """Of all that the codewords hold, or of what that seat neither wants nor can subtract."""
        member = self.design.layout.member
        return np.diag(np.ones(len(member)) if seat is None else 1.0 - member[:, seat])[..., None]

    def streams(self, seat: int) -> Streams:
        own = self.design.layout.member[:, seat]
        return Streams(np.zeros(own.sum(), np.intp), np.eye(len(own))[own])

    @cached_property
    def level(self) -> Real:
        """Each codeword's amplitude. Returns (subcarriers, groups)."""
        return np.ones((1, len(self.design.layout.groups)))

    def shares(self) -> tuple[Real, Real]:
        """Each stream's share of its codeword's power, and its 1 / SINR on a perfect downlink.

        Both are (subcarriers, streams).
        """
        share = np.ones((1, len(self.design.layout.group)))
        return share, 1e-12 * share

    def power(self, transmit: Complex) -> Real:
        """What these beams send in the average slot, on each subcarrier.

        transmit: (subcarriers, groups, antennas).
        """
        mixing = self.design.downlink
        beams = checked(transmit, np.complex128, "beams", ("subcarriers", mixing.shape[1], "L"))
        power = np.empty(max(len(beams), len(self.sources)))
        gram = mixing.T @ mixing / len(mixing)
        transmit_power(self.sources, self.overlaps(None), gram, beams, power)
        return power

    def turning(self, residual_cfos: Real) -> Self:
        """The same, when each seat's phase turns by `residual_cfos` radians in an uplink slot."""
        return replace(self)


@dataclass(frozen=True, eq=False)
class Equaliser:
    """A user's estimates: unmix @ heard - cancel @ (the streams it holds), in single precision.

    unmix: (subcarriers, N_T, N_T). sinr: (subcarriers, N_T). The rest is what it was made from.
    """

    unmix: Complex
    sinr: Real
    codewords: Codewords
    gains: Complex
    held: Streams
    signatures: Complex | None
    """Of the held streams, (subcarriers, N_T, held), unless the stage is large."""

    @cached_property
    def cancel(self) -> Complex:
        """Returns (subcarriers, N_T, held)."""
        if self.signatures is None:
            return self._interference(np.eye(len(self.held.senders), dtype=np.complex64)[None])
        return product(self.unmix, self.signatures)

    def cancelled(self, unmixed: Complex, symbols: Complex, held: Index | None = None) -> Complex:
        """unmixed - cancel @ symbols, in place.

        symbols: (subcarriers, held, rows); or of more streams, among which `held` has the places.
        """
        if self.signatures is not None:
            return product(self.cancel, symbols, taken_from=unmixed, lines=held)
        unmixed -= self._interference(symbols if held is None else symbols[:, held])
        return unmixed

    def _interference(self, symbols: Complex) -> Complex:
        """cancel @ symbols, by way of the codewords."""
        senders, weights = self.held.senders, self.held.weights.astype(np.float32)
        paths = (self.gains[..., None] * self.codewords.sources).astype(np.complex64)
        codewords = np.zeros((len(symbols), weights.shape[1], symbols.shape[2]), np.complex64)
        for sender in np.unique(senders):
            own = np.ascontiguousarray(symbols[:, senders == sender]).view(np.float32)
            sent = (weights[senders == sender].T @ own).view(np.complex64)
            codewords = codewords + paths[..., sender, None] * sent
        mixing = self.codewords.design.downlink.astype(np.float32)
        estimates: Complex = self.unmix @ (mixing @ codewords.view(np.float32)).view(np.complex64)
        return estimates


def equaliser(codewords: Codewords, seat: int, gains: Complex) -> Equaliser:
    """The receiver of one seat: MMSE, or the paper's zero forcing.

    gains (g_k w_Q): (subcarriers, groups), in units of the user's noise amplitude.
    """
    design, streams = codewords.design, codewords.streams(seat)
    held, large = streams.after(design.layout.slots), is_large(design)
    wanted, known, covariance = _arrivals(codewords, seat, gains, 0 if large else len(held.senders))
    unmix, sinr = linear_receiver(wanted, covariance, design.strategy.literal)
    signatures = None if large else known.astype(np.complex64)
    return Equaliser(unmix.astype(np.complex64), sinr, codewords, gains, held, signatures)


def is_large(design: Design) -> bool:
    """Whether a receiver takes so long that it is worth a thread, and so much room as to count."""
    return design.layout.slots > _MOST_SMALL_SLOTS


def equalised_sinr(codewords: Codewords, seat: int, gains: Complex) -> Real:
    """The SINRs of `equaliser` alone, in a third of the time."""
    wanted, _, covariance = _arrivals(codewords, seat, gains, 0)
    return linear_sinr(wanted, covariance, codewords.design.strategy.literal)


def _arrivals(
    codewords: Codewords, seat: int, gains: Complex, held: int
) -> tuple[Complex, Complex, Complex]:
    """The signatures of the wanted streams and of `held` more, and the covariance of all else."""
    mixing = simd.dense(codewords.design.downlink, np.float64)
    (slots, groups), sources = mixing.shape, codewords.sources
    gains = checked(gains, np.complex128, "gains", ("subcarriers", groups))
    if len(gains) < len(sources):
        gains = gains.repeat(len(sources), axis=0)
    wanted, covariance = np.empty((2, len(gains), slots, slots), complex)
    found = wanted, np.empty((len(gains), slots, held), complex), covariance
    at_user(sources, codewords.overlaps(seat), mixing, gains, *codewords.streams(seat), *found)
    return found
