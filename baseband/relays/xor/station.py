"""The base station under `xor`: it collects every user's sums, and then multicasts the messages.

Each hop is repaired by itself. The base station knows what the uplink lost, and needs no status.
"""

from collections.abc import Mapping
from itertools import chain
from weakref import proxy

import numpy as np

from baseband.relays.coder import Coder, coded_blocks, sum_labels
from baseband.relays.csi import Channels, mean_db
from baseband.relays.interface import Limits, Policy, Round, StationSide, Unprecoded
from baseband.relays.xor.downlink import DownlinkScheduler, downlink_symbols, fastest_cut
from baseband.relays.xor.rounds import DownlinkBurst, UplinkBurst
from baseband.relays.xor.rules import Rules
from baseband.relays.xor.segmentation import Messages
from baseband.relays.xor.sic import ShareCoder, SicReceiver
from baseband.relays.xor.spans import Spans
from baseband.relays.xor.sums import GroupSum
from baseband.relays.xor.uplink_arq import UplinkScheduler
from baseband.store.cache import runs
from phy.arrays import Complex, Mask
from phy.receiver.drift import Drift


class SummingStation(StationSide[UplinkBurst, DownlinkBurst]):
    def __init__(self, relay: Rules, channels: Channels, policy: Policy, engine: str) -> None:
        super().__init__(relay, channels, policy, engine)
        self._rules, self._users = relay, range(self.plan.network.users)
        self._uplink = UplinkScheduler(proxy(self), relay)
        self._downlink: DownlinkScheduler | None = None
        self._messages: Messages | None = None
        self._unknown: dict[int, Spans] = {}
        self._switched = False
        """Whether per-frame estimation has just begun, in the middle of the downlink."""

    def next_round(self, statuses: Mapping[int, bytes]) -> Round | None:
        if not self._downlink:
            if granted := self._uplink.next():
                return granted
            self._unknown = self._uplink.lacking()
            if self._unknown and not self._uplink.attempts:
                return None
            self._downlink = self._new_downlink()
        if not self._downlink.waiting:
            self._plan_downlink(self._downlink, statuses)
        return self._downlink.waiting.popleft() if self._downlink.waiting else None

    def withdraw(self) -> None:
        (self._downlink or self._uplink).withdraw()
        self._switched = bool(self._downlink) and self.channels.per_frame

    def forecast_symbols(self, sampled: bool = True) -> float:
        downlink = downlink_symbols(self, self._uplink.cut, self._users)
        return self._uplink.forecast_symbols() + downlink

    def receive(self, burst: UplinkBurst, grid: Complex, drift: Drift | None) -> None:
        shares = burst.phase.shares
        coders = [ShareCoder(burst, share, self.engine) for share in shares]
        channel = self.channels.uplink[..., list(burst.stage.users)]
        found = SicReceiver(coders, grid[:, 0], channel, drift, self.channels.estimated)
        found.run()
        for share, start, payload, good in zip(
            shares, burst.starts, found.payloads, found.good, strict=True
        ):
            for first, last, holds in runs(good):
                content = payload[first:last].ravel()
                at = start + first * share.payload
                for offset, run in burst.spans[share.user].locate(at, len(content)):
                    self._uplink.received[share.user].add(run, content[offset:], holds)

    def holds(self, burst: UplinkBurst) -> bool:
        return not any(
            self._uplink.received[share.user].gaps.within(run)
            for share, start in zip(burst.phase.shares, burst.starts, strict=True)
            for _, run in burst.spans[share.user].locate(start, share.size)
        )

    def originate(self, burst: DownlinkBurst) -> Unprecoded:
        cut, stage, segmentation = burst.cut, burst.stage, burst.segmentation
        if not self._messages:
            self._unknown = self._uplink.lacking()
            sent = {k: received.store for k, received in self._uplink.received.items()}
            self._messages = Messages(cut, sent, self.policy.scratch)
        read = self._messages.reader(stage.part, cut.codewords(stage))
        blocks = coded_blocks(read, burst.blocks, segmentation, self.plan.field_bits)
        # A block made from sums that are unknown must fail its users' CRC.
        spoiled = self._spoiled(burst) if self._unknown else None
        labels = sum_labels(np.arange(len(blocks)))
        return Unprecoded(burst, Coder(burst, self.engine).encode(blocks, labels, spoiled))

    def limits(self) -> Limits:
        hopeless = self._downlink.rows.hopeless if self._downlink else {}
        lacking = list(self._uplink.lacking()) if self._rules.can_spare(self._uplink.silent) else []
        alone = [float(mean_db(self.channels.snr(user, uplink=True))[0]) for user in lacking]
        unsent = f"{len(hopeless)} of the downlink's stages" if hopeless else None
        return Limits([*alone, *hopeless.values()], unsent, self._uplink.silent, lacking)

    def _plan_downlink(self, downlink: DownlinkScheduler, statuses: Mapping[int, bytes]) -> None:
        """Plan the next attempt.

        Per-frame estimation allows one spatial stream. Its own segmentation has the longest blocks,
        but costs the users all that they hold, so it is taken only if it is faster even so.
        """
        afresh, self._switched = self._new_downlink() if self._switched else None, False
        if afresh:
            downlink.reports = afresh.reports | downlink.reports
        for user in statuses.keys() & downlink.reports.keys():
            downlink.reports[user] = self._rules.status_format.unpack(downlink.cut, statuses[user])
        downlink.plan_attempt()
        if afresh and afresh.cut is not downlink.cut:
            afresh.plan_attempt()
            if 0 < afresh.waiting_symbols() <= downlink.waiting_symbols():
                self._downlink, self._messages = afresh, None

    def _new_downlink(self) -> DownlinkScheduler:
        adapts, code, sums = self.policy.adapt, self.plan.mcs.code, self._uplink.cut.sums
        listeners = [k for k in self._users if not adapts or self.channels.audible(k, False, code)]
        fewer = self.plan.schedule.narrower if adapts else ()
        cuts = [self._rules.cut(sums.senders, streams) for streams in (None, *fewer)]
        cut = cuts[-1] if self.channels.per_frame else fastest_cut(self, cuts, listeners)
        starved = {
            user
            for group in (chain.from_iterable(sums.groups) if self._unknown else ())
            if self._rests_on_unknown(group, range(sums.message_bytes[group.part]))
            for user in group.packets
        }
        return DownlinkScheduler(proxy(self), cut, listeners, starved)

    def _rests_on_unknown(self, group: GroupSum, message: range) -> bool:
        sources = group.sources(message)
        return any(k in self._unknown and self._unknown[k].within(run) for k, run in sources)

    def _spoiled(self, burst: DownlinkBurst) -> Mask:
        """Which blocks rest on unknown sums. Returns (groups, blocks)."""
        cut, part, segmentation = burst.cut, burst.stage.part, burst.segmentation

        def spoiled(codeword: int, block: int) -> bool:
            if block >= segmentation.blocks:
                data = range(
                    block % segmentation.generations, segmentation.blocks, segmentation.generations
                )
                return any(spoiled(codeword, one) for one in data)
            index, split = divmod(codeword, cut.splits(part))
            start = split * segmentation.size + block * segmentation.payload
            group = cut.sums.groups[part][index]
            return self._rests_on_unknown(group, range(start, start + segmentation.payload))

        codewords = cut.codewords(burst.stage).tolist()
        return np.array([[spoiled(one, block) for block in burst.blocks] for one in codewords])
