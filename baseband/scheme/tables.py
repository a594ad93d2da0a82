"""A stage in the paper's notation. Users count from 1 here.

A23 is the subpacket of file A that users 2 and 3 hold. Where packets are split, A23,2 has q = 2.
Under a placement delivery array, A[7] is the subpacket of file A in row 7.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import SupportsIndex

import numpy as np

from baseband.scheme.placement import senders_of
from baseband.scheme.schedule import Stage
from baseband.scheme.tdma import tdma_cycle
from phy.arrays import Real

Table = tuple[list[str], list[list[str]]]
"""A header and its rows."""


@dataclass(frozen=True)
class Notation:
    """`wants` gives the file, from 0, that each of the network's users wants.

    In a cohort, `first` is the number in the whole network of its user 0.
    """

    stage: Stage
    wants: Sequence[int]
    first: int = 0

    def tables(self) -> dict[str, Table]:
        unmixed = {
            "by user": (self._turns, self._field_sums),
            "sums": (self._pieces, self._differences),
        }
        pattern = self.stage.design.strategy.uplink
        uplink, codewords = unmixed.get(pattern, (self.uplink, self.codewords))
        return {"uplink": uplink(), "codewords": codewords(), "downlink": self.downlink()}

    def uplink(self) -> Table:
        """What each user sends in each slot: the paper's Tables I and II."""
        design, layout = self.stage.design, self.stage.layout
        rows = []
        for slot, weights in enumerate(design.coefficients):
            # The paper lists a user's terms from the last group to the first.
            sent = (layout.sent_by(user)[::-1] for user in range(layout.users))
            cells = (_sum(weights[own], map(self.stream, own)) for own in sent)
            name = str(slot + 1) if design.strategy.designs_uplink else self._group(slot)
            rows.append([name, *cells])
        return self._by_user("slot"), rows

    def codewords(self) -> Table:
        """What the relay gets for each group, before its beam: the paper's Table III."""
        design, layout = self.stage.design, self.stage.layout
        rows = []
        for group in range(len(layout.groups)):
            streams = np.flatnonzero(layout.group == group)
            senders = (self._number(sender) for sender in layout.sender[streams])
            terms = (f"h{k} {self.stream(s)}" for k, s in zip(senders, streams, strict=True))
            rows.append([self._group(group), _sum(np.sign(design.content[group, streams]), terms)])
        return ["group", "codeword"], rows

    def downlink(self) -> Table:
        """Each slot as a sum of beamed codewords."""
        mixing = self.stage.design.downlink
        names = [f"f{self._group(group)}" for group in range(mixing.shape[1])]
        rows = [[str(slot + 1), _sum(weights, names)] for slot, weights in enumerate(mixing)]
        return ["slot", "base station"], rows

    def _turns(self) -> Table:
        layout, turns = self.stage.layout, tdma_cycle(self.stage.design)
        rows = []
        for slot, active in enumerate(turns.active):
            cells = [self._set(turns.senders[slot].tolist(), "{}")]
            for user in range(layout.users):
                own = layout.sent_by(user)
                if turns.cycles == 1:
                    own = own[turns.active[:slot, user].sum() :][:1]
                cells.append(" / ".join(map(self.stream, own)) if active[user] else "0")
            rows.append(cells)
        return self._by_user("slot"), rows

    def _field_sums(self) -> Table:
        streams = np.arange(len(self.stage.layout.group)).reshape(self.stage.layout.groups.shape)
        rows = [[self._group(g), " xor ".join(map(self.stream, s))] for g, s in enumerate(streams)]
        return ["group", "codeword"], rows

    def _pieces(self) -> Table:
        """Each member's sum X for each group. A23/1 is the first of the t pieces of packet A23."""
        if self.stage.layout.users == 1:
            return ["group", f"user {self._holder()}"], [[self._group(0), self.stream(0)]]
        rows = []
        for index, group in enumerate(self.stage.layout.groups.tolist()):
            cells = dict.fromkeys(range(self.stage.layout.users), "0")
            for sender in group:
                holders = {m: [k for k in group if k != m] for m in group if m != sender}
                cells[sender] = " xor ".join(
                    self._packet(m, own) + f"/{own.index(sender) + 1}" * (len(own) > 1)
                    for m, own in holders.items()
                )
            rows.append([self._group(index), *cells.values()])
        return self._by_user("group"), rows

    def _differences(self) -> Table:
        if self.stage.layout.users == 1:
            return ["group", "codeword"], [[self._group(0), f"X{self._holder()}"]]
        splits, rows = self.stage.design.part.splits, []
        for index, group in enumerate(self.stage.layout.groups.tolist()):
            *others, last = (f"X{self._number(seat)}" for seat in group)
            split = self.stage.subpackets[index * len(group)] % splits + 1
            share = f" (part {split} of {splits})" * (splits > 1)
            rows.append([self._group(index), ", ".join(f"{x} xor {last}" for x in others) + share])
        return ["group", "codeword"], rows

    def _holder(self) -> int:
        """The number of the user who sends for an array's sum of one."""
        part = self.stage.design.part
        return self.first + senders_of(part, tuple(range(part.users)))[self.stage.index][0] + 1

    def _packet(self, receiver: int, holders: list[int]) -> str:
        file = self.wants[self.stage.users[receiver]]
        letter = ascii_uppercase[file] if file < len(ascii_uppercase) else f"W{file + 1}_"
        if self.stage.design.part.pda:
            (row,) = self.stage.subpackets[self.stage.layout.wanted_by(receiver)]
            return f"{letter}[{row + 1}]"
        return letter + self._set(holders)

    def _by_user(self, first: str) -> list[str]:
        return [first, *(f"user {self.first + user + 1}" for user in self.stage.users)]

    def _number(self, seat: int) -> int:
        return self.first + self.stage.users[seat] + 1

    def _group(self, group: int) -> str:
        return self._set(self.stage.layout.groups[group].tolist(), "{}")

    def _set(self, members: list[int], brackets: str = "") -> str:
        separator = "." if self.first + self.stage.design.part.users > 9 else ""
        names = separator.join(str(self._number(member)) for member in sorted(members))
        return brackets[:1] + names + brackets[1:]

    def stream(self, stream: SupportsIndex) -> str:
        layout, splits = self.stage.layout, self.stage.design.part.splits
        receiver = int(layout.receiver[stream])
        group = layout.groups[layout.group[stream]].tolist()
        split = f",{self.stage.subpackets[stream] % splits + 1}" if splits > 1 else ""
        return self._packet(receiver, [member for member in group if member != receiver]) + split


def _sum(weights: Real, names: Iterable[str]) -> str:
    text = ""
    for weight, name in zip(np.round(weights, 2), names, strict=True):
        if weight:
            sign = ("-" if weight < 0 else "+").center(3) if text else "-" * int(weight < 0)
            text += sign + (name if abs(weight) == 1 else f"{abs(weight):.2f} {name}")
    return text or "0"
