"""The coding, on bytes. Addition in GF(2^f) is XOR for every f.

Each member of a group wants one packet, which the others hold. With s senders in the group, each
packet is cut into s - 1 pieces, and each sender X_j is the sum of the pieces that it carries. The
group's message is X_i + X_last for every other sender i: one packet's worth. A group of one has one
sender, who holds the packet, and the message is that packet.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from baseband.plan.plan import Plan, ceil_div
from baseband.scheme.placement import Group, senders_of
from baseband.store.cache import Cache
from baseband.store.storage import CHUNK_BYTES, Store
from phy.arrays import Bytes


@dataclass(frozen=True)
class GroupSum:
    """Where the sums of one multicast group lie. `index` is its place in its part's list.

    Attributes:
        packets: For each member, the packet that it wants.
        starts: For each sender, where its sum of `piece` bytes lies in all that it sends.
    """

    part: int
    index: int
    packets: Group
    starts: Mapping[int, int]
    piece: int

    @property
    def terms(self) -> list[tuple[int, ...]]:
        """For each piece of the message, the senders whose sums it adds."""
        *others, last = self.starts
        return [(sender, last) for sender in others] or [(last,)]

    def carriers(self, member: int) -> list[int]:
        """Who carries each piece of the packet that `member` wants. It is never the member."""
        senders = list(self.starts)
        return [k for k in senders if k != member] if member in senders else senders[:-1] or senders

    def sources(self, message: range) -> Iterator[tuple[int, range]]:
        """The senders' bytes that these bytes of the group's message are made from."""
        for place, senders in enumerate(self.terms):
            first = place * self.piece
            own = range(self.piece)[max(0, message.start - first) : max(0, message.stop - first)]
            for one in senders:
                yield one, range(self.starts[one] + own.start, self.starts[one] + own.stop)

    def columns(self) -> Iterator[range]:
        """The bytes of a piece, in bounded runs."""
        step = CHUNK_BYTES // len(self.packets)
        return (range(at, min(at + step, self.piece)) for at in range(0, self.piece, step))


class Sums:
    """Where everything lies when only `senders` send. `lengths` has the bytes that each sends."""

    def __init__(self, plan: Plan, senders: Sequence[int]) -> None:
        self.plan, self.senders = plan, tuple(senders)
        self.lengths = dict.fromkeys(senders, 0)
        self.groups = [list(self._lay_out(*each)) for each in enumerate(plan.schedule.groups)]
        self.lengths = {user: length for user, length in self.lengths.items() if length}
        self.message_bytes = [max(g.piece * len(g.terms) for g in part) for part in self.groups]

    def _lay_out(self, part: int, groups: Sequence[Group]) -> Iterator[GroupSum]:
        size = max(1, *(self._packet_bytes(part, file) for file in self.plan.wants))
        senders = senders_of(self.plan.network.parts[part], self.senders)
        for index, packets in enumerate(groups):
            starts = {sender: self.lengths[sender] for sender in senders[index]}
            piece = ceil_div(size, max(1, len(starts) - 1))
            for sender in starts:
                self.lengths[sender] += piece
            yield GroupSum(part, index, packets, starts, piece)

    def _packet_bytes(self, part: int, file: int) -> int:
        return self.plan.network.parts[part].splits * self.plan.subpacket_bytes(part, file)

    def wanted_by(self, part: int, user: int) -> list[GroupSum]:
        """The user's groups, in the order of the packets that they give it."""
        own = (group for group in self.groups[part] if user in group.packets)
        return sorted(own, key=lambda group: group.packets[user])

    def fill(self, cache: Cache, store: Store) -> None:
        """Write all that a sender sends."""
        for group in (g for part in self.groups for g in part if cache.user in g.starts):
            for columns in group.columns():
                own = self._held(cache, group, columns, [cache.user])[0]
                store.view(group.starts[cache.user] + columns.start, len(own))[:] = own

    def messages(self, part: int, sent: Mapping[int, Store], room: int, near: Path | None) -> Store:
        """The relay's work. Each group's message is padded to `room` bytes."""
        store = Store.zeros(len(self.groups[part]) * room, near)
        for group in self.groups[part]:
            for columns in group.columns():
                sums = {
                    sender: sent[sender].view(start + columns.start, len(columns))
                    for sender, start in group.starts.items()
                }
                for place, senders in enumerate(group.terms):
                    start = group.index * room + place * group.piece + columns.start
                    piece = store.view(start, len(columns))
                    for sender in senders:
                        piece ^= sums[sender]
        return store

    def packets(
        self, cache: Cache, part: int, messages: Callable[[], Bytes], near: Path | None
    ) -> Store:
        """A user's work: from its groups' messages to the packets that it lacks, end to end.

        `messages` gives a view of them, (groups, bytes), in the order of `wanted_by`.
        """
        user, own = cache.user, self.wanted_by(part, cache.user)
        size = self._packet_bytes(part, self.plan.wants[user])
        store = Store.zeros(len(own) * size, near)
        for row, group in enumerate(own):
            senders, count = list(group.starts), len(group.terms)
            for columns in group.columns():
                received = messages()[row, : count * group.piece].reshape(count, -1)
                known = self._held(cache, group, columns, senders)
                # Without the cached terms, each sender's sum is one wanted piece, or nothing.
                pieces = received[:, columns.start : columns.stop] ^ known[:count] ^ known[-1]
                if user in senders[:-1]:
                    last = pieces[senders.index(user)]
                    pieces = np.vstack([np.delete(pieces, senders.index(user), 0) ^ last, last])
                for place, piece in enumerate(pieces):
                    start = place * group.piece + columns.start
                    kept = piece[: max(0, size - start)]
                    store.view(row * size + start, len(kept))[:] = kept
        return store

    def _held(self, cache: Cache, group: GroupSum, columns: range, senders: Sequence[int]) -> Bytes:
        """The terms of each sender's sum that `cache` holds. Returns (senders, columns)."""
        total = np.zeros((len(senders), len(columns)), np.uint8)
        for member, number in group.packets.items():
            if member != cache.user:
                packet = cache.packet(group.part, self.plan.wants[member], number)
                for place, carrier in enumerate(group.carriers(member)):
                    if carrier in senders:
                        piece = packet[place * group.piece + columns.start :][: len(columns)]
                        total[senders.index(carrier), : len(piece)] ^= piece
        return total
