"""The groups and streams of one stage, with its users numbered from 0."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from phy.arrays import Index, Mask


@dataclass(frozen=True, eq=False)
class Layout:
    """Streams are ordered by group and then by sender.

    groups: (groups, t + 1), in lexicographic order. member: (groups, users).
    group, sender, receiver: (streams,).
    """

    groups: Index
    member: Mask
    group: Index
    sender: Index
    receiver: Index

    @cached_property
    def users(self) -> int:
        return int(self.member.shape[1])

    @cached_property
    def slots(self) -> int:
        """N_T: the groups that hold any one user, and so its streams each way."""
        return len(self.group) // self.users

    def sent_by(self, user: int) -> Index:
        return self._streams[user][0]

    def wanted_by(self, user: int) -> Index:
        return self._streams[user][1]

    def held_by(self, user: int) -> Index:
        """The streams in the user's cache: those of its groups that others want."""
        return self._streams[user][2]

    @cached_property
    def _streams(self) -> list[list[Index]]:
        def of(user: int) -> list[Index]:
            wanted = self.receiver == user
            masks = self.sender == user, wanted, self.member[self.group, user] & ~wanted
            return [np.flatnonzero(mask) for mask in masks]

        return [of(user) for user in range(self.users)]


def subsets(size: int, chosen: int) -> Index:
    """Every choice in lexicographic order. Returns (choices, chosen)."""
    return np.array(list(combinations(range(size), chosen)), dtype=np.intp)


def membership(sets: Index, size: int) -> Mask:
    """sets: (..., chosen). Returns (..., size)."""
    member = np.zeros((*sets.shape[:-1], size), dtype=bool)
    np.put_along_axis(member, sets, True, axis=-1)
    return member


@cache
def stage_layout(cache_size: int, spatial: int) -> Layout:
    """The paper's choice of senders: each member sends what the next one wants."""
    users = cache_size + spatial
    groups = subsets(users, cache_size + 1)
    return Layout(
        groups=groups,
        member=membership(groups, users),
        group=np.repeat(np.arange(len(groups)), cache_size + 1),
        sender=groups.ravel(),
        receiver=np.roll(groups, -1, axis=1).ravel(),
    )
