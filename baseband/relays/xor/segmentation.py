"""How one exchange cuts its bytes into blocks, once its senders and streams are chosen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from baseband.plan.plan import Plan, Segmentation, ceil_div
from baseband.relays.xor.sums import Sums
from baseband.scheme.schedule import Stage, single_stage
from baseband.store.storage import Store
from phy.arrays import Bytes, Index


@dataclass(frozen=True, eq=False)
class DownlinkPlan(Plan):
    """The plan as the downlink sees it: its subpackets are equal shares of the groups' messages."""

    message_bytes: tuple[int, ...] = ()

    @cached_property
    def segmentations(self) -> tuple[Segmentation, ...]:
        return tuple(
            Segmentation.cut(ceil_div(size, design.part.splits), self.field_bits)
            for size, design in zip(self.message_bytes, self.schedule.designs, strict=True)
        )


class MessageSegmentation:
    """`plan` has the downlink's stages and blocks, for `streams` spatial streams.

    Share q of the message of a part's group g is that part's **codeword** g * splits + q.
    """

    def __init__(self, sums: Sums, streams: int) -> None:
        self.sums, self.streams, whole = sums, streams, sums.plan
        kept = {field.name: getattr(whole, field.name) for field in fields(Plan) if field.init}
        if streams in whole.schedule.narrower:
            kept["schedule"] = whole.schedule.with_streams(streams)
        self.plan = DownlinkPlan(**kept, message_bytes=tuple(sums.message_bytes))
        self.name = f"{streams}streams-" + "-".join(str(user + 1) for user in sums.senders)
        self._alone: dict[tuple[int, int], Stage] = {}

    def splits(self, part: int) -> int:
        return self.plan.network.parts[part].splits

    def codewords(self, stage: Stage) -> Index:
        """The codeword of each of a stage's groups. Returns (groups,)."""
        size, splits = stage.layout.groups.shape[1], self.splits(stage.part)
        packets, split = np.divmod(stage.subpackets[::size], splits)
        groups = self._group_of[stage.part][packets, stage.receivers[::size]]
        return np.asarray(groups * splits + split)

    @cached_property
    def _group_of(self) -> list[Index]:
        """For each part, the group that gives each user each packet: (packets, users)."""
        tables = [np.zeros((p.packets, p.users), int) for p in self.plan.network.parts]
        for group in chain.from_iterable(self.sums.groups):
            tables[group.part][list(group.packets.values()), list(group.packets)] = group.index
        return tables

    def alone(self, part: int, codeword: int) -> Stage:
        """A stage of one slot for one codeword, to repair it by itself. Its index is its home's."""
        if (part, codeword) not in self._alone:
            index, split = divmod(codeword, self.splits(part))
            packets = self.sums.groups[part][index].packets
            subpackets = {k: packet * self.splits(part) + split for k, packet in packets.items()}
            home, design = int(self._homes[part][codeword]), self.plan.schedule.designs[part]
            self._alone[part, codeword] = single_stage(home, part, design, subpackets)
        return self._alone[part, codeword]

    @cached_property
    def _homes(self) -> list[Index]:
        """For each part, the stage of each codeword."""
        homes = [np.zeros(len(g) * self.splits(p), int) for p, g in enumerate(self.sums.groups)]
        for stage in self.plan.stages:
            homes[stage.part][self.codewords(stage)] = stage.index
        return homes


class Messages:
    """The groups' messages, made from all that the users `sent`."""

    def __init__(
        self, cut: MessageSegmentation, sent: Mapping[int, Store], near: Path | None
    ) -> None:
        self._cut = cut
        self._stores = [
            cut.sums.messages(part, sent, cut.splits(part) * segmentation.size, near)
            for part, segmentation in enumerate(cut.plan.segmentations)
        ]

    def reader(self, part: int, codewords: Index) -> Callable[[range], Bytes]:
        """From data blocks' numbers to their bytes, (codewords, blocks, payload)."""
        segmentation = self._cut.plan.segmentations[part]
        count = len(self._cut.sums.groups[part]) * self._cut.splits(part)

        def read(blocks: range) -> Bytes:
            every = self._stores[part].view(0, count, segmentation.blocks, segmentation.payload)
            return every[codewords, blocks.start : blocks.stop : blocks.step]

        return read
