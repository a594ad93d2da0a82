"""The paper's link: y = Hx + n on each subcarrier, with the channel told to the nodes."""

from collections.abc import Sequence

import numpy as np

from baseband.nodes.base_station import BaseStation, Downlink
from baseband.nodes.user import User
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan, seed_of
from baseband.relays.csi import Channels
from baseband.relays.interface import Policy
from baseband.relays.model import is_large
from baseband.relays.precoder import Precoder
from baseband.scheme.own import OwnBeams
from baseband.scheme.schedule import Stage
from baseband.settings import Settings
from baseband.sim.report.record import HOPS, Record
from phy.arrays import Complex, summed_power
from phy.channel.noise import add_noise
from phy.kernels.threads import map_in_threads
from phy.mimo.combining import product
from phy.numerology import SUBCARRIERS, SYMBOL

_CLEANEST_DB = 110.0
"""Above this received SNR the rounding of single-precision samples is the noise that matters."""
_PATH_GAIN_STEP_DB = 20.0
"""Path gains count in whole steps, so that ordinary fading is not taken for path loss."""


def in_noise_units(response: Complex, snr_db: float) -> tuple[Complex, float]:
    """One hop's channel over the noise's amplitude, as the nodes are told it.

    A user whose SNR, with its path gain, is beyond what the samples can carry is turned down to
    that. Once every user is, the true noise falls below the unit power that the nodes assume.

    response: (subcarriers, antennas, users). Returns the same shape, and the true noise power.
    """
    gain = summed_power(response.reshape(-1, response.shape[2]), 0) / response[..., 0].size
    steps = np.rint(10 * np.log10(gain + 1e-40) / _PATH_GAIN_STEP_DB)
    told_db = np.minimum(snr_db, _CLEANEST_DB - _PATH_GAIN_STEP_DB * steps)
    return response * 10 ** (told_db / 20), float(10 ** ((told_db.max() - snr_db) / 10))


class IdealAir:
    """Both hops of one plan's channel, scaled so that the noise has unit power at every receiver.

    `channels` is what the base station is told.
    """

    def __init__(self, plan: Plan, responses: tuple[Complex, Complex], settings: Settings) -> None:
        # A flat channel needs the work of one subcarrier, but users' own beams may vary anyway.
        flat = all((response == response[0]).all() for response in responses)
        if flat and plan.beams == OwnBeams():
            responses = (responses[0][:1], responses[1][:1])
        (up, self._noise_up), (down, self._noise_down) = map(
            in_noise_units, responses, settings.snrs_db
        )
        self.channels = Channels(up, down)
        cohort = [plan.place] if plan.whole else []
        self._rng = np.random.default_rng(seed_of(settings.seed, "noise", *cohort))

    def uplink(self, stage: Stage, sent: Complex) -> Complex:
        """sent: (seats, subcarriers, slots, repeats). Returns the base station's grid."""
        channel = self.channels.uplink[..., list(stage.users)]
        return self._noisy(product(channel, sent.transpose(1, 2, 0, 3)), self._noise_up)

    def downlink(self, stage: Stage, grid: Complex) -> Complex:
        """grid: the base station's. Returns (seats, subcarriers, slots, repeats)."""
        channel = self.channels.downlink[..., list(stage.users)]
        return self._noisy(product(channel.mT, grid), self._noise_down).transpose(2, 0, 1, 3)

    def gains(self, stage: Stage, beams: Precoder) -> Complex:
        """What each user is told, g_k w_Q. Returns (seats, subcarriers, groups)."""
        gains = beams.transmit @ self.channels.downlink[..., list(stage.users)]
        return np.ascontiguousarray(gains.transpose(2, 0, 1))

    def _noisy(self, received: Complex, noise: float) -> Complex:
        if noise:
            add_noise(received, noise, self._rng)
        return received


class IdealLink:
    """The nodes of one plan on an `IdealAir`."""

    def __init__(
        self, users: Sequence[User], air: IdealAir, settings: Settings, record: Record
    ) -> None:
        self._users, self._air, self._record = users, air, record
        policy = Policy(settings.adapts, settings.rounds, scratch=users[0].scratch)
        self._base = BaseStation(record.plan, air.channels, settings.engine, policy)
        self._tuned: Precoder | None = None

    def run(self) -> BaseStation:
        """This link has no frames: grants and statuses pass for free, and are never lost."""
        base, statuses = self._base, dict[int, bytes]()
        while granted := base.next_round(statuses):
            self._record.begin(granted)
            for burst in granted.uplink(framed=False):
                if answer := base.receive(burst, self._uplink(burst)):
                    self._downlink(answer)
            for burst in granted.downlink(framed=False):
                self._downlink(base.originate(burst))
            statuses = {user.index: user.status() for user in self._users if granted.asks_status}
        return base

    def _uplink(self, burst: Burst) -> Complex:
        sent = np.array([self._users[user].transmit(burst) for user in burst.stage.users])
        self._note(burst, True, sent, sent[0, 0].size)
        return self._air.uplink(burst.stage, sent)

    def _downlink(self, downlink: Downlink) -> None:
        burst, beams, stage = downlink.burst, downlink.beams, downlink.burst.stage
        users = [self._users[k] for k in stage.users]
        if beams is not self._tuned:
            self._tuned, gains = beams, self._air.gains(stage, beams)

            def tune(seat: int) -> None:
                users[seat].tune(stage, gains[seat], beams.codewords)

            list(map_in_threads(tune, range(len(users)), is_large(stage.design)))
        self._note(burst, False, downlink.grid, downlink.grid[0, :, 0].size)
        for user, grid in zip(users, self._air.downlink(stage, downlink.grid), strict=True):
            self._record.received(user.index, burst, user.receive(burst, grid), user.sinr)

    def _note(self, burst: Burst, uplink: bool, sent: Complex, symbols: int) -> None:
        energy = float(np.vdot(sent, sent).real) * SYMBOL / SUBCARRIERS
        self._record.sent(burst, uplink)
        self._record.spent(HOPS[not uplink], symbols * SYMBOL, energy)
