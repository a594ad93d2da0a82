"""A trial of `ber exchange` with all the users as one batch, where the relay forwards.

Nodes encode each stream t + 2 times over: at its sender, at the t users who cancel it, and to count
errors. Here it is encoded once, and no file is placed or put together again. The base station is
the real node. A user's receiver gets what its antenna heard and the streams that it holds, and the
counts are those of `run_trial`.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from baseband.measure.trial import Tally, random_files, run_trial, unhashed_plan
from baseband.nodes.base_station import BaseStation
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.relays.coder import Coder, blocks_of
from baseband.relays.model import Equaliser, equaliser, is_large
from baseband.relays.precoder import Precoder
from baseband.scheme.design import Design
from baseband.scheme.schedule import Stage
from baseband.scheme.strategy import strategy_named
from baseband.settings import Settings
from baseband.sim.channel.environment import true_channel
from baseband.sim.ideal import IdealAir
from baseband.sim.links import warn_of_twins
from baseband.sim.report.truth import Truth
from phy.arrays import Bytes, Complex, Index, Mask
from phy.kernels.threads import map_in_threads
from phy.mimo.combining import product


def count_errors(trials: Sequence[Settings], file_bytes: int) -> Iterator[Tally]:
    """Of one round at a fixed MCS, under settings that differ only in their seeds.

    What cannot be a batch runs on the nodes.
    """
    plan = None
    for settings in trials:
        strategy = strategy_named(settings.strategy)
        if (strategy.relay, settings.model, settings.engine) != ("forward", "ideal", "fast"):
            yield run_trial(settings, file_bytes, count=True).tally
            continue
        mixings = settings.uplink_mixing, settings.downlink_mixing
        if not plan or strategy.literal or any(map(callable, mixings)):  # Those may be random.
            plan = unhashed_plan(settings, file_bytes)
        library, tally = random_files(settings, file_bytes), Tally(plan)
        channel = true_channel(plan.network, settings)
        for cohort in plan.cohorts:
            links = channel.of_users(cohort.members) if cohort.whole else channel
            responses = links.responses(plan.sample_rate_hz)
            _Batch(cohort, library, IdealAir(cohort, responses, settings), tally).run()
            if tally.lost_files[cohort.members].any():
                warn_of_twins(responses, cohort)
        yield tally


class _Batch:
    """One cohort's trial. A burst's arrays hold its streams in the order of their senders."""

    def __init__(self, plan: Plan, library: Bytes, air: IdealAir, tally: Tally) -> None:
        self._plan, self._library, self._air, self._tally = plan, library, air, tally
        self._base = BaseStation(plan, air.channels)
        self._tuned: Precoder | None = None
        self._receivers: list[Equaliser] = []

    def run(self) -> None:
        granted = self._base.next_round({})
        for burst in granted.uplink(framed=False) if granted else ():
            self._exchange(burst)

    def _exchange(self, burst: Burst) -> None:
        stage, layout, coder = burst.stage, burst.stage.layout, Coder(burst, "fast")
        streams, place, spreading = _by_sender(stage.design)
        subpackets = self._subpackets(stage, streams)
        truth = Truth.encode(coder, blocks_of(subpackets, burst), streams)
        symbols = truth.grid()
        by_seat = symbols.reshape(len(symbols), layout.users, layout.slots, -1).swapaxes(0, 1)
        answer = self._base.receive(burst, self._air.uplink(stage, product(spreading, by_seat)))
        assert answer
        self._tune(stage, answer.beams)
        for seat, heard in enumerate(self._air.downlink(stage, answer.grid)):
            receiver, wanted = self._receivers[seat], layout.wanted_by(seat)
            unmixed = product(receiver.unmix, heard)
            estimates = receiver.cancelled(unmixed, symbols, place[layout.held_by(seat)])
            decoded = coder.decode(estimates, 1 / receiver.sinr[..., None], wanted)
            user, own = self._plan.members[stage.users[seat]], truth.of_streams(place[wanted])
            self._tally.add(user, errors := own.errors(decoded))
            if errors.frame_errors:
                needed = _needed(burst, [subpackets[each] for each in place[wanted]])
                self._tally.lost_files[user] |= (own.failed(decoded) & needed).any()

    def _subpackets(self, stage: Stage, streams: Index) -> list[Bytes]:
        """Those streams', without the zeros that pad the end of a file."""
        plan = self._plan
        span, size = plan.span(stage.part, 0), plan.subpacket_bytes(stage.part, 0)
        part, starts = self._library[:, span.start : span.stop], stage.subpackets[streams] * size
        places = zip(stage.receivers[streams].tolist(), starts.tolist(), strict=True)
        return [part[plan.wants[user], start : start + size] for user, start in places]

    def _tune(self, stage: Stage, beams: Precoder) -> None:
        if beams is self._tuned:
            return
        self._tuned, gains = beams, self._air.gains(stage, beams)

        def tune(seat: int) -> Equaliser:
            return equaliser(beams.codewords, seat, gains[seat])

        self._receivers = list(map_in_threads(tune, range(len(gains)), is_large(stage.design)))


@lru_cache(maxsize=4)
def _by_sender(design: Design) -> tuple[Index, Index, Complex]:
    """The streams in that order, each one's place there, and each seat's weights on its own."""
    streams = np.argsort(design.layout.sender, kind="stable")
    spreading = design.spreading[:, streams.reshape(design.layout.users, -1)].swapaxes(0, 1)
    return streams, np.argsort(streams), np.ascontiguousarray(spreading, np.complex64)


def _needed(burst: Burst, subpackets: list[Bytes]) -> Mask:
    """Which blocks hold more than padding, which a user knows. Returns (subpackets, blocks)."""
    starts = np.array(burst.blocks) * burst.segmentation.payload
    return np.array([starts < len(subpacket) for subpacket in subpackets])
