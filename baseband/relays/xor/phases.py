"""The uplink's phases: who sends at once, in what SIC order, and at which MCS.

The uplink is a multiple-access channel. In a decoding order o, user k meets as noise only those
decoded after it, and its MMSE filter's SINR allows an MCS of r[k, o] bytes a symbol. To carry b[k]
bytes from each user, the times x[o] of the orders solve the linear programme

    minimise sum_o x[o]   subject to   sum_o r[k, o] x[o] >= b[k] for each k,   x >= 0.

The orders are the rotations of the users. Each that gets time becomes a phase. r depends a little
on the blocks' length, and so on x, so the programme is solved again with the lengths that it gave.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from baseband.plan.bursts import FRAME_OVERHEAD, FRAME_SYMBOLS
from baseband.plan.plan import CRC_BITS, MAX_PAYLOAD, Segmentation, ceil_div
from baseband.relays.csi import Channels, McsRequest
from phy.arrays import Real
from phy.mcs import MIN_LDPC_RATE, Mcs
from phy.mimo.sic import mmse_filter
from phy.numerology import SUBCARRIERS
from phy.receiver.frame_estimation import MOST_SENDERS

_REFINEMENTS = 3
_MOST_BLOCKS = 1024

Order = tuple[int, ...]


@dataclass(frozen=True)
class Share:
    """What one user sends in each burst of a phase: `blocks` of `payload` bytes."""

    user: int
    payload: int
    blocks: int
    mcs: Mcs

    @property
    def size(self) -> int:
        return self.payload * self.blocks

    @property
    def segmentation(self) -> Segmentation:
        return Segmentation(self.payload, self.blocks, 1)

    @property
    def symbols(self) -> int:
        return self.blocks * self.mcs.symbols(self.segmentation.info_bits)


@dataclass(frozen=True)
class Phase:
    """`bursts` like bursts. The `shares` are in the order of their decoding."""

    shares: tuple[Share, ...]
    bursts: int

    @property
    def rows(self) -> int:
        """OFDM symbols in each burst."""
        return ceil_div(max(share.symbols for share in self.shares), SUBCARRIERS)


def fixed_phases(
    blocks: Mapping[int, int], payload: int, mcs: Mcs, antennas: int, step: int
) -> list[Phase]:
    """One setting for all, with no more users at once than antennas, and `step` blocks a burst.

    McNaughton's wrap-around rule: lay the users' blocks end to end, and cut that line into equal
    lengths, one for each antenna. No user overlaps itself, and no schedule is shorter.
    """
    ends = np.cumsum(list(blocks.values()))
    length = max(ceil_div(int(ends[-1]), antennas), *blocks.values())
    users, phases = list(blocks), []
    for start, stop in pairwise(sorted({0, length, *(ends % length).tolist()})):
        active = np.searchsorted(ends, np.arange(start, ends[-1], length), side="right")
        full, rest = divmod(stop - start, step)
        for count, bursts in ((step, full), (rest, int(rest > 0))):
            if bursts:
                shares = tuple(Share(users[index], payload, count, mcs) for index in active)
                phases.append(Phase(shares, bursts))
    return phases


class Planner:
    """Link adaptation for the uplink. `limits` caps some users' information bits a symbol."""

    def __init__(self, channels: Channels, code: str, limits: Mapping[int, float]) -> None:
        self._channels, self._code, self._limits = channels, code, limits
        self._overhead = FRAME_OVERHEAD * channels.estimated
        self._sinrs: dict[tuple[int, frozenset[int], frozenset[int]], Real] = {}
        self._settings: dict[tuple[int, int], Mcs | None] = {}

    def reaches(self, user: int) -> bool:
        """Whether any setting carries this user, even alone."""
        return self._setting((user,), user, MAX_PAYLOAD) is not None

    def phases(self, sizes: Mapping[int, int]) -> list[Phase]:
        """To carry `sizes` bytes from each user, all of whom it `reaches`."""
        orders = self._orders(list(sizes))
        payloads = {(order, k): sizes[k] // len(sizes) + 1 for order in orders for k in order}
        plans = [self._one_by_one(sizes)]
        for _ in range(_REFINEMENTS):
            # Short blocks carry less, so each solution corrects the rates of the next.
            shared = self._share_time(orders, sizes, lambda order, k: payloads[order, k])
            found = [self._phase(order, split) for order, split in shared.items()]
            if not shared or not all(found):
                break
            plans.append([phase for phase in found if phase])
            orders = list(shared)
            for order, phase in zip(orders, plans[-1], strict=True):
                payloads.update({(order, share.user): share.payload for share in phase.shares})
        # A little data is better off in one burst.
        if sum(sizes.values()) < MAX_PAYLOAD * len(sizes):
            plans += (
                [one] for o in orders if len(o) == len(sizes) and (one := self._phase(o, sizes))
            )
        return [_filled(phase) for phase in min(plans, key=self.symbols)]

    def symbols(self, phases: Sequence[Phase]) -> int:
        """Their airtime, in OFDM symbols."""
        return sum(phase.bursts * (phase.rows + self._overhead) for phase in phases)

    def forecast_symbols(self, sizes: Mapping[int, int]) -> float:
        """Roughly what `phases` would take, if every order had equal time."""
        orders = self._orders(list(sizes))
        rate = sum(self._rate(o, k, lambda *_: MAX_PAYLOAD) for o in orders for k in o) / len(
            orders
        )
        return math.ceil(sum(sizes.values()) / rate / SUBCARRIERS) + self._overhead * len(sizes)

    def _one_by_one(self, sizes: Mapping[int, int]) -> list[Phase]:
        phases = (self._phase((user,), {user: size}) for user, size in sizes.items())
        return [
            phase or self._slowest(*item) for phase, item in zip(phases, sizes.items(), strict=True)
        ]

    def _slowest(self, user: int, size: int) -> Phase:
        """Where only full blocks get through."""
        mcs = self._setting((user,), user, MAX_PAYLOAD)
        assert mcs
        return Phase((Share(user, MAX_PAYLOAD, 1, mcs),), ceil_div(size, MAX_PAYLOAD))

    def _orders(self, users: list[int]) -> list[Order]:
        """Every rotation, less the first users where even the lowest rate cannot carry them."""
        orders, antennas = [], self._channels.uplink.shape[1]
        # What is left of a cancelled user adds up, so fewer at once may be faster.
        counts = {len(users), antennas + 1, antennas} if self._channels.estimated else {len(users)}
        if self._channels.per_frame:
            counts = {min(antennas, MOST_SENDERS)}
        for count in sorted(counts):
            for turn in range(len(users)):
                order = tuple(users[turn:] + users[:turn])[-count:]
                while not all(self._setting(order, user, MAX_PAYLOAD) for user in order):
                    order = order[1:]
                orders.append(order)
        return list(dict.fromkeys(orders))

    def _share_time(
        self,
        orders: Sequence[Order],
        sizes: Mapping[int, int],
        payload: Callable[[Order, int], int],
    ) -> dict[Order, dict[int, int]]:
        """The bytes that each user sends under each order. Empty if they cannot all finish."""
        from scipy.optimize import linprog

        users, wanted = list(sizes), np.array(list(sizes.values()))
        rates = np.array([[self._rate(o, k, payload) for o in orders] for k in users])
        found = linprog(np.ones(len(orders)), -rates, -wanted / wanted.max())
        if not found.success:
            return {}
        carried = np.cumsum(rates * np.round(found.x, 9), axis=1) + 1e-300
        ends = np.rint(carried / carried[:, -1:] * wanted[:, None]).astype(int)
        split = np.diff(ends, axis=1, prepend=0).T.tolist()
        shared = zip(orders, split, strict=True)
        return {order: dict(zip(users, row, strict=True)) for order, row in shared if any(row)}

    def _rate(self, order: Order, user: int, payload: Callable[[Order, int], int]) -> float:
        """Bytes a symbol."""
        if user not in order:
            return 0.0
        size = min(payload(order, user), MAX_PAYLOAD)
        mcs = self._setting(order, user, size)
        return size / mcs.symbols(8 * size + CRC_BITS) if mcs else 0.0

    def _phase(self, order: Order, sizes: Mapping[int, int]) -> Phase | None:
        order, bursts = tuple(user for user in order if sizes[user]), 1
        while True:
            shares = []
            for user in order:
                size = ceil_div(sizes[user], bursts)
                blocks = ceil_div(size, MAX_PAYLOAD)
                if not (mcs := self._setting(order, user, ceil_div(size, blocks))):
                    return None
                shares.append(Share(user, ceil_div(size, blocks), blocks, mcs))
            phase = Phase(tuple(shares), bursts)
            excess = max(phase.rows / FRAME_SYMBOLS, max(s.blocks for s in shares) / _MOST_BLOCKS)
            if excess <= 1 or bursts > 1:
                return phase
            bursts = math.ceil(excess)

    def _setting(self, order: Order, user: int, payload: int) -> Mcs | None:
        place = order.index(user)
        key = (user, frozenset(order[:place]), frozenset(order[place + 1 :]))
        if key not in self._sinrs:
            power = np.zeros(self._channels.uplink.shape[2])
            power[list(key[1])], power[list(key[2])] = 10 ** (-self._channels.ceiling_db / 10), 1
            self._sinrs[key] = mmse_filter(self._channels.uplink, user, power)[1][None]
        # A few lengths, each rounded down, stand for all.
        length = int(MAX_PAYLOAD * 2 ** (math.floor(4 * math.log2(payload / MAX_PAYLOAD)) / 4))
        sinr = self._sinrs[key]
        if (id(sinr), length) not in self._settings:
            need = McsRequest(self._code, 8 * length + CRC_BITS, self._limits.get(user, np.inf))
            self._settings[id(sinr), length] = need.fastest(sinr, self._channels)
        return self._settings[id(sinr), length]


def _filled(phase: Phase) -> Phase:
    """Users who would finish a burst early lower their rates to fill it, which costs no time."""

    def filled(share: Share) -> Share:
        room = phase.rows * SUBCARRIERS // share.blocks * share.mcs.bits_per_symbol
        rate = max(
            Fraction(ceil_div(4096 * share.segmentation.info_bits, room), 4096), MIN_LDPC_RATE
        )
        if share.mcs.code != "ldpc" or rate >= share.mcs.rate:
            return share
        slower = replace(share, mcs=replace(share.mcs, rate=rate))
        return slower if slower.symbols <= phase.rows * SUBCARRIERS else share

    return replace(phase, shares=tuple(map(filled, phase.shares)))
