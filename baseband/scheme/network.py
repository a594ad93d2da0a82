"""The network's size, its limits, and its split into parts with a whole cache size."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product
from numbers import Integral

from phy.errors import CmirError

MAX_USERS = 32
MAX_ANTENNAS = 32
MAX_SUBPACKETS = 100_000
MAX_STAGES = 10_000
MAX_SLOTS = 84


@dataclass(frozen=True)
class Part:
    """A share of every file, placed and delivered with one whole `cache` (t).

    `spatial` is the number of spatial streams. It plays the paper's L, and may be below the number
    of antennas.
    """

    users: int
    cache: int
    spatial: int
    share: Fraction = Fraction(1)

    @property
    def stage_size(self) -> int:
        return self.cache + self.spatial

    @property
    def packets(self) -> int:
        return math.comb(self.users, self.cache)

    @property
    def splits(self) -> int:
        """Subpackets in a packet: the range of the paper's q."""
        return math.comb(self.users - self.cache - 1, self.spatial - 1) if self.spatial else 1

    @property
    def subpackets(self) -> int:
        return self.packets * self.splits

    @property
    def stages(self) -> int:
        return math.comb(self.users, self.stage_size) if self.spatial else 0

    @property
    def slots(self) -> int:
        """Downlink slots in a stage (N_T)."""
        return math.comb(self.stage_size - 1, self.cache)

    def excess(self) -> str | None:
        """The first limit that this part breaks, in words."""
        for count, limit, what in (
            (self.users, MAX_USERS, "users"),
            (self.slots, MAX_SLOTS, "slots a stage"),
            (self.subpackets, MAX_SUBPACKETS, "subpackets a file"),
            (self.stages, MAX_STAGES, "stages"),
        ):
            if count > limit:
                return f"{count:,} {what}, and the limit is {limit:,}"
        return None


@dataclass(frozen=True, init=False)
class Network:
    """`users` (K) who each hold `cache`/K (t/K) of every file, and a relay with `antennas` (L).

    `cache` may be fractional. `streams` caps the spatial streams, so that spare antennas give
    gain. Left out, t is 2 (1 below four users) and L is min(3, K - t), at least 1.
    """

    users: int
    cache: Fraction
    antennas: int
    streams: int | None

    def __init__(
        self,
        users: int = 5,
        cache: float | Fraction | None = None,
        antennas: int | None = None,
        streams: int | None = None,
    ) -> None:
        users = whole(users, "-K, the number of users,", 2)
        if cache is None:
            cache = 2 if users >= 4 else 1
        if not 1 <= cache <= users:
            raise CmirError(_cache_problem(users, cache))
        exact = Fraction(cache).limit_denominator(10_000)
        missing = users - math.floor(exact)
        if antennas is None:
            antennas = max(1, min(3, missing))
        antennas = whole(antennas, "-L, the number of antennas,", 1, MAX_ANTENNAS)
        if streams is not None:
            streams = whole(streams, "--streams, which cannot exceed -L,", 1, antennas)
        self.__dict__.update(users=users, cache=exact, antennas=antennas, streams=streams)
        self._check_limits()

    def __str__(self) -> str:
        streams = "" if self.streams is None else f", {self.streams} streams"
        return f"K={self.users}, t={float(self.cache):g}, L={self.antennas}{streams}"

    @property
    def max_streams(self) -> int:
        return self.streams or self.antennas

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return share_memory(self.users, self.cache, self.max_streams)

    @property
    def narrower(self) -> list[int]:
        """The smaller numbers of spatial streams that stay within the limits, falling."""
        return [
            streams
            for streams in range(self.parts[0].spatial - 1, 0, -1)
            if not any(part.excess() for part in share_memory(self.users, self.cache, streams))
        ]

    def with_streams(self, streams: int) -> "Network":
        return Network(self.users, self.cache, self.antennas, streams)

    def _check_limits(self) -> None:
        if self.users > MAX_USERS:
            excess: str | None = f"{self.users:,} users, and the limit is {MAX_USERS}"
        else:
            excess = next(filter(None, (part.excess() for part in self.parts)), None)
        if excess:
            raise CmirError(f"{self} needs {excess}. The nearest that fits: {self._nearest()}.")

    def _nearest(self) -> str:
        top = min(self.users, MAX_USERS)
        fits = [
            (abs(users - self.users) + abs(cache - self.cache) + self.max_streams - streams,
             -users, cache, streams)
            for users, cache, streams in product(
                range(2, top + 1), range(1, top), range(1, self.max_streams + 1)
            )
            if cache < users and not Part(users, cache, min(streams, users - cache)).excess()
        ]  # fmt: skip
        _, users, cache, streams = min(fits)
        fewer = f" --streams {streams}" if streams < self.antennas else ""
        return f"-K {-users} -t {cache} -L {self.antennas}{fewer}"


def share_memory(users: int, cache: Fraction, streams: int) -> tuple[Part, ...]:
    """One part for a whole `cache`; else the two whole neighbours, shared to give that mean."""
    low = math.floor(cache)
    shares = ((low, 1 - (cache - low)), (low + 1, cache - low))
    return tuple(Part(users, t, min(streams, users - t), share) for t, share in shares if share)


def whole(value: object, what: str, low: int, high: int | None = None) -> int:
    """`value` as an int within its bounds. `what` starts the message otherwise."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if (
        not isinstance(value, Integral)
        or int(value) < low
        or (high is not None and int(value) > high)
    ):
        bounds = f"from {low} to {high}" if high is not None else f"of at least {low}"
        raise CmirError(f"{what} must be a whole number {bounds}, not {value!r}.")
    return int(value)


def _cache_problem(users: int, cache: float | Fraction) -> str:
    if cache < 1:
        return (
            f"With t={float(cache):g}, below 1, part of every file is held by no user, and the "
            f"base station holds nothing. Use -t 1 or more (--cache-ratio 1/{users} or more)."
        )
    return f"-t must be from 1 to K={users}, where users hold everything; not {float(cache):g}."
