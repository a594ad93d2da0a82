"""The interface that each relaying scheme implements. Only the registry asks which one is in use.

A scheme has three classes. Its `Relay` holds the rules that every node can work out from the plan.
Its `StationSide` and `UserSide` are what the two ends then do. Grids have the shape (subcarriers,
slots, repeats) at a user and (subcarriers, slots, antennas, repeats) at the base station. Received
ones are in units of the noise's amplitude.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.relays.coder import Decoded
from baseband.relays.csi import Channels
from baseband.relays.model import Codewords, Equaliser
from baseband.relays.precoder import PrecoderCache
from baseband.scheme.schedule import Stage
from baseband.store.cache import Cache
from baseband.store.delivery import Collected
from baseband.store.reassembly import BufferPool
from phy.arrays import Complex, Real
from phy.mcs import Mcs
from phy.receiver.drift import Drift

Up = TypeVar("Up", bound=Burst)
Down = TypeVar("Down", bound=Burst)


@dataclass(frozen=True)
class Policy:
    """How the base station works.

    Attributes:
        adapt: Whether the first round's MCS follows the CSI, and is not the plan's.
        rounds: The most rounds of sending.
        scratch: A folder on whose disk it keeps what it must hold. By default, the system's.
    """

    adapt: bool = False
    rounds: int = 1
    scratch: Path | None = None


@dataclass(frozen=True, eq=False)
class Unprecoded:
    """A downlink burst before its precoder. codewords: (subcarriers, groups, rows)."""

    burst: Burst
    codewords: Complex


class StatedBurst(NamedTuple):
    """What a frame's header says of its burst. `stage` is an index."""

    uplink: bool
    stage: int
    blocks: range
    mcs: Mcs


@dataclass(frozen=True)
class Limits:
    """What the base station knows to have gone badly.

    sinr_db: the worst SINR of its own decoders, and of what it gave up on.
    unsent: what it gave up on, in words. silent: the users whose signal it cannot use, from 0.
    incomplete: the users from whom it still lacks something that it had to decode.
    """

    sinr_db: Sequence[float] = ()
    unsent: str | None = None
    silent: Sequence[int] = ()
    incomplete: Sequence[int] = ()


class Round(ABC):
    """What one grant allows. `attempt` is above 1 in a retransmission."""

    attempt: int = 1
    asks_status: bool = True

    @property
    @abstractmethod
    def streams(self) -> int:
        """The number of spatial streams that it uses."""

    @abstractmethod
    def uplink(self, framed: bool) -> Iterator[Burst]:
        """The users' bursts. `framed` ones are short, so that a gap in a capture costs little."""

    def downlink(self, framed: bool) -> Iterator[Burst]:
        """The bursts that the base station starts by itself, once the uplink is over."""
        return iter(())

    @abstractmethod
    def pack(self) -> bytes:
        """The grant's message."""

    @abstractmethod
    def decodings(self) -> Iterator[tuple[Mcs, int]]:
        """Each MCS that some node must decode, with its information bits."""


class PlannedRound(Round):
    """The one round of the file workflow, at the plan's own MCS."""

    @abstractmethod
    def whole_downlink(self, framed: bool) -> Iterator[Burst]:
        """Every downlink burst, with those that answer an uplink burst."""

    @abstractmethod
    def runs(self, framed: bool, uplink: bool) -> Iterator[tuple[Burst, int]]:
        """One hop in brief: one of each run of like bursts, with a count."""

    @abstractmethod
    def beyond_parity(self, lost: Sequence[Any]) -> bool:
        """Whether these of its uplink bursts are more than its parity can mend."""


