"""The network's size, its limits, and its split into cohorts and into parts with a whole t."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import Any, Final, Literal

from baseband.scheme.cohorts import least_cohort, sizes, too_small
from baseband.scheme.pda import Pda
from baseband.scheme.pda_file import pda_given
from phy.errors import CmirError

MAX_USERS = 32
"""In one run of the scheme."""
MAX_USERS_IN_COHORTS = 1000
MAX_ANTENNAS = 32
MAX_SUBPACKETS = 100_000
MAX_STAGES = 10_000
MAX_SLOTS = 84
AUTO: Final = "auto"


@dataclass(frozen=True)
class Part:
    """A share of every file, placed and delivered with one whole `cache` (t).

    `spatial` is the number of spatial streams. It plays the paper's L, and may be below the number
    of antennas. Under a `pda`, each of its sums is a stage, and `cache` + 1 is the largest's size.
    """

    users: int
    cache: int
    spatial: int
    share: Fraction = Fraction(1)
    pda: Pda | None = None

    def __hash__(self) -> int:
        # A Fraction's own hash takes a modular inverse, and a part keys many caches.
        return hash((self.users, self.cache, self.spatial))

    @cached_property
    def stage_size(self) -> int:
        return self.cache + self.spatial

    @cached_property
    def packets(self) -> int:
        return self.pda.rows if self.pda else math.comb(self.users, self.cache)

    @cached_property
    def splits(self) -> int:
        """Subpackets in a packet: the range of the paper's q."""
        return math.comb(self.users - self.cache - 1, self.spatial - 1) if self.spatial else 1

    @cached_property
    def subpackets(self) -> int:
        return self.packets * self.splits

    @cached_property
    def held_subpackets(self) -> int:
        """Of each file, at each user."""
        ratio = self.pda.ratio if self.pda else Fraction(self.cache, self.users)
        return int(self.subpackets * ratio)

    @cached_property
    def stages(self) -> int:
        if self.pda:
            return len(self.pda.sums)
        return math.comb(self.users, self.stage_size) if self.spatial else 0

    @cached_property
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
    """The size of the system: K users who each hold t/K of every file, and L antennas.

    Args:
        users: K, at least 2.
        cache: t, from 1 to K. A fraction is met by memory sharing. By default 2, or 1 below K=4.
        antennas: L, at the base station. By default min(3, K - t), and at least 1.
        streams: The most spatial streams, so that spare antennas give gain. With "auto" the base
            station chooses their number from its CSI.
        cohort: Splits the users into cohorts of at most this many. Each runs the scheme by itself
            at the same t/K, and the limits then apply to a cohort.
        pda: A placement delivery array, as `Settings` takes it.

    Raises:
        CmirError: If the network is beyond a limit. The message names the nearest that fits.

    Examples:
        >>> part = Network(users=5, cache=2, antennas=3).parts[0]
        >>> part.subpackets, part.stages, part.slots
        (10, 1, 6)
        >>> [str(each) for each in Network(43, 13, 2, cohort=6).cohorts]
        ['K=6, t=1.81395, L=2', 'K=5, t=1.51163, L=2']
    """

    users: int
    cache: Fraction
    antennas: int
    streams: int | Literal["auto"] | None
    cohort: int | None
    pda: Pda | None

    def __init__(
        self,
        users: int = 5,
        cache: float | Fraction | None = None,
        antennas: int | None = None,
        streams: int | str | None = None,
        *,
        cohort: int | None = None,
        pda: Any = None,
    ) -> None:
        users = whole(users, "-K, the number of users,", 2)
        if cohort is not None:
            cohort = whole(cohort, "--cohort, the most users in a cohort,", 1)
        if pda := pda_given(pda):
            cache, streams = _fitted(pda, users, cache, streams, cohort), None
        if cache is None:
            cache = 2 if users >= 4 else 1
        check_cache(users, cache)
        exact = Fraction(cache).limit_denominator(10_000)
        missing = users - math.floor(exact)
        if antennas is None:
            antennas = max(1, min(3, missing))
        antennas = whole(antennas, "-L, the number of antennas,", 1, MAX_ANTENNAS)
        if isinstance(streams, str) and streams.strip().lower() == AUTO:
            streams = AUTO
        elif streams is not None:
            streams = whole(streams, "--streams, unless auto, cannot exceed -L and", 1, antennas)
        self.__dict__.update(users=users, cache=exact, antennas=antennas, streams=streams)
        self.__dict__.update(cohort=cohort if cohort and cohort < users else None, pda=pda)
        self._check_limits()

    def __str__(self) -> str:
        streams = "" if self.streams is None else f", {self.streams} streams"
        split = sizes(self.users, self.cohort)
        cohorts = f", {sum(split.values())} cohorts of {' or '.join(map(str, sorted(split)))}"
        size = f"K={self.users}, t={float(self.cache):g}, L={self.antennas}"
        array = f", PDA of {self.pda.rows:,} subpackets" if self.pda else ""
        return size + streams + cohorts * bool(self.cohort) + array

    @property
    def max_streams(self) -> int:
        """Under "auto", the most that stay within the limits."""
        if self.streams == AUTO:
            return max(self.stream_counts, default=1)
        return 1 if self.pda else self.streams or self.antennas

    @cached_property
    def stream_counts(self) -> list[int]:
        """Every number of spatial streams that stays within the limits, rising."""
        counts = range(1, min(self.antennas, self.users) + 1)
        return [n for n in counts if not _excess(self.users, self.cache, n, self.cohort)]

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """Of the undivided scheme, or of the array."""
        if pda := self.pda:
            largest = max(map(len, pda.sums), default=pda.users + 1)
            return (Part(pda.users, largest - 1, int(bool(pda.sums)), pda=pda),)
        return share_memory(self.users, self.cache, self.max_streams)

    @property
    def cohorts(self) -> dict["Network", int]:
        """The network of each size of cohort, with how many there are. Without cohorts, itself."""
        if not self.cohort:
            return {self: 1}
        return {
            replace(self, users=size, cache=self.cache * size / self.users, cohort=None): count
            for size, count in sizes(self.users, self.cohort).items()
        }

    @property
    def narrower(self) -> list[int]:
        """The smaller numbers of spatial streams that stay within the limits, falling."""
        most = max(each.parts[0].spatial for each in self.cohorts)
        fewer = range(most - 1, 0, -1)
        return [n for n in fewer if not _excess(self.users, self.cache, n, self.cohort)]

    def with_streams(self, streams: int | str) -> "Network":
        """The same network with another `streams`."""
        size = self.users, self.cache, self.antennas
        return Network(*size, streams, cohort=self.cohort, pda=self.pda)

    def _check_limits(self) -> None:
        users, cache, streams = self.users, self.cache, self.max_streams
        if self.cohort and users > MAX_USERS_IN_COHORTS:
            raise CmirError(f"{users:,} users are too many: the limit is {MAX_USERS_IN_COHORTS:,}.")
        if self.pda:
            return
        if self.cohort and (problem := too_small(users, cache, self.cohort)):
            beyond = _excess(users, cache, streams, least_cohort(users, cache))
            ending = f", but that needs {beyond}. {self._advice()}" if beyond else "."
            raise CmirError(problem + ending)
        if not (excess := _excess(users, cache, streams, self.cohort)):
            return
        if self.cohort:
            raise CmirError(
                f"With --cohort {self.cohort}, a cohort needs {excess}. {self._advice()}"
            )
        advice = (
            self._advice() + " Without cohorts, the" if users <= MAX_USERS_IN_COHORTS else "The"
        )
        raise CmirError(f"{self} needs {excess}. {advice} nearest that fits: {self._nearest()}.")

    def _advice(self) -> str:
        """Names a cohort that fits, with a larger t if it takes one."""
        for cache in (self.cache, *range(math.floor(self.cache) + 1, self.users + 1)):
            if cohort := _cheapest_cohort(self.users, Fraction(cache), self.max_streams):
                if cache == self.cache:
                    return f"Give --cohort {cohort}."
                return f"No cohort fits at this t; give -t {cache} --cohort {cohort}."
        return "No cohort fits."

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


