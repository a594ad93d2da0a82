"""A user under `xor`: it sends its sums, collects its groups' messages, and takes its cache off."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from baseband.relays.coder import Coder, Decoded, sum_labels
from baseband.relays.interface import UserSide
from baseband.relays.model import Equaliser
from baseband.relays.xor.rounds import DownlinkBurst, UplinkBurst
from baseband.relays.xor.rules import Rules
from baseband.relays.xor.segmentation import MessageSegmentation
from baseband.relays.xor.sic import ShareCoder
from baseband.relays.xor.sums import Sums
from baseband.relays.xor.uplink import own_sums
from baseband.scheme.placement import held
from baseband.store.cache import Cache
from baseband.store.delivery import Collected
from baseband.store.reassembly import BufferPool, ReassemblyBuffer
from baseband.store.storage import Store
from phy.arrays import Bytes, Complex, Real
from phy.receiver.drift import Drift
from phy.receiver.frame_estimation import FrameEstimate


class SummingUser(UserSide[UplinkBurst, DownlinkBurst]):
    def __init__(self, relay: Rules, cache: Cache, engine: str, pool: BufferPool) -> None:
        super().__init__(relay, cache, engine, pool)
        self._rules = relay
        self._sent: tuple[Sums, Store] | None = None
        self._cut: MessageSegmentation | None = None
        self._buffers: list[ReassemblyBuffer] = []

    def transmit(self, burst: UplinkBurst) -> Complex:
        sums, seat = burst.cut.sums, self.seat(burst.stage)
        if not self._sent or self._sent[0] is not sums:
            self._sent = sums, own_sums(sums, self.cache, self.pool.near)
        share = burst.phase.shares[seat]
        content = np.zeros(share.size, np.uint8)
        for offset, run in burst.spans[share.user].locate(burst.starts[seat], share.size):
            content[offset : offset + len(run)] = self._sent[1].view(run.start, len(run))
        coder = ShareCoder(burst, share, self.engine)
        return coder.encode(content.reshape(share.blocks, -1))[:, None]

    def receive(
        self,
        burst: DownlinkBurst,
        unmixed: Complex,
        variance: Real,
        receiver: Equaliser,
        drift: Drift | None,
    ) -> Decoded:
        stage = burst.stage
        wanted = stage.layout.wanted_by(self.seat(stage))
        if isinstance(drift, FrameEstimate):
            variance = _equalise(unmixed, variance, drift)
        coder = Coder(burst, self.engine)
        decoded = coder.decode(unmixed, variance, sum_labels(stage.layout.group[wanted]))
        buffer = self._open(burst.cut)[stage.part]
        buffer.add(stage.subpackets[wanted], burst.blocks, decoded.payload, decoded.good)
        return decoded

    def status(self) -> bytes:
        if not self._cut:
            return self._rules.status_format.nothing_heard()
        return self._rules.status_format.pack(self._cut, self.cache.user, self._buffers)

    def collected(self) -> Sequence[Collected]:
        if not self._cut:
            blocks = zip(
                self.plan.network.parts, self._rules.cut().plan.segmentations, strict=False
            )
            return [_Nothing(int((~held(p, self.cache.user)).sum()) * b.blocks) for p, b in blocks]
        return [
            _Packets(self._cut, self.cache, part, buffer, self.pool.near)
            for part, buffer in enumerate(self._buffers)
        ]

    def _open(self, cut: MessageSegmentation) -> list[ReassemblyBuffer]:
        """Each buffer holds a group's message in place of the packet that it will give."""
        if not self._cut or self._cut.name != cut.name:
            self._cut, self._buffers = cut, []
            for part, segmentation in enumerate(cut.plan.segmentations):
                lacking = ~held(cut.plan.network.parts[part], self.cache.user)
                filled = np.full(lacking.sum(), segmentation.size)
                name = f"part{part}-{cut.name}"
                buffer = self.pool.buffer(name, segmentation, self.plan.field_bits, lacking, filled)
                self._buffers.append(buffer)
        return self._buffers


def _equalise(symbols: Complex, variance: Real, estimate: FrameEstimate) -> Real:
    """Take a broadcast from its channel's mean amplitude to that channel, in place.

    symbols: (subcarriers, 1, rows). Returns their variance.
    """
    rows, variance = symbols.shape[2], np.broadcast_to(variance, symbols.shape).copy()
    estimate.apply(symbols, np.zeros(1, int), (np.arange(rows)[None] + 0.5) / rows, undo=True)
    amplitude = estimate.amplitude()
    for run, channel in estimate.segments(rows):
        gain = channel / amplitude + 1e-9
        symbols[..., run.start : run.stop] /= gain
        variance[..., run.start : run.stop] /= np.abs(gain) ** 2
    return variance


@dataclass
class _Packets:
    cut: MessageSegmentation
    cache: Cache
    part: int
    buffer: ReassemblyBuffer
    near: Path | None
    _found: Store | None = None

    @property
    def blocks_missing(self) -> int:
        return self.buffer.blocks_missing

    def repair(self) -> None:
        self.buffer.repair()
        self._found = self.cut.sums.packets(self.cache, self.part, self._messages, self.near)

    def section(self) -> Bytes:
        assert self._found
        plan = self.cache.plan
        part, size = (
            plan.network.parts[self.part],
            plan.subpacket_bytes(self.part, plan.wants[self.cache.user]),
        )
        return self._found.view(0, len(self._messages()) * part.splits, size)

    def _messages(self) -> Bytes:
        section = self.buffer.section()
        return section.reshape(-1, self.cut.splits(self.part) * section.shape[1])


@dataclass
class _Nothing:
    """No downlink frame was heard."""

    blocks_missing: int

    def repair(self) -> None:
        raise LookupError("Nothing was received.")

    def section(self) -> Bytes:
        raise LookupError("Nothing was received.")
