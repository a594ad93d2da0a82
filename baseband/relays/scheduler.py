"""Which stages send in a round, how much, and at what MCS."""

import logging
import time
from collections.abc import Iterator

import numpy as np

from baseband.plan.bursts import Grant
from baseband.plan.plan import Plan
from baseband.relays.csi import McsRequest, mean_db, throughput
from baseband.relays.interface import AnyStation
from baseband.scheme.own import OwnBeams
from baseband.scheme.schedule import Stage
from phy.arrays import Index, Real
from phy.kernels.threads import map_in_threads
from phy.mcs import Mcs

log = logging.getLogger("cmir")

SAFER, MUCH_SAFER = 0.85, 0.6
"""A retransmission's most throughput, as a share of the last: after few losses, and after many."""
_MANY_STAGES = 16
_TELL_EVERY_S = 5.0


class Scheduler:
    """Grants whole rows of the stages of `plan`. Retransmissions always adapt."""

    def __init__(self, plan: Plan, side: AnyStation) -> None:
        self._plan, self._side = plan, side
        self.last: dict[int, Grant] = {}
        self._forgiven: set[int] = set()
        self.hopeless: dict[int, float] = {}
        """The stages that no MCS can carry, with their worst stream's SINR in dB."""
        self.left_out = False
        """Whether some stage was granted at an MCS that cannot reach all of its users."""

    def grants(self, missing: Index) -> list[Grant]:
        """missing: the rows that each user lacks, (users, stages)."""
        stages = [
            stage
            for stage in self._plan.stages
            if missing[list(stage.users), stage.index].any() and stage.index not in self.hopeless
        ]

        def grant_for(stage: Stage) -> Grant | None:
            return self._grant(stage, missing[list(stage.users), stage.index])

        # Stages are independent, but users' own functions may not bear threads.
        forecasts = self._side.policy.adapt or bool(self.last)
        shared = forecasts and len(stages) >= _MANY_STAGES and self._plan.beams == OwnBeams()
        grants = [
            grant for grant in _told(map_in_threads(grant_for, stages, shared), stages) if grant
        ]
        self.last |= {grant.stage: grant for grant in grants}
        return grants

    def forgive(self) -> None:
        """What has been lost so far says nothing of the MCS, so the next need be no slower."""
        self._forgiven = set(self.last)

    def _grant(self, stage: Stage, lacking: Index) -> Grant | None:
        last = self.last.get(stage.index)
        if last is None and not self._side.policy.adapt:
            return Grant(stage.index, range(lacking.max()), self._plan.mcs, self._plan.mcs)
        need_up, need_down = self._requests(stage, last, int(lacking.max()))
        sinr_up, sinr_down = self._side.uplink_sinr(stage), self._side.precoders.sinr(stage)
        downlink, lacking = self._serve(stage, need_down, sinr_down, lacking)
        uplink = downlink if sinr_up is None else need_up.fastest(sinr_up, self._side.channels)
        if not (uplink and downlink):
            forecasts = (sinr for sinr in (sinr_up, sinr_down) if sinr is not None)
            self.hopeless[stage.index] = min(float(mean_db(sinr).min()) for sinr in forecasts)
            return None
        start = last.rows.stop if last else 0
        return Grant(stage.index, range(start, start + lacking.max()), uplink, downlink)

    def _requests(
        self, stage: Stage, last: Grant | None, rows: int
    ) -> tuple[McsRequest, McsRequest]:
        """The uplink's and the downlink's. A retransmission goes slower than what failed."""
        blocks = (self._plan.mcs.code, self._plan.segmentations[stage.part].info_bits)
        if last is None or stage.index in self._forgiven:
            self._forgiven.discard(stage.index)
            return McsRequest(*blocks), McsRequest(*blocks)
        share = MUCH_SAFER if rows > max(1, len(last.rows) / 2) else SAFER
        return (
            McsRequest(*blocks, share * throughput(last.uplink)),
            McsRequest(*blocks, share * throughput(last.downlink)),
        )

    def _serve(
        self, stage: Stage, need: McsRequest, sinr: Real, lacking: Index
    ) -> tuple[Mcs | None, Index]:
        """The downlink's MCS, and `lacking` without the users whom nothing can reach."""

        def fastest(lacking: Index) -> Mcs | None:
            streams = sinr[lacking[stage.layout.receiver] > 0]
            return need.fastest(streams, self._side.channels) if len(streams) else None

        if found := fastest(lacking):
            return found, lacking
        self.left_out = True
        seats = np.arange(len(lacking))
        reachable = lacking * [bool(fastest(lacking * (seats == seat))) for seat in seats]
        return fastest(reachable), reachable


def _told(grants: Iterator[Grant | None], stages: list[Stage]) -> Iterator[Grant | None]:
    """Passes them on, and logs how far it has come whenever they take long."""
    told, done_then = time.monotonic(), 0
    for done, grant in enumerate(grants, 1):
        yield grant
        if (elapsed := time.monotonic() - told) > _TELL_EVERY_S and done < len(stages):
            left = elapsed / (done - done_then) * (len(stages) - done)
            log.info("Finding beams: stage %d of %d, about %.0f s to go.", done, len(stages), left)
            told, done_then = told + elapsed, done


def all_rows(plan: Plan) -> Index:
    """What each user lacks before anything is sent. Returns (users, stages)."""
    rows = [plan.first_rows(stage.part) for stage in plan.stages]
    return np.tile(np.array(rows, dtype=int), (plan.network.users, 1))
