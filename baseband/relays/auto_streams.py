"""`--streams auto` for the stagewise relays: the base station picks the number of spatial streams.

Who holds a packet does not depend on that number, only how it is split into subpackets. So the
caches are placed once, and each number has a plan of its own that splits the same packets anew. The
station takes the one that its CSI forecasts to be fastest. Every grant and status report starts
with a byte that names it.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.relays.coder import Decoded
from baseband.relays.csi import Channels
from baseband.relays.interface import (
    AnyStation,
    PlannedRound,
    Policy,
    Relay,
    Round,
    StatedBurst,
    UserSide,
)
from baseband.relays.model import Codewords, Equaliser
from baseband.scheme.schedule import Stage
from baseband.store.cache import Cache
from baseband.store.delivery import Collected
from baseband.store.reassembly import BufferPool
from baseband.store.storage import CHUNK_BYTES, Store
from phy.arrays import Bytes, Complex, Real
from phy.receiver.drift import Drift


class AutoStreams(Relay):
    """Where nothing adapts, it uses the fewest streams."""

    def __init__(self, plan: Plan, relay_for: Callable[[Plan], Relay]) -> None:
        super().__init__(plan)
        self.choices = {streams: relay_for(own) for streams, own in plan.choices.items()}
        self.fewest = self.choices[min(self.choices)]
        self.csi_users = self.fewest.csi_users

    def station(self, channels: Channels, policy: Policy, engine: str) -> AnyStation:
        sides = [relay.station(channels, policy, engine) for relay in self.choices.values()]
        if not policy.adapt or len(sides) == 1:
            return sides[0]
        ranked = sorted(sides, key=lambda side: side.forecast_symbols())
        # The ranking rests on a sample of the stages, and one of the others may carry nothing.
        able = (side for side in ranked if math.isfinite(side.forecast_symbols(sampled=False)))
        return next(able, sides[0])

    def user(self, cache: Cache, engine: str, pool: BufferPool) -> UserSide[Any, Any]:
        return _User(self, cache, engine, pool)

    def planned(self) -> PlannedRound:
        return self.fewest.planned()

    def unpack(self, grant: bytes) -> Round:
        return self.choices[grant[0]].unpack(grant)

    def status_bytes(self) -> int:
        return max(relay.status_bytes() for relay in self.choices.values())

    def identify(self, stated: StatedBurst, latest: Any, listed: Burst | None) -> Burst | None:
        """A header's stage means nothing until some grant has named the streams."""
        return latest.relay.identify(stated, latest, listed) if latest else None

    def codewords(self, stage: Stage, uplink: Complex | None) -> Codewords:
        return self.fewest.codewords(stage, uplink)


class _User(UserSide[Burst, Burst]):
    """Passes each burst to a user under that burst's plan."""

    relay: AutoStreams
    _side: UserSide[Any, Any] | None = None

    def _under(self, plan: Plan) -> UserSide[Any, Any]:
        streams = plan.network.max_streams
        if not self._side or self._side.plan.network.max_streams != streams:
            relay = self.relay.choices[streams]
            self._side = relay.user(self.cache.under(relay.plan), self.engine, self.pool)
        return self._side

    def transmit(self, burst: Burst) -> Complex:
        return self._under(burst.plan).transmit(burst)

    def receive(
        self,
        burst: Burst,
        unmixed: Complex,
        variance: Real,
        receiver: Equaliser,
        drift: Drift | None,
    ) -> Decoded:
        return self._under(burst.plan).receive(burst, unmixed, variance, receiver, drift)

    def status(self) -> bytes:
        """All zeros, which name no streams, from a user who has had no burst."""
        return (self._side.status() if self._side else b"").ljust(self.relay.status_bytes(), b"\0")

    def collected(self) -> Sequence[Collected]:
        side = self._side or self._under(self.plan)
        return [
            _Rejoined(own, part, self.cache, side.plan, self.pool.near)
            for part, own in enumerate(side.collected())
        ]


class _Rejoined:
    """Subpackets that were `received` under the plan `sent`, laid out as the cache's are."""

    def __init__(
        self, received: Collected, part: int, cache: Cache, sent: Plan, near: Path | None
    ) -> None:
        self._received, self._near, file = received, near, sent.wants[cache.user]
        self._splits = [plan.network.parts[part].splits for plan in (sent, cache.plan)]
        self._sizes = [plan.subpacket_bytes(part, file) for plan in (sent, cache.plan)]

    @property
    def blocks_missing(self) -> int:
        return self._received.blocks_missing

    def repair(self) -> None:
        self._received.repair()
        (splits, placed_splits), (size, placed_size) = self._splits, self._sizes
        shape = len(self._received.section()) // splits, placed_splits * placed_size
        self._store = Store.zeros(math.prod(shape), self._near)
        self._shape = shape[0] * placed_splits, placed_size
        # Each piece is mapped anew, so that the size of the file never sets the memory.
        step = max(1, CHUNK_BYTES // max(1, size * splits))
        for first, split in product(range(0, shape[0], step), range(splits)):
            rows = slice(first, first + step)
            for start in range(0, size, CHUNK_BYTES):
                source = self._received.section()[split::splits][rows, start:size][:, :CHUNK_BYTES]
                target = self._store.view(0, *shape)[rows, split * size + start :]
                target[:, : source.shape[1]] = source[:, : target.shape[1]]

    def section(self) -> Bytes:
        return self._store.view(0, *self._shape)
