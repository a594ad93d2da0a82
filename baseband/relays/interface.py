"""What a kind of relay must say. Nothing outside its module asks which kind it is.

A kind has three classes. Its `Relay` holds the rules that every node can work out from the plan.
Its `StationSide` and `UserSide` are what the two ends then do. Grids have the shape (subcarriers,
slots, repeats) at a user and (subcarriers, slots, antennas, repeats) at the base station. Heard
ones are in units of the noise's amplitude.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan, Segmentation
from baseband.relays.coder import Decoded
from baseband.relays.model import Codewords, Equaliser
from baseband.relays.precoder import Precoder, at_full_power, transmit_beams
from baseband.scheme.own import own_beams
from baseband.scheme.schedule import Stage
from baseband.store.cache import Cache
from baseband.store.delivery import Collected
from baseband.store.reassembly import BufferPool
from phy.arrays import Complex, Index, Real
from phy.mcs import Mcs
from phy.pilots import cyclic_delay_diversity
from phy.receiver.drift import Drift

_KEPT_BEAM_BYTES = 1 << 27
_BYTES_A_BEAM = 100
"""What a stage's `Precoder` take for each element of its transmit beams."""
_KEPT_TRANSMIT_BYTES = 1 << 28
"""Transmit beams take the longest to find and the least room, so more of them are kept."""


@dataclass(frozen=True)
class Policy:
    """Unless it may `adapt`, the first round uses the plan's setting. `rounds` is the most."""

    adapt: bool = False
    rounds: int = 1


@dataclass(frozen=True, eq=False)
class Channels:
    """What the base station was told, or has estimated, of both hops.

    uplink, downlink: (subcarriers, antennas, users), in units of the receiver's noise amplitude.
        A flat channel may come with one subcarrier, and a user who was not heard has zeros.
    spins: how fast each user's phase turns, in radians a symbol, (users,).
    margin_db allows for what a forecast does not know, and ceiling_db for the SINR that
    impairments leave at any SNR. Channels that are `estimated` can be improved on. When
    `per_frame`, they only show how strong the users are: receivers estimate them in every frame,
    and the downlink is broadcast without beams.
    """

    uplink: Complex
    downlink: Complex
    residual_cfos: Real | None = None
    margin_db: float = 0.0
    ceiling_db: float = np.inf
    estimated: bool = False
    per_frame: bool = False


@dataclass(frozen=True, eq=False)
class Unprecoded:
    """A downlink burst before its beams. codewords: (subcarriers, groups, rows)."""

    burst: Burst
    codewords: Complex


@dataclass(frozen=True)
class Load:
    """What the first round sends of one `key`, such as a stage, on one hop."""

    key: object
    slots: Fraction
    ndt: Fraction
    settings: tuple[Mcs, ...]


class Round(ABC):
    """What one grant allows. `attempt` is 1 unless it repairs, and may be followed by statuses."""

    attempt: int = 1
    asks_status: bool = True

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
        """The settings that some node must decode, each with its information bits."""


class Relay(ABC):
    follows_senders = False
    """Whether the users' channels and drifts reach the downlink. Then the bulletin must carry the
    uplink channel, and the downlink's pilots each sender's drift."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @abstractmethod
    def station(self, channels: Channels, policy: Policy, engine: str) -> "StationSide": ...

    @abstractmethod
    def user(self, cache: Cache, engine: str, pool: BufferPool) -> "UserSide": ...

    @abstractmethod
    def planned(self) -> Round:
        """The one round of the file workflow, at the plan's own setting."""

    @abstractmethod
    def unpack(self, grant: bytes) -> Round: ...

    @abstractmethod
    def status_bytes(self) -> int: ...

    def can_spare(self, absent: int) -> bool:
        """Whether the others can get their files without that many users."""
        return not absent

    def can_estimate_per_frame(self) -> bool:
        """Whether an adapting base station can work with Channels that are `per_frame`."""
        return False

    @abstractmethod
    def identify(self, named: Burst, granted: Burst | None) -> Burst | None:
        """The burst in a frame whose header says `named`, where the grant has `granted`."""

    @abstractmethod
    def stage(self, burst: Burst) -> Stage:
        """Its `users` are the senders of an uplink burst, and the receivers of a downlink one."""

    @abstractmethod
    def segmentation(self, burst: Burst) -> Segmentation: ...

    @abstractmethod
    def grid(self, burst: Burst, uplink: bool) -> tuple[int, int]:
        """The slots of a burst, and how often they repeat. The product counts its OFDM symbols."""

    @abstractmethod
    def load(self, burst: Burst, uplink: bool) -> Load: ...

    @abstractmethod
    def planned_downlink(self, framed: bool) -> Iterator[Burst]:
        """Every downlink burst of the planned round, whoever starts it."""

    @abstractmethod
    def planned_runs(self, framed: bool, uplink: bool) -> Iterator[tuple[Burst, int]]:
        """One hop of the planned round in brief: one of each run of like bursts, with a count."""

    @abstractmethod
    def beyond_parity(self, lost: Sequence[Burst]) -> bool:
        """Whether these uplink bursts of the planned round are more than its parity can mend."""

    def codewords(self, stage: Stage, uplink: Complex | None) -> Codewords:
        """uplink: that channel, (subcarriers, antennas, users), if this relay follows senders."""
        return Codewords(stage.design)

    @abstractmethod
    def sent_to(self, user: int, burst: Burst, caches: Sequence[Cache]) -> tuple[FieldArray, Index]:
        """For measurements alone: the blocks that a user should decode, and their labels."""


