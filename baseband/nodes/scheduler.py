"""The base station's decisions: which stages send in a round, how much, and at what setting."""

import numpy as np

from baseband.nodes.base_station import BaseStation
from baseband.plan.bursts import Grant
from baseband.scheme.schedule import Stage
from phy.adaptation import choose
from phy.arrays import Index, Real
from phy.mcs import Mcs

_SAFER, _MUCH_SAFER = 0.85, 0.6
"""A repair's most throughput, as a share of the last: after few losses, and after many."""
_MARGIN_STEP_DB = 1.0


class Scheduler:
    """Unless `base` adapts, the first round uses the plan's setting. Repairs always adapt.

    `margin_db` allows for what the base station's forecast does not know, and `ceiling_db` for the
    SINR that impairments leave at any SNR.
    """

    def __init__(
        self, base: BaseStation, margin_db: float = 0.0, ceiling_db: float = np.inf
    ) -> None:
        self.base, self._plan = base, base.plan
        self._margin_db, self._floor = margin_db, 10 ** (-ceiling_db / 10)
        self._last: dict[int, Grant] = {}
        self.hopeless: dict[int, float] = {}
        """The stages that no setting can carry, with their worst stream's SINR in dB."""

    def grants(self, missing: Index | None) -> list[Grant]:
        """missing: rows that each user lacks, (users, stages); None before the first round."""
        grants = []
        for stage in self._plan.stages:
            if stage.index in self.hopeless:
                continue
            if missing is None:
                lacking = np.full(len(stage.users), self._plan.first_rows(stage.part))
            else:
                lacking = missing[list(stage.users), stage.index]
            if lacking.any() and (grant := self._grant(stage, lacking)):
                self._last[stage.index] = grant
                grants.append(grant)
        return grants

    def _grant(self, stage: Stage, lacking: Index) -> Grant | None:
        last = self._last.get(stage.index)
        if last is None and not self.base.adapt:
            return Grant(stage.index, range(lacking.max()), self._plan.mcs, self._plan.mcs)
        forecast, receiver = self.base.forecast(stage), stage.layout.receiver
        most_up = most_down = np.inf
        if last:
            share = _MUCH_SAFER if lacking.max() > max(1, len(last.rows) / 2) else _SAFER
            most_up, most_down = (
                share * _throughput(last.uplink),
                share * _throughput(last.downlink),
            )

        # A user whom nothing can reach must not hold back the others.
        def setting(lacking: Index) -> Mcs | None:
            streams = forecast.downlink[lacking[receiver] > 0]
            return self._setting(stage, streams, most_down) if len(streams) else None

        if not (downlink := setting(lacking)):
            seats = np.arange(len(lacking))
            lacking = lacking * [bool(setting(lacking * (seats == seat))) for seat in seats]
            downlink = setting(lacking)
        uplink, profiles = downlink, [forecast.downlink]
        if forecast.uplink is not None:
            uplink = self._setting(stage, forecast.uplink, most_up)
            profiles.append(forecast.uplink)
        if not (uplink and downlink):
            self.hopeless[stage.index] = min(float(mean_db(sinr).min()) for sinr in profiles)
            return None
        start = last.rows.stop if last else 0
        return Grant(stage.index, range(start, start + lacking.max()), uplink, downlink)

    def _setting(self, stage: Stage, sinr: Real, most: float) -> Mcs | None:
        """What `sinr` can carry, at no more than `most` bits a symbol if any setting is so low."""
        sinr = 1 / (1 / sinr + self._floor)
        info_bits, code = self._plan.blockings[stage.part].info_bits, self._plan.mcs.code
        margin_db = self._margin_db
        best = choose(sinr, info_bits, code, margin_db)
        while best and _throughput(best) > most:
            margin_db += _MARGIN_STEP_DB
            if not (safer := choose(sinr, info_bits, code, margin_db)):
                break
            best = safer
        return best


def mean_db(sinr: Real) -> Real:
    """Each stream's SINR, averaged in dB over the last axis."""
    mean: Real = 10 * np.log10(sinr).mean(axis=-1)
    return mean


def _throughput(mcs: Mcs) -> float:
    return float(mcs.bits_per_symbol * mcs.rate)
