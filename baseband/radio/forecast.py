"""An SINR forecast for relayed frames, where no status report will say if they decode."""

from dataclasses import replace

import numpy as np

from baseband.frames.demodulation import Demodulated
from baseband.plan.plan import Plan
from baseband.radio.base_radio import BaseRadio
from baseband.relays.csi import mean_db
from baseband.relays.interface import Policy
from baseband.relays.registry import relay_of
from baseband.scheme.schedule import Stage
from phy.adaptation import carries
from phy.arrays import Real

_DOUBT_DB = 2.0
"""A frame is given up only if the forecast falls short by more than this."""
_AMPLE_DB = 15.0
"""Links with this much to spare are taken to survive the precoder, which saves the forecast."""
_STEP_DB = 2.0


class Forecast:
    """The sounded channels' SINR, with the noise that each frame's own pilots really show.

    `worst_db` is the lowest SINR among the frames that were given up.
    """

    def __init__(self, plan: Plan) -> None:
        self._relay = relay_of(plan)
        self._verdicts: dict[tuple[BaseRadio, Stage, int], bool] = {}
        self.worst_db = np.inf

    def decodes(self, radio: BaseRadio, received: Demodulated) -> bool:
        key = (radio, received.shape.stage, int(10 * np.log10(max(received.noise, 1)) / _STEP_DB))
        if key not in self._verdicts:
            self._verdicts[key] = self._judge(radio, received, 10 ** (key[2] * _STEP_DB / 10))
        return self._verdicts[key]

    def _judge(self, radio: BaseRadio, received: Demodulated, noise: float) -> bool:
        stage, burst = received.shape.stage, received.shape.burst
        info_bits = burst.segmentation.info_bits
        uplink = radio.channels.uplink / np.sqrt(noise * radio.excess.T[..., None])
        hops = np.dstack([hop[..., list(stage.users)] for hop in (uplink, radio.channels.downlink)])
        if carries((np.abs(hops) ** 2).mean(axis=1).T, burst.mcs, info_bits, _AMPLE_DB):
            return True
        side = self._relay.station(replace(radio.channels, uplink=uplink), Policy(), "fast")
        sinr: Real | None = side.uplink_sinr(stage)
        sinr = side.precoders.sinr(stage) if sinr is None else sinr
        if carries(sinr, burst.mcs, info_bits, -_DOUBT_DB):
            return True
        self.worst_db = min(self.worst_db, float(mean_db(sinr).min()))
        return False