def _fitted(
    pda: Pda, users: int, cache: float | Fraction | None, streams: object, cohort: int | None
) -> Fraction:
    """The t of a network under an array. Whatever else was given must agree with the array."""
    if set(sizes(users, cohort)) != {pda.users}:
        mend = f"Give {pda.users} users, or a multiple of that with --cohort {pda.users}"
        if users > pda.users and not users % pda.users:
            mend = f"Give --cohort {pda.users}"
        found = f"{users} users" + f" with --cohort {cohort}" * bool(cohort)
        raise CmirError(f"The array of --pda has {pda.users} columns, for {found}. {mend}.")
    if cache is not None and not abs(float(cache) - float(users * pda.ratio)) < 1e-3:
        raise CmirError(
            f"The array of --pda sets t={float(users * pda.ratio):g} for K={users}; not "
            f"{float(cache):g}. Leave t out."
        )
    if streams not in (None, 1, AUTO):
        raise CmirError("Under --pda the downlink has one spatial stream. Leave --streams out.")
    return users * pda.ratio


def share_memory(users: int, cache: Fraction, streams: int) -> tuple[Part, ...]:
    """One part for a whole `cache`; else the two whole neighbours, shared to give that mean."""
    low = math.floor(cache)
    shares = ((low, 1 - (cache - low)), (low + 1, cache - low))
    return tuple(Part(users, t, min(streams, users - t), share) for t, share in shares if share)


def _cohort_parts(users: int, cache: Fraction, streams: int, cohort: int | None) -> list[Part]:
    each = (share_memory(size, cache * size / users, streams) for size in sizes(users, cohort))
    return [part for parts in each for part in parts]


def _excess(users: int, cache: Fraction, streams: int, cohort: int | None) -> str | None:
    """The first limit that some cohort breaks, in words."""
    if (largest := max(sizes(users, cohort))) > MAX_USERS:
        return f"{largest:,} users, and the limit is {MAX_USERS}"
    return next(filter(None, map(Part.excess, _cohort_parts(users, cache, streams, cohort))), None)


def _cheapest_cohort(users: int, cache: Fraction, streams: int) -> int | None:
    """Of the cohorts that fit, the one with the fewest subpackets that uses every stream."""

    def cost(cohort: int) -> tuple[bool, int]:
        parts = _cohort_parts(users, cache, streams, cohort)
        return any(part.spatial < streams for part in parts), sum(p.subpackets for p in parts)

    cohorts = range(least_cohort(users, cache), min(users, MAX_USERS + 1))
    return min(
        (n for n in cohorts if not _excess(users, cache, streams, n)), key=cost, default=None
    )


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


def check_cache(users: int, cache: float | Fraction) -> None:
    if cache < 1:
        raise CmirError(
            f"With t={float(cache):g}, below 1, part of every file is held by no user, and the "
            f"base station holds nothing. Use -t 1 or more (--cache-ratio 1/{users} or more)."
        )
    if not cache <= users:
        raise CmirError(
            f"-t must be from 1 to K={users}, where users hold everything; not {float(cache):g}."
        )
