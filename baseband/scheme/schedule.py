"""Every stage of a delivery, and the subpacket that each of its streams carries."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from baseband.scheme.design import Design, design, one_group
from baseband.scheme.layout import Layout, membership, subsets
from baseband.scheme.network import AUTO, Network, Part
from baseband.scheme.own import Mixing, with_own_mixings
from baseband.scheme.placement import Group, groups, rank
from baseband.scheme.strategy import Strategy
from phy.arrays import Index, read_only
from phy.errors import CmirError


@dataclass(frozen=True, eq=False)
class Stage:
    """Users who are served together. `index` is its place in the schedule, and `part` an index.

    users: the network's number, from 0, of each seat of the layout.
    numbering: finds `subpackets`, when they are first needed.
    """

    index: int
    part: int
    design: Design
    users: tuple[int, ...]
    numbering: Callable[["Stage"], Index]

    @cached_property
    def layout(self) -> Layout:
        return self.design.layout

    @cached_property
    def receivers(self) -> Index:
        """The network's user who wants each stream. Returns (streams,)."""
        return read_only(np.array(self.users)[self.layout.receiver])

    @cached_property
    def subpackets(self) -> Index:
        """The subpacket of its receiver's file that each stream carries. Returns (streams,)."""
        return read_only(self.numbering(self))


@dataclass(frozen=True, eq=False)
class Schedule:
    """The nodes go through `stages` and do not ask where they come from.

    `designs` has one for each of `mixed_parts`. `narrower` has the designs of each smaller number
    of spatial streams that the downlink may change to. `wider` has the schedule of each larger
    number that both hops may use instead. With cohorts, only theirs have stages.
    """

    network: Network
    strategy: Strategy
    designs: tuple[Design, ...]
    stages: list[Stage]
    narrower: Mapping[int, Sequence[Design]] = field(default_factory=dict)
    wider: Mapping[int, "Schedule"] = field(default_factory=dict)

    @property
    def groups(self) -> list[list[Group]]:
        """The multicast groups of each part that needs sending, whatever stages they lie in."""
        return [groups(design.part) for design in self.designs]

    def with_streams(self, streams: int) -> "Schedule":
        network = self.network.with_streams(streams)
        return ranked_schedule(network, self.strategy, self.narrower[streams])


def make_schedule(
    network: Network,
    strategy: Strategy,
    rng: np.random.Generator,
    uplink_mixing: Mixing | None = None,
    downlink_mixing: Mixing | None = None,
) -> Schedule:
    if network.pda and not strategy.sends_sums:
        raise CmirError(f"--pda lists XOR sums, so it needs --strategy xor; not {strategy.name}.")

    def designs(network: Network) -> list[Design]:
        made = (design(p, strategy, network.max_streams, rng) for p in mixed_parts(network))
        return [with_own_mixings(one, uplink_mixing, downlink_mixing) for one in made]

    if (auto := network.streams == AUTO) and not strategy.adapts_streams:
        # Each has the mixings that it would have as the only one.
        mixings = uplink_mixing, downlink_mixing
        fewest, *wider = (
            make_schedule(network.with_streams(streams), strategy, deepcopy(rng), *mixings)
            for streams in network.stream_counts
        )
        return replace(fewest, wider={each.network.max_streams: each for each in wider})
    fixed = not auto and (network.streams or downlink_mixing is not None)
    network = network.with_streams(network.max_streams) if auto else network
    schedule = _shared_schedule(network, strategy, tuple(designs(network)))
    if fixed or not strategy.adapts_streams:
        return schedule
    narrower = {streams: designs(network.with_streams(streams)) for streams in network.narrower}
    return replace(schedule, narrower=narrower)


def mixed_parts(network: Network) -> list[Part]:
    """The parts that need sending. Of cohorts' parts with the same t and streams, the first."""
    parts: dict[tuple[int, int], Part] = {}
    for part in (part for cohort in network.cohorts for part in cohort.parts if part.stages):
        parts.setdefault((part.cache, part.spatial), part)
    return list(parts.values())


def cohort_schedules(whole: Schedule) -> list[Schedule]:
    """Each cohort's, in order. Cohorts of one size share theirs."""

    def designs(network: Network, shared: Sequence[Design]) -> list[Design]:
        mixed = {(each.part.cache, each.part.spatial): each for each in shared}
        return [replace(mixed[p.cache, p.spatial], part=p) for p in mixed_parts(network)]

    schedules: list[Schedule] = []
    wider = {streams: cohort_schedules(each) for streams, each in whole.wider.items()}
    for network, count in whole.network.cohorts.items():
        narrower = {
            streams: designs(network.with_streams(streams), shared)
            for streams, shared in whole.narrower.items()
            if streams in network.narrower
        }
        schedule = ranked_schedule(network, whole.strategy, designs(network, whole.designs))
        own = {streams: each[len(schedules)] for streams, each in wider.items()}
        schedules += [replace(schedule, narrower=narrower, wider=own)] * count
    return schedules


def ranked_schedule(network: Network, strategy: Strategy, designs: Sequence[Design]) -> Schedule:
    """The paper's schedule: a stage for every set of t + L users, in lexicographic order.

    A placement delivery array has a stage for each of its sums instead.
    """
    stages: list[Stage] = []
    for part, shared in enumerate(() if network.cohort else designs):
        if network.pda:
            stages += (single_stage(n, part, shared, g) for n, g in enumerate(groups(shared.part)))
            continue
        for users in subsets(network.users, shared.part.stage_size).tolist():
            stages.append(Stage(len(stages), part, shared, tuple(users), ranked_subpackets))
    return Schedule(network, strategy, tuple(designs), stages)


_shared_schedule = lru_cache(maxsize=1)(ranked_schedule)
"""The trials of a sweep number their subpackets once, unless each draws its own mixing."""


def ranked_subpackets(stage: Stage) -> Index:
    """The paper's q is the rank of the stage among the stages that contain the stream's group."""
    part, users, layout = stage.design.part, np.array(stage.users), stage.layout
    group = membership(users[layout.groups[layout.group]], part.users)
    packet = group & ~membership(stage.receivers[:, None], part.users)
    others = membership(users, part.users) & ~group
    return rank(packet, np.ones_like(packet)) * part.splits + rank(others, ~group)


def single_stage(index: int, part: int, like: Design, subpackets: Mapping[int, int]) -> Stage:
    """A stage of one slot for one group, whose members get these `subpackets`."""
    numbers, design = np.array(list(subpackets.values())), one_group(like, len(subpackets))
    return Stage(index, part, design, tuple(subpackets), lambda s: numbers[s.layout.receiver])