class Relay(ABC):
    """`csi_users` counts the users whose uplink channel the CSI broadcast must carry."""

    csi_users = 0

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @abstractmethod
    def station(self, channels: Channels, policy: Policy, engine: str) -> "AnyStation": ...

    @abstractmethod
    def user(self, cache: Cache, engine: str, pool: BufferPool) -> "UserSide[Any, Any]": ...

    @abstractmethod
    def planned(self) -> PlannedRound: ...

    @abstractmethod
    def unpack(self, grant: bytes) -> Round: ...

    @abstractmethod
    def status_bytes(self) -> int: ...

    @abstractmethod
    def identify(self, stated: StatedBurst, latest: Any, listed: Burst | None) -> Burst | None:
        """The burst in a frame. `latest` is the last round granted, and may have it `listed`."""

    def can_spare(self, absent: Sequence[int]) -> bool:
        """Whether the others can get their files if these users do not send."""
        return not absent

    def can_estimate_per_frame(self) -> bool:
        """Whether an adapting base station can work with Channels that are `per_frame`."""
        return False

    def codewords(self, stage: Stage, uplink: Complex | None) -> Codewords:
        """uplink: that channel, (subcarriers, antennas, users), where the CSI broadcast has it."""
        return Codewords(stage.design)


class StationSide(ABC, Generic[Up, Down]):
    def __init__(self, relay: Relay, channels: Channels, policy: Policy, engine: str) -> None:
        self.relay, self.plan, self.policy, self.engine = relay, relay.plan, policy, engine
        self.learn(channels)

    def learn(self, channels: Channels) -> None:
        """Take newer CSI."""
        qam = None if self.policy.adapt else self.plan.mcs.qam
        self.channels = channels
        self.precoders = PrecoderCache(self.relay.codewords, channels, self.plan.beams, qam)

    def forecast_symbols(self, sampled: bool = True) -> float:
        """The OFDM symbols of one adapted round on both hops, without sending any.

        It is infinite if some user cannot be served. A `sampled` forecast looks at a few stages.
        """
        return np.inf

    def uplink_sinr(self, stage: Stage) -> Real | None:
        """The forecast at the relay's decoders, if any: (senders, subcarriers of all slots)."""
        return None

    @abstractmethod
    def next_round(self, statuses: Mapping[int, bytes]) -> Round | None:
        """What to send now, or None at the end. `statuses` has the reports that arrived."""

    @abstractmethod
    def withdraw(self) -> None:
        """The last round was cut short because the channel changed. It counts as no attempt."""

    @abstractmethod
    def receive(self, burst: Up, grid: Complex, drift: Drift | None) -> Unprecoded | None:
        """Take an uplink burst. Returns what answers it at once, if anything does.

        drift: the senders', with time running from 0 to 1 over the burst.
        """

    def holds(self, burst: Up) -> bool | None:
        """Whether all of an uplink burst has been decoded. None from a relay that keeps nothing."""
        return None

    def originate(self, burst: Down) -> Unprecoded:
        """One of a round's `downlink` bursts."""
        raise LookupError("This relay only answers the uplink.")

    @abstractmethod
    def limits(self) -> Limits: ...


AnyStation = StationSide[Any, Any]


class UserSide(ABC, Generic[Up, Down]):
    def __init__(self, relay: Relay, cache: Cache, engine: str, pool: BufferPool) -> None:
        self.relay, self.plan, self.cache, self.engine = relay, relay.plan, cache, engine
        self.pool = pool

    def seat(self, stage: Stage) -> int:
        return stage.users.index(self.cache.user)

    @abstractmethod
    def transmit(self, burst: Up) -> Complex: ...

    @abstractmethod
    def receive(
        self,
        burst: Down,
        unmixed: Complex,
        variance: Real,
        receiver: Equaliser,
        drift: Drift | None,
    ) -> Decoded:
        """Decode, and keep what holds. unmixed: (subcarriers, N_T, rows), with its variance."""

    @abstractmethod
    def status(self) -> bytes:
        """The status report (NACK): what this user still lacks, in `status_bytes` bytes."""

    @abstractmethod
    def collected(self) -> Sequence[Collected]:
        """For each part of the file that needs sending."""
