"""Channels between the base station's antennas and the users, and how they are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phy.arrays import Complex, summed_power
from phy.channel.doppler import Doppler, correlate
from phy.channel.paths import Paths, Spectrum
from phy.channel.profiles import delay_profile
from phy.channel.settings import Fading, check_gain
from phy.errors import CmirError

_PARALLEL = 1e-6
"""Vectors are parallel when nulling one leaves the other less than this share of its power."""


@dataclass(frozen=True, eq=False)
class Channel:
    """One draw or measurement of both directions."""

    up: Paths | Spectrum
    down: Paths | Spectrum

    @property
    def antennas(self) -> int:
        return int(self.up.gains.shape[1])

    @property
    def users(self) -> int:
        return int(self.up.gains.shape[2])

    def responses(self, sample_rate_hz: float) -> tuple[Complex, Complex]:
        """Uplink and downlink on each of BINS, both (SUBCARRIERS, antennas, users), at time zero.

        The base station hears up[f] @ x. User k hears down[f][:, k] @ x, with no conjugate.
        """
        return self.up.response(sample_rate_hz), self.down.response(sample_rate_hz)

    def at(self, time_s: float) -> "Channel":
        """The channel as it has faded by that time, holding still."""
        return Channel(self.up.at(time_s), self.down.at(time_s))

    def of_users(self, users: Sequence[int]) -> "Channel":
        """The links of these users, counted from 0, in this order. They fade as they do here."""
        return Channel(self.up.of_users(users), self.down.of_users(users))

    def with_doppler(
        self, doppler_hz: float, sample_rate_hz: float, rng: np.random.Generator
    ) -> "Channel":
        """A measured channel that fades from its measured value, keeping its paths' mean powers."""
        if not doppler_hz:
            return self

        def fading(link: Paths | Spectrum) -> Paths:
            paths = link.paths(sample_rate_hz)
            powers = (np.abs(paths.gains) ** 2).mean(axis=1)
            powers *= link.powers(sample_rate_hz) / powers.sum(axis=0)
            sight = np.zeros((self.antennas, self.users), complex)
            return replace(paths, doppler=Doppler.draw(doppler_hz, powers, sight, 0.0, rng))

        return Channel(fading(self.up), fading(self.down))

    def with_gains(self, gains_db: Sequence[float]) -> "Channel":
        """With each user's path gain applied to both directions. No gains change nothing."""
        if len(gains_db) == 0:
            return self
        if len(gains_db) != self.users:
            raise CmirError(
                f"--gains-db needs one value for each of the {self.users} users, "
                f"not {len(gains_db)}."
            )
        for gain_db in gains_db:
            check_gain(gain_db)
        amplitudes = 10 ** (np.array(gains_db, float) / 20)
        return Channel(self.up.scaled(amplitudes), self.down.scaled(amplitudes))


def draw_channel(fading: Fading, antennas: int, users: int, rng: np.random.Generator) -> Channel:
    """Uplink and downlink fade independently. No draw is normalised.

    The Doppler shift changes how the channel goes on from time zero, not what it is then.

    >>> channel = draw_channel(Fading("tdl-a"), 3, 5, np.random.default_rng(0))
    >>> channel.responses(10e6)[0].shape
    (128, 3, 5)
    """
    delays, powers = delay_profile(fading.kind)
    gains = rng.standard_normal((2, len(powers), antennas, 2 * users)).view(np.complex128)
    gains *= np.sqrt(powers / 2)[:, None, None]
    correlate(gains, fading.correlation)
    direct, sight = 0.0, np.zeros((2, 1, antennas, users), complex)
    if fading.kind == "rician":
        # K / (K + 1), in a form that holds at both infinities.
        direct = (1 + np.tanh(fading.k_factor_db * np.log(10) / 20)) / 2
        sight = np.sqrt(direct) * _sight_lines(antennas, users, rng)
        gains = np.sqrt(1 - direct) * gains + sight

    def paths(hop: int) -> Paths:
        doppler = None
        if fading.doppler_hz:
            scattered = np.outer((1 - direct) * powers, np.ones(users))
            doppler = Doppler.draw(
                fading.doppler_hz, scattered, sight[hop, 0], fading.correlation, rng
            )
        return Paths(gains[hop], delays * fading.delay_spread_s, doppler)

    return Channel(paths(0), paths(1)).with_gains(fading.gains_db)


def _sight_lines(antennas: int, users: int, rng: np.random.Generator) -> Complex:
    """Plane waves on a line of antennas half a wavelength apart: (2, 1, antennas, users).

    A user stands at one angle, but each direction has its own phase.
    """
    angles = rng.uniform(-np.pi / 2, np.pi / 2, users)
    phases = rng.uniform(0, 2 * np.pi, (2, 1, 1, users))
    return np.exp(1j * (phases + np.pi * np.outer(np.arange(antennas), np.sin(angles))))


def twin_users(responses: Sequence[Complex]) -> list[tuple[int, int]]:
    """Zero-based pairs of users that no beam can tell apart, in one of a channel's `responses`.

    Their vectors are parallel on every subcarrier. One antenna forms no beams and has no twins.
    """
    if responses[0].shape[1] < 2:
        return []
    twins = set()
    for response in responses:
        powers = summed_power(response, 1)
        if_parallel = powers.T @ powers
        # No subcarrier can make up for another, so one of them rules out nearly every pair.
        apart = powers[0, :, None] * powers[0] - np.abs(response[0].conj().T @ response[0]) ** 2
        firsts, seconds = (apart < _PARALLEL * if_parallel).nonzero()
        for first, second in zip(firsts.tolist(), seconds.tolist(), strict=True):
            if first >= second:
                continue
            overlap = (response[..., first].conj() * response[..., second]).sum(axis=1)
            if np.vdot(overlap, overlap).real > (1 - _PARALLEL) * if_parallel[first, second]:
                twins.add((first, second))
    return sorted(twins)
