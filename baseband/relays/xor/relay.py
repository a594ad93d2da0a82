"""The `xor` kind of relay: its rules, and its two ends."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from galois import FieldArray

from baseband.relays.coder import coded_blocks, sum_labels
from baseband.relays.csi import Channels
from baseband.relays.interface import AnyStation, Policy, UserSide
from baseband.relays.xor.rounds import DownlinkBurst
from baseband.relays.xor.rules import Rules
from baseband.relays.xor.segmentation import Messages, MessageSegmentation
from baseband.relays.xor.station import SummingStation
from baseband.relays.xor.uplink import own_sums
from baseband.relays.xor.user import SummingUser
from baseband.store.cache import Cache
from baseband.store.reassembly import BufferPool
from phy.arrays import Index


class XorRelay(Rules):
    def station(self, channels: Channels, policy: Policy, engine: str) -> AnyStation:
        return SummingStation(self, channels, policy, engine)

    def user(self, cache: Cache, engine: str, pool: BufferPool) -> UserSide[Any, Any]:
        return SummingUser(self, cache, engine, pool)


def sent_to(user: int, burst: DownlinkBurst, caches: Sequence[Cache]) -> tuple[FieldArray, Index]:
    cut, stage = burst.cut, burst.stage
    groups = np.flatnonzero(stage.layout.member[:, stage.users.index(user)])
    read = _true_messages(cut, tuple(caches)).reader(stage.part, cut.codewords(stage)[groups])
    blocks = coded_blocks(read, burst.blocks, burst.segmentation, burst.plan.field_bits)
    return blocks, sum_labels(groups)


@lru_cache(maxsize=1)
def _true_messages(cut: MessageSegmentation, caches: tuple[Cache, ...]) -> Messages:
    return Messages(cut, {k: own_sums(cut.sums, caches[k], None) for k in cut.sums.lengths}, None)
