"""The public plan: all that every node knows before anything is sent."""

import hashlib
import json
import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal

import numpy as np

from baseband.plan.library import Entry
from baseband.scheme.cohorts import members
from baseband.scheme.network import Network, whole
from baseband.scheme.own import OwnBeams
from baseband.scheme.schedule import Schedule, Stage, cohort_schedules, make_schedule
from baseband.scheme.strategy import strategy_named
from baseband.settings import Settings
from phy.errors import CmirError
from phy.mcs import MAX_BLOCK_BITS, Mcs

PLAN_FORMAT = "cmir plan"
PLAN_VERSION = 4
"""The newest. A plan has the lowest version that can describe it."""
_FIRST_STRATEGIES = ("paper", "balanced", "tuned", "a", "b")
CRC_BITS = 32
MAX_PAYLOAD = (MAX_BLOCK_BITS - CRC_BITS) // 8
MAX_PARITY = 1
_GENERATION_ROWS = 128


@dataclass(frozen=True)
class Segmentation:
    """How a subpacket is cut: `rows` times `generations` blocks of `payload` bytes.

    Block b lies in row b // generations of generation b % generations, so that a lost run of
    blocks is shared among the generations. Rows from `rows` on are parity.
    """

    payload: int
    rows: int
    generations: int
    field_bits: int = 8

    @classmethod
    def cut(cls, size: int, field_bits: int) -> "Segmentation":
        """Equal blocks for `size` bytes, with half of the field or more left for parity."""
        blocks = max(1, ceil_div(size, MAX_PAYLOAD))
        generations = ceil_div(blocks, min(_GENERATION_ROWS, 2 ** (field_bits - 1)))
        rows = ceil_div(blocks, generations)
        return cls(
            2 * max(1, ceil_div(size, 2 * rows * generations)), rows, generations, field_bits
        )

    @property
    def blocks(self) -> int:
        return self.rows * self.generations

    @property
    def size(self) -> int:
        return self.blocks * self.payload

    @property
    def info_bits(self) -> int:
        return 8 * self.payload + CRC_BITS


@dataclass(frozen=True, eq=False)
class Plan:
    """wants: the index in `files` for each user. mcs: the setting where nothing adapts.

    parity: rows of parity sent with the first round, as a share of the data's.
    in_turn: the users send one after another, and the relay adds their recordings.
    beams: a researcher's own, which no document can hold.

    A plan with cohorts sends nothing itself: nodes run under each of its `cohorts`. Those are
    ordinary plans, which know the `whole` and their `place` in it, and count their users from 0.

    Under `--streams auto`, a stagewise relay runs under one of the plan's `choices`. Those know the
    plan under which the caches were `placed`, and split its packets into their own subpackets.
    """

    schedule: Schedule
    files: tuple[Entry, ...]
    wants: tuple[int, ...]
    mcs: Mcs
    field_bits: int
    parity: Fraction
    sample_rate_hz: float
    carrier_hz: float
    in_turn: bool = False
    beams: OwnBeams = field(default_factory=OwnBeams)
    whole: "Plan | None" = None
    place: int = 0
    placed: "Plan | None" = None

    @cached_property
    def network(self) -> Network:
        return self.schedule.network

    @property
    def stages(self) -> list[Stage]:
        if self.network.cohort:
            raise LookupError("A plan with cohorts has no stages of its own.")
        return self.schedule.stages

    @property
    def cohorts(self) -> list["Plan"]:
        """The plans that run one after another. Without cohorts, this one alone."""
        return self._cohorts if self.network.cohort else [self]

    @cached_property
    def _cohorts(self) -> list["Plan"]:
        wants = (self.wants[users.start : users.stop] for users in self._split)
        return [
            replace(self, schedule=schedule, wants=next(wants), whole=self, place=place)
            for place, schedule in enumerate(cohort_schedules(self.schedule))
        ]

    @cached_property
    def choices(self) -> dict[int, "Plan"]:
        """The plan for each number of spatial streams that the base station may choose."""
        if not self.schedule.wider:
            return {}
        every = {self.network.max_streams: replace(self.schedule, wider={}), **self.schedule.wider}
        return {n: replace(self, schedule=own, placed=self) for n, own in every.items()}

    @property
    def members(self) -> range:
        """Its users' numbers in the whole network, from 0."""
        return self.whole._split[self.place] if self.whole else range(self.network.users)

    @property
    def name(self) -> str:
        """A cohort's, for messages."""
        return f"cohort {self.place + 1} (users {self.members[0] + 1} to {self.members.stop})"

    def seat(self, user: int) -> tuple["Plan", int]:
        """A user's cohort, and its number there."""
        cohort = self.cohorts[bisect(self._split, user, key=lambda users: users.start) - 1]
        return cohort, user - (cohort.members.start - self.members.start)

    @cached_property
    def _split(self) -> list[range]:
        return members(self.network.users, self.network.cohort)

    def span(self, part: int, file: int) -> range:
        """The bytes of a file that belong to a part. A choice counts each packet's padding too."""
        if self.placed:
            own, placed = self.network.parts[part], self.placed.network.parts[part]
            packet = self.placed.subpacket_bytes(part, file) * placed.splits
            return range(own.subpackets * ceil_div(packet, own.splits))
        size = self.files[file].size
        numerator, denominator = self.network.parts[0].share.as_integer_ratio()
        split = ceil_div(size * numerator, denominator)
        return range(split, size) if part else range(split)

    def subpacket_bytes(self, part: int, file: int) -> int:
        return ceil_div(len(self.span(part, file)), self.network.parts[part].subpackets)

    @cached_property
    def segmentations(self) -> tuple[Segmentation, ...]:
        """One for each part. Shorter files' subpackets are sent with zeros after them."""
        sizes = (
            max(self.subpacket_bytes(part, file) for file in self.wants)
            for part in range(len(self.network.parts))
        )
        return tuple(Segmentation.cut(size, self.field_bits) for size in sizes)

    def first_rows(self, part: int) -> int:
        """Rows of blocks in the first round."""
        return math.ceil(self.segmentations[part].rows * (1 + self.parity))

    def document(self) -> dict[str, Any]:
        """The content of plan.json, but for its id.

        The id is this document's hash, so a version's fields are fixed for good. A later field is
        written only where it is used, and only then does the version rise.
        """
        second = {name: value for name, value in self._second_fields().items() if value}
        version = 2 if second or self.schedule.strategy.name not in _FIRST_STRATEGIES else 1
        document = {"format": PLAN_FORMAT, "version": version, **self._first_fields(), **second}
        if self.network.pda:
            document |= {"version": 3, "pda": self.network.pda.lines}
        if wider := {str(n): _mixings(each) for n, each in self.schedule.wider.items()}:
            document |= {"version": 4, "more_streams": wider}
        return document

    def _second_fields(self) -> dict[str, Any]:
        narrower = {
            str(streams): [design.downlink.tolist() for design in designs]
            for streams, designs in self.schedule.narrower.items()
        }
        return {"in_turn": self.in_turn, "fewer_streams": narrower, "cohort": self.network.cohort}

    def _first_fields(self) -> dict[str, Any]:
        network = self.network
        return {
            "users": network.users,
            "cache": str(network.cache),
            "antennas": network.antennas,
            "streams": network.max_streams,
            "strategy": self.schedule.strategy.name,
            "code": self.mcs.code,
            "qam": self.mcs.qam,
            "rate": str(self.mcs.rate),
            "field_bits": self.field_bits,
            "parity": str(self.parity),
            "sample_rate_hz": self.sample_rate_hz,
            "carrier_hz": self.carrier_hz,
            "want": [file + 1 for file in self.wants],
            "files": [asdict(file) for file in self.files],
            "mixings": _mixings(self.schedule),
        }

    @cached_property
    def digest(self) -> bytes:
        """The plan's id, which ties caches and frames to it.

        A cohort's is the whole's with the cohort's number, from 1, added to the tag.
        """
        if self.placed:
            return self.placed.digest
        if self.whole:
            tag = (int.from_bytes(self.whole.tag) + self.place + 1) % 2**32
            return tag.to_bytes(4) + self.whole.digest[4:]
        text = json.dumps(self.document(), sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).digest()

    @property
    def tag(self) -> bytes:
        """The start of the id, as frames carry it."""
        return self.digest[:4]


