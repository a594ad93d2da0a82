import numpy as np
import pytest
from commpy.modulation import PSKModem, QAMModem

from phy import commpy_engine, qam
from phy.coding import scrambler
from phy.demapper import LLR_LIMIT, hard_decisions
from phy.mcs import QAMS
from tests.phy import plain

every_qam = pytest.mark.parametrize("order", QAMS)
both_engines = pytest.mark.parametrize("engine", [qam, commpy_engine])


@every_qam
def test_constellation_is_commpys_at_unit_energy(order):
    theirs = PSKModem(2) if order == 2 else QAMModem(order)
    assert np.allclose(qam.constellation(order), theirs.constellation / np.sqrt(theirs.Es))
    assert np.mean(abs(qam.constellation(order)) ** 2) == pytest.approx(1)


@every_qam
@pytest.mark.parametrize("count", [1, 31, 64, 333])
def test_mapper_looks_up_scrambled_labels(order, count):
    width, seeds = order.bit_length() - 1, np.array([0, 1, 2**64 - 1], np.uint64)
    bits = np.random.default_rng(0).integers(0, 2, (3, count * width), np.uint8)
    scrambled = bits ^ scrambler.sequence(seeds, count * width)
    labels = scrambled.reshape(3, count, width) @ 2 ** np.arange(width)[::-1]
    assert np.array_equal(qam.modulate(bits, order, seeds), qam.constellation(order)[labels])


@every_qam
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("count", [1, 32, 333])
def test_llrs_follow_the_definition_from_minus_30_to_40_db(order, exact, count):
    rng, seeds = np.random.default_rng(0), np.arange(4, dtype=np.uint64)
    noise_var = (10 ** rng.uniform(-4, 3, (4, count))).astype(np.float32)
    received = plain.awgn(rng.choice(qam.constellation(order), (4, count)), noise_var, rng)
    expected = plain.llrs(received, noise_var, qam.constellation(order), exact)
    expected *= 1.0 - 2 * scrambler.sequence(seeds, expected.shape[1])
    llr = qam.demodulate(received, noise_var, order, seeds, exact)
    # Next to the limit, the weights that were held above underflow show.
    small = abs(expected) < 70
    assert np.allclose(llr[small], expected[small], rtol=2e-3, atol=5e-5)
    assert np.allclose(llr, expected, rtol=0.01, atol=5e-5)


@pytest.mark.parametrize("length", [1, 32, 45, 1000])
def test_hard_decisions_are_the_packed_signs(length):
    llr = np.random.default_rng(0).choice(np.float32([-3, -0.0, 0, 2]), (3, length))
    expected = np.packbits(np.signbit(llr), axis=1, bitorder="little")
    assert np.array_equal(hard_decisions(llr), expected)


@every_qam
def test_llrs_equal_commpys(order):
    rng = np.random.default_rng(0)
    noise_var = rng.uniform(0.05, 1, (2, 10)).astype(np.float32)
    received = plain.awgn(rng.choice(qam.constellation(order), (2, 10)), noise_var, rng)
    ours, theirs = (e.demodulate(received, noise_var, order, [4, 5]) for e in (qam, commpy_engine))
    assert np.allclose(ours, theirs, atol=1e-3)


@every_qam
@both_engines
@pytest.mark.parametrize("noise_var", [0.0, 1e-40, 1e-6])
def test_no_noise_gives_the_limit(order, engine, noise_var):
    bits = np.random.default_rng(0).integers(0, 2, (1, 48), np.uint8)
    llr = engine.demodulate(qam.modulate(bits, order), noise_var, order)
    assert np.array_equal(llr, LLR_LIMIT * (1.0 - 2 * bits))


@every_qam
@both_engines
@pytest.mark.parametrize("exact", [True, False])
def test_broken_symbols_say_nothing_and_spare_their_neighbours(order, engine, exact):
    received = np.array([[np.nan, complex(1, np.inf), 3e38, 1, 1, 0.3 + 0.2j]], np.complex64)
    noise_var = np.array([1, 0, 1, np.inf, np.nan, 0.1], np.float32)
    llr = engine.demodulate(received, noise_var, order, exact=exact).reshape(6, -1)
    assert not llr[:5].any()
    assert np.array_equal(
        llr[5:], engine.demodulate(received[:, 5:], noise_var[5:], order, exact=exact)
    )


@every_qam
def test_llrs_are_finite_at_any_scale(order):
    scales = np.float32(10) ** np.arange(-38, 39, 2, dtype=np.float32)
    received = np.tile(scales * np.complex64(0.6 - 0.8j), (len(scales), 1))
    assert np.isfinite(qam.demodulate(received, scales[:, None], order)).all()


@pytest.mark.parametrize("shape", [(), (1,), (5,), (1, 5), (3, 1)])
def test_noise_variance_broadcasts(shape):
    rng = np.random.default_rng(0)
    received, noise_var = (
        plain.awgn(np.zeros((3, 5), np.complex64), 1, rng),
        rng.uniform(1, 2, shape),
    )
    expected = qam.demodulate(received, np.broadcast_to(noise_var, (3, 5)), 16)
    assert np.array_equal(qam.demodulate(received, noise_var, 16), expected)
