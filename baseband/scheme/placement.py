"""How subpackets are numbered, and who holds them.

Subpacket q of the packet held by the users P has the number rank(P) * splits + q, where sets are
ranked in lexicographic order. Under a placement delivery array, its number is its row's.
"""

from collections import Counter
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
    if part.pda:
        return part.pda.stars
    return membership(subsets(part.users, part.cache), part.users)


def held(part: Part, user: int) -> Mask:
    """Which subpackets of a file the user holds. Returns (subpackets,)."""
    return np.repeat(holders(part)[:, user], part.splits)


@lru_cache(maxsize=8)
def groups(part: Part) -> list[Group]:
    """An array's sums; or the paper's groups: every set of t + 1 users, in lexicographic order."""
    if part.pda:
        return [{user: row for row, user in cells} for cells in part.pda.sums]
    sets = subsets(part.users, part.cache + 1)
    others = membership(sets, part.users)[:, None] & ~membership(sets[..., None], part.users)
    packets = rank(others, np.ones_like(others)).tolist()
    return [dict(zip(*each, strict=True)) for each in zip(sets.tolist(), packets, strict=True)]


@lru_cache(maxsize=16)
def senders_of(part: Part, senders: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Which of `senders` send the XOR sums of each group. It is none where they are too few.

    Any two or more members can. A group of one takes one holder: the one with the fewest so far.
    """
    found, whole = [], Counter[int]()
    for group in groups(part):
        if len(group) > 1:
            members = tuple(user for user in group if user in senders)
            found.append(members if len(members) > 1 else ())
        else:
            holds = holders(part)[next(iter(group.values()))]
            found.append(tuple(sorted((k for k in senders if holds[k]), key=whole.__getitem__)[:1]))
            whole.update(found[-1])
    return found
