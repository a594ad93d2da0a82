"""Strategy A's relay: it decodes every stream, and multicasts each group's sum over GF(2^f).

Users take turns to send their streams unmixed. Each decodes its groups' sums and subtracts the
streams that it holds, as field symbols.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeVar, cast

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import Burst, Grant
from baseband.relays.coder import Coder, Decoded, cached_blocks, sum_labels
from baseband.relays.csi import Channels
from baseband.relays.interface import AnyStation, Policy, UserSide
from baseband.relays.model import Equaliser
from baseband.relays.stagewise import StagewiseRelay, StagewiseStation, StagewiseUser, wanted_blocks
from baseband.scheme.schedule import Stage
from baseband.scheme.tdma import tdma_cycle
from baseband.store.cache import Cache
from baseband.store.reassembly import BufferPool
from phy.arrays import Complex, Index, Real
from phy.coding import erasure
from phy.mcs import Mcs
from phy.mimo.equaliser import linear_receiver
from phy.receiver.drift import Drift

Values = TypeVar("Values", Complex, Real)


class DecodeAndForward(StagewiseRelay):
    @property
    def streams(self) -> int:
        """Its uplink may have more than its downlink."""
        return min(self.plan.network.max_streams, self.plan.network.users)

    def station(self, channels: Channels, policy: Policy, engine: str) -> AnyStation:
        return _Station(self, channels, policy, engine)

    def user(self, cache: Cache, engine: str, pool: BufferPool) -> UserSide[Any, Any]:
        return _User(self, cache, engine, pool)

    def uplink_cycle(self, stage: Stage) -> tuple[int, Fraction]:
        turns = tdma_cycle(stage.design)
        return len(turns.senders), turns.cycles

    def decoded_at(self, grant: Grant) -> tuple[Mcs, ...]:
        return grant.uplink, grant.downlink


def sent_to(user: int, burst: Burst, caches: Sequence[Cache]) -> tuple[FieldArray, Index]:
    total = wanted_blocks(user, burst, caches) + _held_sums(caches[user], burst.stage, burst)
    return total, _labels(burst.stage, burst.stage.users.index(user))


class _Station(StagewiseStation):
    _receivers: tuple[Stage, Channels, Complex, Real] | None = None

    def uplink_sinr(self, stage: Stage) -> Real:
        sinr, senders = self._separators(stage)[1], tdma_cycle(stage.design).senders
        return np.array([sinr[:, senders == seat].ravel() for seat in range(len(stage.users))])

    def codewords(
        self, burst: Burst, grid: Complex, drift: Drift | None, downlink: Burst
    ) -> Complex:
        layout = burst.stage.layout
        by_sender = self._decode(burst, grid, drift)
        order = np.argsort(np.argsort(layout.sender, kind="stable")).reshape(layout.groups.shape)
        payload = np.concatenate([decoded.payload for decoded in by_sender])
        good = np.concatenate([decoded.good for decoded in by_sender])
        first, *others = (erasure.to_symbols(payload[s], self.plan.field_bits) for s in order.T)
        # A sum with a failed block in it must fail its users' CRC too.
        spoiled = np.asarray(~good[order].all(axis=1))
        return Coder(downlink, self.engine).encode(
            sum(others, first), sum_labels(np.arange(len(order))), spoiled
        )

    def _decode(self, burst: Burst, grid: Complex, drift: Drift | None) -> list[Decoded]:
        stage = burst.stage
        layout, turns = stage.layout, tdma_cycle(stage.design).senders
        (separator, sinr), senders = self._separators(stage), turns.ravel()
        subcarriers, slots, _, repeats = grid.shape
        symbols = (separator @ grid).reshape(subcarriers, -1, repeats)
        if drift:
            slot = np.repeat(np.arange(slots) + 0.5, turns.shape[1])
            times = (np.arange(repeats) + slot[:, None] / slots) / repeats
            drift.apply(symbols, senders, times, undo=True)
        variance = np.broadcast_to(1 / sinr.reshape(-1, len(senders), 1), symbols.shape)
        coder = Coder(burst, self.engine)
        return [
            coder.decode(
                _collect(symbols[:, senders == seat], layout.slots, coder.rows),
                _collect(variance[:, senders == seat], layout.slots, coder.rows),
                layout.sent_by(seat),
            )
            for seat in range(layout.users)
        ]

    def _separators(self, stage: Stage) -> tuple[Complex, Real]:
        """The MMSE receiver of each slot, (subcarriers, slots, senders, antennas), and its SINR."""
        kept = self._receivers  # Another thread may replace it.
        if not kept or kept[:2] != (stage, self.channels):
            uplink = self.channels.uplink[..., list(stage.users)]
            by_slot = np.moveaxis(uplink[..., tdma_cycle(stage.design).senders], 1, 2)
            separator, sinr = linear_receiver(by_slot, np.eye(uplink.shape[1], dtype=complex))
            kept = self._receivers = stage, self.channels, separator.astype(np.complex64), sinr
        return kept[2:]


class _User(StagewiseUser):
    def transmit(self, burst: Burst) -> Complex:
        stage, symbols = burst.stage, self.own_symbols(burst)
        turns, (slots, repeats) = tdma_cycle(stage.design), burst.grid
        grid = np.zeros((len(symbols), slots, repeats), np.complex64)
        grid[:, turns.active[:, self.seat(stage)]] = _deal(symbols, turns.slots_per_user, repeats)
        return grid

    def receive(
        self,
        burst: Burst,
        unmixed: Complex,
        variance: Real,
        receiver: Equaliser,
        drift: Drift | None,
    ) -> Decoded:
        stage = burst.stage
        decoded = Coder(burst, self.engine).decode(
            unmixed, variance, _labels(stage, self.seat(stage))
        )
        sums = erasure.to_symbols(decoded.payload, self.plan.field_bits)
        wanted = sums - _held_sums(self.cache, stage, burst)
        return self.keep(burst, erasure.to_bytes(wanted), decoded)


def _labels(stage: Stage, seat: int) -> Index:
    return sum_labels(stage.layout.group[stage.layout.wanted_by(seat)])


def _held_sums(cache: Cache, stage: Stage, burst: Burst) -> FieldArray:
    """For each of a user's groups, the sum of the t streams that it holds."""
    held = cached_blocks(cache, burst, stage.layout.held_by(stage.users.index(cache.user)))
    size = stage.design.part.cache
    return cast(FieldArray, sum((held[member::size] for member in range(1, size)), held[::size]))


def _deal(symbols: Complex, slots: int, repeats: int) -> Complex:
    """Deal a user's streams over its uplink slots, so that each meets every set of co-senders.

    symbols: (subcarriers, streams, rows). Returns (subcarriers, slots, repeats).
    """
    dealt = np.zeros((len(symbols), repeats * slots), symbols.dtype)
    dealt[:, : symbols[0].size] = symbols.reshape(len(symbols), -1)
    return dealt.reshape(len(symbols), repeats, slots).mT


def _collect(dealt: Values, streams: int, rows: int) -> Values:
    """Undo `_deal`. Returns (subcarriers, streams, rows)."""
    flat = dealt.mT.reshape(len(dealt), -1)[:, : streams * rows]
    return cast(Values, flat.reshape(len(dealt), streams, rows))