class StationSide(ABC):
    def __init__(self, relay: Relay, channels: Channels, policy: Policy, engine: str) -> None:
        self.relay, self.plan, self.policy, self.engine = relay, relay.plan, policy, engine
        self.channels = channels
        self._beams: dict[Stage, Precoder] = {}
        self._transmit: dict[Stage, Complex] = {}
        self._keeping = threading.Lock()

    def learn(self, channels: Channels) -> None:
        """Take a newer sounding."""
        self.channels, self._beams, self._transmit = channels, {}, {}

    def beams(self, stage: Stage) -> Precoder:
        """Threads may ask for different stages at once."""
        if found := self._beams.get(stage):
            return found
        users, residual_cfos = list(stage.users), self.channels.residual_cfos
        codewords = self.relay.codewords(stage, self.channels.uplink)
        if residual_cfos is not None:
            codewords = codewords.turning(residual_cfos[users] - residual_cfos[users].mean())
        if (transmit := self._transmit.get(stage)) is None:
            transmit = self._steer(codewords, self.channels.downlink[..., users]).transmit
            if transmit.nbytes * len(self._transmit) < _KEPT_TRANSMIT_BYTES:
                self._transmit[stage] = transmit
        found = Precoder(codewords, transmit)
        with self._keeping:
            if _BYTES_A_BEAM * transmit.size * len(self._beams) > _KEPT_BEAM_BYTES:
                self._beams.popitem()
            self._beams[stage] = found
        return found

    def _steer(self, codewords: Codewords, downlink: Complex) -> Precoder:
        if self.channels.per_frame:
            return Precoder(
                codewords, cyclic_delay_diversity(downlink.shape[1]).T[:, None].astype(complex)
            )
        if own := self.plan.beams.transmit:
            member = codewords.design.layout.member
            return at_full_power(codewords, own_beams(own, "transmit_beams", downlink, member))
        return transmit_beams(codewords, downlink, None if self.policy.adapt else self.plan.mcs.qam)

    def forecast_symbols(self) -> float:
        """Roughly the OFDM symbols of one adapted round on both hops, without sending any."""
        return np.inf

    def downlink_sinr(self, stage: Stage) -> Real:
        """The forecast at each stream's decoder. Returns (streams, subcarriers)."""
        return self.beams(stage).sinr(self.channels.downlink[..., list(stage.users)])

    def uplink_sinr(self, stage: Stage) -> Real | None:
        """The same for a relay that decodes. Returns (senders, subcarriers of all slots)."""
        return None

    @abstractmethod
    def next_round(self, statuses: Mapping[int, bytes]) -> Round | None:
        """What to send now, or None at the end. `statuses` are by user, from those heard."""

    @abstractmethod
    def withdraw(self) -> None:
        """The last round was cut short because the channel changed. It counts as no attempt."""

    @abstractmethod
    def receive(self, burst: Burst, grid: Complex, drift: Drift | None) -> Unprecoded | None:
        """Take an uplink burst. Returns what answers it at once, if anything does.

        drift: the senders', with time running from 0 to 1 over the burst.
        """

    def holds(self, burst: Burst) -> bool | None:
        """Whether all of an uplink burst has been decoded. None from a relay that keeps nothing."""
        return None

    def originate(self, burst: Burst) -> Unprecoded:
        """One of a round's `downlink` bursts."""
        raise LookupError("This relay only answers the uplink.")

    @abstractmethod
    def limits(self) -> "Limits": ...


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


class UserSide(ABC):
    def __init__(self, relay: Relay, cache: Cache, engine: str, pool: BufferPool) -> None:
        self.relay, self.plan, self.cache, self.engine = relay, relay.plan, cache, engine
        self.pool = pool

    def seat(self, stage: Stage) -> int:
        return stage.users.index(self.cache.user)

    @abstractmethod
    def transmit(self, burst: Burst) -> Complex: ...

    @abstractmethod
    def receive(
        self,
        burst: Burst,
        unmixed: Complex,
        variance: Real,
        receiver: Equaliser,
        drift: Drift | None,
    ) -> Decoded:
        """Decode, and keep what holds. unmixed: (subcarriers, N_T, rows), with its variance."""

    @abstractmethod
    def status(self) -> bytes:
        """What this user still lacks, in `status_bytes` bytes."""

    @abstractmethod
    def collected(self) -> Sequence[Collected]:
        """For each part of the file that needs sending."""
