"""How subpackets are numbered, and who holds them.

Subpacket q of the packet held by the users P has the number rank(P) * splits + q, where sets are
ranked in lexicographic order.
"""

from collections.abc import Mapping
from functools import lru_cache
from math import comb

import numpy as np

from baseband.scheme.layout import membership, subsets
from baseband.scheme.network import MAX_USERS, Part
from phy.arrays import Index, Mask

Group = Mapping[int, int]
"""Users who share a codeword, in rising order, each with the packet that it gets from it. Every
member holds the packets that the others get."""

_BINOMIAL = np.array([[comb(n, k) for k in range(MAX_USERS + 1)] for n in range(MAX_USERS + 1)])


def rank(chosen: Mask, among: Mask) -> Index:
    """The lexicographic rank of a set among the subsets of `among` of its size.

    chosen, among: (..., users). Returns (...).
    """
    later: Index = np.cumsum(among[..., ::-1], axis=-1)[..., ::-1] - among
    left = np.cumsum(chosen[..., ::-1], axis=-1)[..., ::-1]
    following = (_BINOMIAL[later, left] * chosen).sum(axis=-1)
    result: Index = _BINOMIAL[among.sum(axis=-1), chosen.sum(axis=-1)] - 1 - following
    return result


@lru_cache(maxsize=8)
def holders(part: Part) -> Mask:
    """Who holds each packet. Returns (packets, users)."""
    return membership(subsets(part.users, part.cache), part.users)


def held(part: Part, user: int) -> Mask:
    """Which subpackets of a file the user holds. Returns (subpackets,)."""
    return np.repeat(holders(part)[:, user], part.splits)


@lru_cache(maxsize=8)
def groups(part: Part) -> list[Group]:
    """The paper's multicast groups: every set of t + 1 users, in lexicographic order."""
    sets = subsets(part.users, part.cache + 1)
    others = membership(sets, part.users)[:, None] & ~membership(sets[..., None], part.users)
    packets = rank(others, np.ones_like(others)).tolist()
    return [dict(zip(*each, strict=True)) for each in zip(sets.tolist(), packets, strict=True)]
