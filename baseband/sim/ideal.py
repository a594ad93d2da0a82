"""The paper's link: y = Hx + n on each subcarrier, with the channel told to the nodes."""

from collections.abc import Iterator, Sequence

import numpy as np

from baseband.nodes.base_station import BaseStation
from baseband.nodes.scheduler import Scheduler
from baseband.nodes.user import User
from baseband.plan.bursts import Burst, Grant, bursts
from baseband.settings import Settings
from baseband.sim.record import Record
from phy.arrays import Complex, Index
from phy.channel.fading import Channel
from phy.channel.noise import add_noise
from phy.numerology import SUBCARRIERS, SYMBOL

_CLEANEST_DB = 110.0
"""Above this SNR the rounding of single-precision samples is the noise that matters."""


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
        if all((response == response[0]).all() for response in responses):
            responses = (responses[0][:1], responses[1][:1])
        told_db = np.minimum(settings.snrs_db, _CLEANEST_DB)
        self._up, self._down = (
            r * 10 ** (db / 20) for r, db in zip(responses, told_db, strict=True)
        )
        self._noise_up, self._noise_down = 10 ** ((told_db - settings.snrs_db) / 10)
        self._base = BaseStation(
            self._plan, self._up, self._down, settings.engine, adapt=settings.adapts
        )

    def start(self) -> Scheduler:
        return Scheduler(self._base)

    def carry(self, grants: Sequence[Grant]) -> Iterator[Burst]:
        """Send one round, yielding each burst as it is done."""
        for grant in grants:
            stage = self._plan.stages[grant.stage]
            users = [self._users[user] for user in stage.users]
            up, down = self._up[..., list(stage.users)], self._down[..., list(stage.users)]
            beams = self._base.beams(stage)
            for user, gains in zip(users, np.moveaxis(beams.transmit @ down, 2, 0), strict=True):
                user.tune(stage, gains, beams.codewords)
            for burst in bursts(self._plan, [grant], framed=False):
                sent = np.stack([user.transmit(burst) for user in users], axis=2)
                heard = self._hop("uplink", burst, up, sent, self._noise_up)
                sent = self._base.relay(burst, heard, grant.downlink)
                burst = burst.at(grant.downlink)
                heard = self._hop("downlink", burst, down.mT, sent, self._noise_down)
                for user, grid in zip(users, np.moveaxis(heard, 2, 0), strict=True):
                    self._record.heard(user.index, burst, user.receive(burst, grid), user.sinr)
                yield burst

    def missing(self) -> Index:
        return np.array([user.missing() for user in self._users])

    def _hop(
        self, hop: str, burst: Burst, channel: Complex, sent: Complex, noise: float
    ) -> Complex:
        """channel: (subcarriers, outputs, inputs). sent: (subcarriers, slots, inputs, repeats)."""
        _, slots, _, repeats = sent.shape
        self._record.sent(hop, burst, slots)
        energy = float(np.vdot(sent, sent).real) * SYMBOL / SUBCARRIERS
        self._record.spent(hop, slots * repeats * SYMBOL, energy)
        heard = channel[:, None].astype(np.complex64, order="C") @ sent
        if noise:
            add_noise(heard, float(noise), self._rng)
        return heard