def _mixings(schedule: Schedule) -> list[dict[str, Any]]:
    return [
        {"uplink": design.uplink.tolist(), "downlink": design.downlink.tolist()}
        for design in schedule.designs
    ]


def make_plan(
    files: Sequence[Entry],
    settings: Settings,
    parity: Fraction = Fraction(0),
    in_turn: bool = False,
) -> Plan:
    network = network_for(settings, len(files))
    wants = demands(settings.want, network.users, len(files))
    if not 0 <= parity <= MAX_PARITY:
        raise CmirError(f"--parity must be from 0 to {MAX_PARITY}; not {float(parity):g}.")
    rng = np.random.default_rng(seed_of(settings.seed, "mixing"))
    mixings = (settings.uplink_mixing, settings.downlink_mixing)
    return Plan(
        make_schedule(network, strategy_named(settings.strategy), rng, *mixings),
        tuple(files),
        wants,
        settings.fixed_mcs(),
        settings.field_bits,
        parity,
        float(settings.sample_rate_hz),
        float(settings.carrier_hz),
        in_turn,
        OwnBeams(settings.transmit_beams, settings.receive_beams),
    )


def network_for(settings: Settings, files: int) -> Network:
    if settings.network:
        return settings.network
    return Network(default_users(settings.want, files), cohort=settings.cohort, pda=settings.pda)


def default_users(want: Sequence[int] | None, files: int) -> int:
    if want is None and files == 1:
        raise CmirError("One file makes one user; give two or more, or --want 1,1.")
    return files if want is None else len(want)


def demands(want: Sequence[int] | None, users: int, files: int) -> tuple[int, ...]:
    """The index of each user's file, from the numbers that people write."""
    if want is None:
        if files != users:
            raise CmirError(
                f"{files} files for {users} users: give one file each, or say with --want "
                "which file each user gets."
            )
        return tuple(range(users))
    if len(want) != users:
        raise CmirError(f"--want names {len(want)} files for {users} users; give one number each.")
    return tuple(whole(number, "Each file in --want", 1, files) - 1 for number in want)


def seed_of(
    seed: int, use: Literal["mixing", "channel", "noise"], *cohort: int
) -> np.random.SeedSequence:
    """Separate randomness for the mixing, the channel, and the radios with their noise.

    Strategies, SNRs and models therefore meet the same channel under one seed. A `cohort`, by its
    place, has randomness of its own.
    """
    return np.random.SeedSequence(
        seed, spawn_key=(("mixing", "channel", "noise").index(use), *cohort)
    )


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)
