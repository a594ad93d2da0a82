"""The paper's link: y = Hx + n on each subcarrier, with the channel told to the nodes."""

from collections.abc import Sequence

import numpy as np

from baseband.nodes.base_station import BaseStation, Downlink
from baseband.nodes.user import User
from baseband.plan.bursts import Burst
from baseband.relays.csi import Channels
from baseband.relays.interface import Policy
from baseband.relays.model import is_large
from baseband.relays.precoder import Precoder
from baseband.scheme.own import OwnBeams
from baseband.settings import Settings
from baseband.sim.report.record import Record
from phy.arrays import Complex
from phy.channel.fading import Channel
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
    gain = np.einsum("fak->k", np.abs(response) ** 2) / response[..., 0].size
    steps = np.rint(10 * np.log10(gain + 1e-40) / _PATH_GAIN_STEP_DB)
    told_db = np.minimum(snr_db, _CLEANEST_DB - _PATH_GAIN_STEP_DB * steps)
    return response * 10 ** (told_db / 20), float(10 ** ((told_db.max() - snr_db) / 10))


class IdealLink:
    """Signals are scaled so that the noise has unit power at every receiver."""

    def __init__(
        self,
        users: Sequence[User],
        channel: Channel,
        settings: Settings,
        seed: np.random.SeedSequence,
        record: Record,
    ) -> None:
        self._users, self._record = users, record
        self._plan, self._rng = record.plan, np.random.default_rng(seed)
        responses = channel.responses(settings.sample_rate_hz)
        # A flat channel needs the work of one subcarrier, but users' own beams may vary anyway.
        flat = all((response == response[0]).all() for response in responses)
        if flat and self._plan.beams == OwnBeams():
            responses = (responses[0][:1], responses[1][:1])
        (self._up, self._noise_up), (self._down, self._noise_down) = map(
            in_noise_units, responses, settings.snrs_db
        )
        policy = Policy(settings.adapts, settings.rounds, scratch=users[0].scratch)
        self._base = BaseStation(
            self._plan, Channels(self._up, self._down), settings.engine, policy
        )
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
        senders = list(burst.stage.users)
        sent = np.stack([self._users[user].transmit(burst) for user in senders], axis=2)
        self._record.sent(burst, uplink=True)
        return self._hop("uplink", self._up[..., senders], sent, self._noise_up)

    def _downlink(self, downlink: Downlink) -> None:
        burst, beams, stage = downlink.burst, downlink.beams, downlink.burst.stage
        users, channel = [self._users[k] for k in stage.users], self._down[..., list(stage.users)]
        if beams is not self._tuned:
            self._tuned = beams
            gains = beams.transmit @ channel

            def tune(seat: int) -> None:
                users[seat].tune(stage, gains[..., seat], beams.codewords)

            list(map_in_threads(tune, range(len(users)), is_large(stage.design)))
        self._record.sent(burst, uplink=False)
        received = self._hop("downlink", channel.mT, downlink.grid, self._noise_down)
        for user, grid in zip(users, received.transpose(2, 0, 1, 3), strict=True):
            self._record.received(user.index, burst, user.receive(burst, grid), user.sinr)

    def _hop(self, hop: str, channel: Complex, sent: Complex, noise: float) -> Complex:
        """channel: (subcarriers, outputs, inputs). sent: (subcarriers, slots, inputs, repeats)."""
        _, slots, _, repeats = sent.shape
        energy = float(np.vdot(sent, sent).real) * SYMBOL / SUBCARRIERS
        self._record.spent(hop, slots * repeats * SYMBOL, energy)
        received = product(channel, sent)
        if noise:
            add_noise(received, noise, self._rng)
        return received
