"""The paper's equations in its own notation, against a noiseless run. Users count from 0."""

import math
from functools import cache
from itertools import combinations
from math import comb

import numpy as np
import pytest

from baseband import Settings, run_exchange
from tests.support import place, random_files

pytestmark = pytest.mark.parametrize("size", [(3, 1, 2), (5, 2, 3), (6, 1, 3)], ids=str)


class Stage1:
    """The first symbol of each stream, which goes on subcarrier 0."""

    def __init__(self, size):
        users, self.t, antennas = size
        settings = Settings(network=size, strategy="paper", qam=64, code="none", snr_db=math.inf)
        self.trace = run_exchange(random_files(*[300] * users), settings, trace=True).trace
        self.users = range(self.t + antennas)
        self.groups = list(combinations(self.users, self.t + 1))
        self.M = [S for S in self.groups if 0 in S]
        self.h, self.g = (self.trace[f"{hop}_channel"][0].T for hop in ("uplink", "downlink"))
        self.v, self.w, self.f = (
            dict(zip(self.groups, self.trace[name][0], strict=True))
            for name in ("receive_beams", "transmit_beams", "codewords")
        )
        self.a = dict(zip(self.groups, self.trace["downlink_mixing"].T, strict=True))

    def amplitude(self, k):
        """Equation (14), with P_UL = 1."""
        others = len(self.users) - 2
        shared = comb(others, self.t - 1) + (self.t + 1) * comb(others, self.t)
        return math.sqrt(len(self.M) / shared) if k else 1.0

    def c(self, k, Q):
        """What user k sends for the group Q."""
        own = [group for group in self.groups if k in group]
        return self.amplitude(k) * self.trace["symbols"][k, own.index(tuple(sorted(Q))), 0, 0]


stage_1 = cache(Stage1)


def following(k, Q):
    """Equation (11)."""
    return min((i for i in Q if i > k), default=min(Q))


def close(found, expected, scale=None):
    scale = np.abs(expected).max() if scale is None else scale
    np.testing.assert_allclose(np.squeeze(found), np.squeeze(expected), 0, 1e-3 * scale)


def test_each_user_caches_the_packets_that_name_it(size):
    packets = list(combinations(range(size[0]), size[1]))
    files = random_files(*[12 * len(packets)] * size[0])
    for user, held in enumerate(place(files, network=size).caches):
        for file, content in enumerate(files.values()):
            own = [content[12 * rank :][:12] for rank, P in enumerate(packets) if user in P]
            assert held.section(0, file).tobytes() == b"".join(own)


def test_each_member_sends_for_the_next(size):
    stage = stage_1(size)
    for k in stage.users:
        own = [Q for Q in stage.groups if k in Q]
        for Q, stream in zip(own, stage.trace["sent_streams"][k], strict=True):
            assert stream in stage.trace["wanted_streams"][following(k, Q)]
            assert stage.groups[stage.trace["stream_group"][stream]] == Q


def test_what_each_user_transmits(size):
    stage = stage_1(size)
    for k in stage.users:
        x = [
            stage.c(k, S) if k in S else -sum(stage.c(k, {*S, k} - {j}) for j in S) for S in stage.M
        ]
        close(stage.trace["uplink_sent"][k, 0, :, 0], x)


def test_the_beams_null_exactly_the_users_outside_their_group(size):
    stage = stage_1(size)
    for beams, channel in ((stage.v, stage.h), (stage.w, stage.g)):
        for Q in stage.groups:
            gains = np.abs(channel @ beams[Q])
            assert tuple(np.flatnonzero(gains > 1e-9 * gains.max())) == Q


def test_the_relay_creates_the_sets_a_and_b(size):
    stage = stage_1(size)
    y = dict(zip(stage.M, stage.trace["uplink_heard"][0, :, :, 0], strict=True))
    assert len(stage.f) == comb(len(stage.users), stage.t + 1)
    for Q in stage.groups:
        slots = [Q] if 0 in Q else [tuple(sorted({0, *Q} - {j})) for j in Q]
        theta = 1 if 0 in Q else -1
        codeword = sum(theta * stage.v[Q] @ stage.h[k] * stage.c(k, Q) for k in Q)
        close(sum(stage.v[Q] @ y[S] for S in slots), codeword)
        close(stage.f[Q][0], codeword)


def test_each_user_cancels_and_solves_for_its_subpackets(size):
    stage = stage_1(size)
    x = sum(np.outer(stage.a[Q], stage.w[Q]) * stage.f[Q][0] for Q in stage.groups)
    close(stage.trace["downlink_sent"][0, :, :, 0], x)
    for k in stage.users:
        own, y = [Q for Q in stage.groups if k in Q], stage.trace["downlink_heard"][k, 0, :, 0]
        A = np.transpose([stage.a[Q] for Q in own])
        close(y, A @ [stage.g[k] @ stage.w[Q] * stage.f[Q][0] for Q in own])
        for Q, tilde, found in zip(
            own, np.linalg.solve(A, y), stage.trace["estimates"][k], strict=True
        ):
            gains = {i: (1 if 0 in Q else -1) * stage.v[Q] @ stage.h[i] for i in Q}
            (sender,) = (i for i in Q if following(i, Q) == k)
            f_hat = tilde / (stage.g[k] @ stage.w[Q])
            f_hat -= sum(gains[i] * stage.c(i, Q) for i in Q if i != sender)
            close(f_hat / gains[sender], stage.c(sender, Q), 10)
            close(found[0, 0] * stage.amplitude(sender), stage.c(sender, Q), 10)
