import numpy as np
import pytest

from baseband.scheme.layout import stage_layout
from phy.kernels import batched
from phy.kernels.jit import kernel
from phy.mimo.power_allocation import Multicast, allocate
from tests.support import rayleigh


def sinr_terms(problem, received):
    gain = abs(received) ** 2 + 1e-20
    own = gain[:, problem.group, problem.receiver]
    crosstalk = np.einsum("fqs,sq->fs", gain[..., problem.receiver], problem.crosstalk)
    interference = problem.enhancement + crosstalk
    return own, interference, interference / (problem.share * own)


def plain_allocate(problem, channel, beams, budget, qam, steps):
    """The kernel's search in NumPy, where every user is within reach."""
    weight, best, best_rate = np.ones(len(problem.group)), None, -1
    cap = 1 / qam if len(channel) > 1 else 0
    users = problem.receiver[:, None] == np.arange(channel.shape[2])
    for step in range(steps + 1):
        beams = beams * np.sqrt(budget * len(channel)) / np.linalg.norm(beams)
        received = beams @ channel
        own, interference, added = sinr_terms(problem, received)
        sinr = 1 / (problem.floor + added + cap)
        rate = np.log1p(1 / (1 / np.expm1(np.log1p(sinr).mean(axis=0)) - cap))
        if rate.min() > best_rate:
            best, best_rate = beams, rate.min()
        lag = np.log(rate).mean() - np.log(rate)
        weight *= np.exp(np.clip(1.5 * 0.2 ** (step / steps) * lag, -0.5, 0.5))
        weight = np.maximum(weight / weight.max(), 1e-4)
        slope = sinr**2 / (1 + sinr) * added * weight / rate
        pull = np.zeros(received.shape)
        pull[:, problem.group, problem.receiver] = slope / own
        push = np.einsum("fs,sq,sk->fqk", slope / interference, problem.crosstalk, users)
        multiplier = ((pull - push) * abs(received) ** 2).sum() / (budget * len(channel))
        matrix = np.einsum("fqk,flk,fmk->fqlm", pull + push, channel.conj(), channel)
        matrix += multiplier * np.eye(channel.shape[1])
        beams = np.linalg.solve(matrix, (pull * received @ channel.conj().mT)[..., None])[..., 0]
    return best


@pytest.mark.parametrize(
    ("subcarriers", "cache", "antennas"), [(1, 1, 2), (3, 2, 3), (16, 2, 1), (136, 1, 2), (8, 1, 5)]
)
def test_the_kernel_equals_its_plain_twin_and_raises_the_worst_stream(subcarriers, cache, antennas):
    rng, layout = np.random.default_rng(subcarriers), stage_layout(cache, antennas)
    streams, groups = len(layout.group), len(layout.groups)
    problem = Multicast(
        layout.member,
        layout.group,
        layout.receiver,
        rng.uniform(1, 2, streams),
        rng.uniform(0, 1, (streams, groups)) * ~layout.member.T[layout.receiver],
        rng.uniform(0.1, 0.4, (subcarriers, streams)),
        rng.uniform(0, 0.01, (subcarriers, streams)),
    )
    channel = 20 * rayleigh(rng, subcarriers, antennas, layout.users)
    start = rayleigh(rng, subcarriers, groups, antennas)
    start *= np.sqrt(3 * subcarriers) / np.linalg.norm(start)
    found = allocate(problem, channel, start, 3, 64)
    expected = plain_allocate(problem, channel, start, 3, 64, 120 if subcarriers == 1 else 40)
    np.testing.assert_allclose(found, expected, atol=1e-6)

    def worst_rate(beams):
        return np.log1p(1 / (problem.floor + sinr_terms(problem, beams @ channel)[2])).mean(0).min()

    assert worst_rate(found) > 1.1 * worst_rate(start)


@kernel
def solve(matrices, vectors, ridge):
    size = matrices.shape[1]
    factor, scales = batched.empty((size, size), 0j), batched.empty((size,), 0.0)
    vector = batched.empty((1, size), 0j)
    for row in range(size):
        vector[0, row] = batched.gather(vectors, 0, (row,))
        for column in range(size):
            factor[row, column] = batched.gather(matrices, 0, (row, column))
    batched.cholesky(factor, batched.full(ridge), scales)
    batched.forward(factor, scales, vector, 0)
    batched.backward(factor, scales, vector, 0)
    for row in range(size):
        batched.scatter(vectors, 0, (row,), vector[0, row])


@pytest.mark.parametrize("antennas", [1, 2, 5])
def test_the_small_solver_equals_lapack(antennas):
    rng = np.random.default_rng(antennas)
    channel, target = rayleigh(rng, 3, antennas, 4), rayleigh(rng, 3, antennas)
    matrix = channel @ channel.conj().mT
    expected = np.linalg.solve(matrix + 0.1 * np.eye(antennas), target[..., None])[..., 0]
    solve(matrix, target, 0.1)
    np.testing.assert_allclose(target, expected, rtol=1e-8)
