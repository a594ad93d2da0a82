"""Mixings: a vector over the slots for each group, as the columns of a (slots, groups) matrix.

Any mixing works in which the columns of each user's groups are independent. How near they are to
orthogonal sets how much noise the user's unmixing adds.
"""

from collections import Counter
from functools import cache
from math import comb

import numpy as np

from baseband.scheme.layout import Layout, membership, subsets
from phy.arrays import Real
from phy.kernels.threads import one_blas_thread


def paper_mixing(layout: Layout) -> Real:
    """The paper's uplink, with a slot for each group that holds the first user.

    Such a group takes its own slot (set A). Any other takes, negated, the t + 1 slots that differ
    from it only by the first user (set B).
    """
    member = layout.member.astype(int)
    first = layout.member[:, 0]
    shared = member[first] @ member.T
    size = layout.groups.shape[1]
    return np.asarray((shared == size) * first * 1.0 - (shared == size - 1) * ~first)


@cache
def designed_mixing(layout: Layout) -> Real:
    """The mixing with the least noise enhancement that we can find."""
    if layout.users % layout.groups.shape[1] == 0:
        return _perfect_mixing(layout)
    simplex = _simplex_mixing(layout)
    if len(layout.groups) == layout.users:
        return simplex  # With two spatial streams the search finds nothing better.
    return min(simplex, _searched_mixing(layout), key=lambda found: penalty_db(layout, found))


def levelled(mixing: Real) -> Real:
    """The mixing or a rotation of it, whichever spreads each codeword more evenly over the slots.

    A rotation changes no SINR. It keeps a codeword that is given much power from making one slot
    far louder than the rest.
    """
    index = np.arange(len(mixing)) + 0.5
    cosines = np.sqrt(2 / len(index)) * np.cos(np.pi / len(index) * np.outer(index, index))
    return min(mixing, cosines @ mixing, key=lambda found: float(np.abs(found).max()))


def penalty_db(layout: Layout, mixing: Real) -> float:
    """The worst noise enhancement of any user's unmixing."""
    unit = mixing / np.linalg.norm(mixing, axis=0)
    duals = (np.linalg.inv(unit[:, own]) for own in layout.member.T)
    return float(10 * np.log10(max((dual**2).sum(axis=1).max() for dual in duals)))


def _perfect_mixing(layout: Layout) -> Real:
    """Disjoint groups in every slot, by the flow argument that proves Baranyai's theorem.

    Each slot starts as empty sets. Users join one at a time, and a maximum flow picks the set they
    join in each slot so that every partial set stays as frequent as its completions require.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    users, size, count = layout.users, layout.groups.shape[1], layout.slots
    slots: list[list[tuple[int, ...]]] = [[()] * (users // size) for _ in range(count)]
    for user in range(users):
        growing = sorted({members for slot in slots for members in slot if len(members) < size})
        node = {members: count + index for index, members in enumerate(growing)}
        source, sink = count + len(growing), count + len(growing) + 1
        capacity = np.zeros((sink + 1, sink + 1), dtype=np.int32)
        capacity[source, :count] = 1
        for index, slot in enumerate(slots):
            for members, copies in Counter(m for m in slot if m in node).items():
                capacity[index, node[members]] = copies
        for members in growing:
            capacity[node[members], sink] = comb(users - user - 1, size - len(members) - 1)
        flow = maximum_flow(csr_array(capacity), source, sink).flow.toarray()
        for index, slot in enumerate(slots):
            joined = growing[flow[index, count:source].argmax()]
            slot[slot.index(joined)] = (*joined, user)
    groups = [tuple(group) for group in layout.groups.tolist()]
    return np.array([[group in slot for group in groups] for slot in sorted(slots)], dtype=float)


def _simplex_mixing(layout: Layout) -> Real:
    """Each group's oriented boundary, in an orthonormal basis of their span. Always invertible."""
    size = layout.groups.shape[1]
    faces = membership(subsets(layout.users, size - 1), layout.users)
    extra = layout.member[None] & ~faces[:, None]
    position = (np.cumsum(layout.member, axis=1) * extra).sum(axis=2)
    boundary = np.where(extra.sum(axis=2) == 1, (-1.0) ** position, 0.0)
    basis = np.linalg.qr(boundary[:, layout.member[:, 0]])[0]
    mixing: Real = basis.T @ boundary / np.sqrt(size)
    return mixing


def _searched_mixing(layout: Layout) -> Real:
    """Descend on the summed noise enhancement, easing a ridge away so as to pass singular walls."""
    from scipy.optimize import minimize

    shape = (layout.slots, len(layout.groups))
    own = np.array([np.flatnonzero(column) for column in layout.member.T])

    def enhancement(flat: Real, ridge: float) -> tuple[float, Real]:
        length = np.linalg.norm(flat.reshape(shape), axis=0)
        unit = flat.reshape(shape) / length
        rows = unit.T[own]
        inverse = np.linalg.inv(rows @ rows.mT + ridge * np.eye(layout.slots))
        slope = np.zeros(shape[::-1])
        np.add.at(slope, own, -2 * inverse @ inverse @ rows)
        tangent = slope.T - unit * (unit * slope.T).sum(axis=0)
        return float(np.trace(inverse, axis1=1, axis2=2).sum()), (tangent / length).ravel()

    flat = np.random.default_rng(0).normal(size=shape).ravel()
    with one_blas_thread():  # Threads would change the rounding, and with it the optimum.
        for ridge in (1.0, 0.1, 0.0):
            options = {"maxiter": 200}
            flat = minimize(enhancement, flat, (ridge,), "L-BFGS-B", True, options=options).x
    mixing: Real = flat.reshape(shape) / np.linalg.norm(flat.reshape(shape), axis=0)
    return mixing
