"""The `xor` kind of relay: its rules, and its two ends."""

from baseband.relays.interface import Channels, Policy, StationSide, UserSide
from baseband.relays.xor.rules import Rules
from baseband.relays.xor.station import SummingStation
from baseband.relays.xor.user import SummingUser
from baseband.store.cache import Cache
from baseband.store.reassembly import BufferPool


class Summing(Rules):
    def station(self, channels: Channels, policy: Policy, engine: str) -> StationSide:
        return SummingStation(self, channels, policy, engine)

    def user(self, cache: Cache, engine: str, pool: BufferPool) -> UserSide:
        return SummingUser(self, cache, engine, pool)
