"""What every stage of a part has in common: its layout and its matrices over the slots."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from baseband.scheme.layout import Layout, stage_layout
from baseband.scheme.mixing import designed_mixing, levelled, paper_mixing
from baseband.scheme.network import Part
from baseband.scheme.strategy import Strategy
from phy.arrays import Real

MIXING_DECIMALS = 12


@dataclass(frozen=True, eq=False)
class Design:
    """uplink and downlink: the two mixings, each (slots, groups).

    max_streams: the most users that the relay can separate in one slot.
    """

    part: Part
    strategy: Strategy
    uplink: Real
    downlink: Real
    max_streams: int

    @cached_property
    def layout(self) -> Layout:
        return stage_layout(self.part.cache, self.part.spatial)

    @cached_property
    def combining(self) -> Real:
        """The relay's weights on the uplink slots for each codeword. Returns (slots, groups)."""
        # The paper adds a set B codeword's slots as they are, which leaves it negated.
        return np.abs(self.uplink) if self.strategy.literal else self.uplink

    @cached_property
    def coefficients(self) -> Real:
        """Each stream's weight in each uplink slot, before scaling. Returns (slots, streams)."""
        weights = np.zeros((len(self.uplink), len(self.layout.group)))
        for user in range(self.layout.users):
            own = self.layout.sent_by(user)
            weights[:, own] = np.linalg.pinv(self.uplink[:, self.layout.group[own]].T)
        return np.round(weights, MIXING_DECIMALS)

    @cached_property
    def spreading(self) -> Real:
        """`coefficients` at unit power over the slots in which each user sends (Lemma 1)."""
        weights = self.coefficients.copy()
        for user in range(self.layout.users):
            own = self.layout.sent_by(user)
            active = weights[:, own].any(axis=1).sum()
            weights[:, own] *= np.sqrt(active) / np.linalg.norm(weights[:, own])
        return weights

    @cached_property
    def content(self) -> Real:
        """Each stream's weight in each codeword, before the channel. Returns (groups, streams)."""
        content = self.combining.T @ self.spreading
        # Half of them cancel but for the mixing's rounding, and kernels skip exact zeros.
        return np.where(np.abs(content) < 1e-10 * np.abs(content).max(initial=0), 0, content)

    @cached_property
    def centres(self) -> Real:
        """When each stream is heard, as a share of one pass over the slots. Returns (streams,)."""
        weight = np.abs(self.spreading * self.combining[:, self.layout.group])
        centres: Real = (np.arange(len(weight)) + 0.5) @ weight / (len(weight) * weight.sum(axis=0))
        return centres

    @cached_property
    def time_variance(self) -> float:
        """The variance of the time over which a stream is spread, in slots squared."""
        times = np.arange(len(self.spreading))[:, None] + 0.5 - len(self.spreading) * self.centres
        return float(np.average(times**2, weights=self.spreading**2))


def design(part: Part, strategy: Strategy, max_streams: int, rng: np.random.Generator) -> Design:
    """Only the paper's random mixing draws from `rng`. Other designs are made once and shared."""
    if not strategy.literal:
        return _designed(part, strategy, max_streams)
    uplink = paper_mixing(stage_layout(part.cache, part.spatial))
    downlink = rng.normal(size=uplink.shape)
    return Design(part, strategy, rounded(uplink), rounded(downlink), max_streams)


@lru_cache(maxsize=32)
def _designed(part: Part, strategy: Strategy, max_streams: int) -> Design:
    layout = stage_layout(part.cache, part.spatial)
    downlink = levelled(designed_mixing(layout))
    # An uplink that mixes nothing gives each group a slot, or has no slot for any.
    unmixed = np.eye(strategy.uplink_slots(part.slots, len(layout.groups)), len(layout.groups))
    uplink = designed_mixing(layout) if strategy.designs_uplink else unmixed
    return Design(part, strategy, rounded(uplink), rounded(downlink), max_streams)


@lru_cache(maxsize=128)
def one_group(like: Design, size: int) -> Design:
    """The design that multicasts one codeword to `size` users, on one spatial stream."""
    part, mixing = replace(like.part, cache=size - 1, spatial=1), np.ones((1, 1))
    return Design(part, like.strategy, mixing[:0], mixing, 1)


def rounded(mixing: Real) -> Real:
    """The mixing as a plan stores it."""
    return np.round(mixing, MIXING_DECIMALS) + 0.0


def invertible(layout: Layout, mixing: Real) -> bool:
    """Whether every user can part its own groups. mixing: (slots, groups)."""
    ranks = (np.linalg.matrix_rank(mixing[:, own]) for own in layout.member.T)
    return bool(np.isfinite(mixing).all()) and min(ranks) == layout.slots
