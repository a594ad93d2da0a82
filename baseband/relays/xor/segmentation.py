"""How one exchange cuts its bytes into blocks, once its senders and streams are chosen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from baseband.plan.plan import Plan, Segmentation, ceil_div
from baseband.relays.xor.sums import Sums
from baseband.scheme.design import Design
from baseband.scheme.layout import membership
from baseband.scheme.network import Part
from baseband.scheme.placement import rank
from baseband.scheme.schedule import Stage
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
        groups, splits = np.array(stage.users)[stage.layout.groups], self.splits(stage.part)
        member = membership(groups, self.plan.network.users)
        return (
            rank(member, np.ones_like(member)) * splits
            + stage.subpackets[:: groups.shape[1]] % splits
        )

    def alone(self, part: int, codeword: int) -> Stage:
        """A stage of one slot for one codeword, to repair it by itself. Its index is its home's."""
        if (part, codeword) not in self._alone:
            index, split = divmod(codeword, self.splits(part))
            packets = self.sums.groups[part][index].packets
            users, mixing = tuple(packets), np.ones((1, 1))
            single = Part(self.plan.network.users, len(users) - 1, 1)
            design = Design(single, self.plan.schedule.strategy, mixing[:0], mixing, 1)
            numbers = np.array(list(packets.values())) * self.splits(part) + split
            home = int(self._homes[part][codeword])
            stage = Stage(home, part, design, users, lambda stage: numbers[stage.layout.receiver])
            self._alone[part, codeword] = stage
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

    def __init__(self, cut: MessageSegmentation, sent: Mapping[int, Store]) -> None:
        self._cut = cut
        self._stores = [
            cut.sums.messages(part, sent, cut.splits(part) * segmentation.size)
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
