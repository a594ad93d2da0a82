from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from phy.coding import nr
from phy.coding.ldpc import LdpcCode
from phy.mcs import QAMS, Mcs
from phy.modem import Modem
from tests.phy import plain


def test_encoder_equals_sionna_for_both_graphs_and_every_lifting_size():
    covered = set()
    with np.load(Path(__file__).parent / "vectors" / "ldpc.npz") as vectors:
        for name, packed in vectors.items():
            k, n, width = map(int, name.split("_"))
            bits, coded = np.split(np.unpackbits(packed, count=k + n), [k])
            mcs = Mcs("ldpc", 2**width, Fraction(k, n))
            i_then_q = coded.reshape(-1, width)[:, np.r_[0:width:2, 1:width:2]]
            assert np.array_equal(Modem(mcs, k).encode(bits[None])[0], i_then_q.ravel()), name
            covered.add((mcs.lifting(k).graph, mcs.lifting(k).size))
    assert len(nr.SIZES) == 51
    # The standard never lifts graph 1 by less than 14.
    assert covered == {(2, z) for z in nr.SIZES} | {(1, z) for z in nr.SIZES if z >= 14}


@pytest.mark.parametrize("size", nr.SIZES)
def test_graph_1_codewords_satisfy_every_check(size):
    # The vectors reach graph 1's last rows only at large sizes.
    code = LdpcCode(Mcs(), 100)
    code.lifting = nr.Lifting(1, size, 22 * size)
    code.rows, code.order = 46, np.arange(68 * size, dtype=np.uint32)
    bits = np.random.default_rng(size).integers(0, 2, (1, 22 * size), np.uint8)
    columns = code.encode(bits).reshape(68, size)
    assert np.array_equal(columns[:22].ravel(), bits[0])
    for row in code.lifting.rows(46):
        assert not (sum(np.roll(columns[column], -shift) for column, shift in row) % 2).any()


@pytest.mark.parametrize(
    ("length", "rate"),
    [(6 * z, "1/5") for z in nr.SIZES[:12]]
    + [(10 * z - 3, "1/2") for z in nr.SIZES[12::2]]
    + [(22 * z - 5, "3/4") for z in nr.SIZES[13::2]]
    + [(8448, "1/3"), (8448, "15/16"), (512, "1/2"), (4000, "1/9")],
)
def test_decoder_equals_its_plain_twin_bit_for_bit(length, rate):
    rng = np.random.default_rng(length)
    code = LdpcCode(Mcs("ldpc", 4, Fraction(rate)), length)
    signs = 1.0 - 2 * code.encode(rng.integers(0, 2, (3, length), np.uint8))
    # Too noisy to decode, marginal, and saturated with errors. Sixteenths add up exactly.
    llr = (signs + rng.normal(0, [[1.5], [0.7], [0.6]], signs.shape)) * [[1], [4], [30]]
    llr = (np.round(llr * 16) / 16).astype(np.float32)
    expected = [plain.ldpc_decode(code, row, 4) for row in llr]
    assert np.array_equal(code.decode(llr, 4, stop_early=False), expected)


@pytest.mark.parametrize("qam", QAMS)
@pytest.mark.parametrize(("length", "rate"), [(8448, "1/2"), (4001, "5/6"), (301, "1/4")])
def test_runs_and_the_table_match_rates_alike(qam, length, rate):
    rng = np.random.default_rng(qam)
    by_runs, by_table = (LdpcCode(Mcs("ldpc", qam, rate), length) for _ in range(2))
    assert len(by_runs._runs) == np.log2(qam)
    by_table._runs = by_table._runs[:0]
    bits = rng.integers(0, 2, (3, length), np.uint8)
    coded = by_table.encode(bits)
    assert np.array_equal(by_runs.encode(bits), coded)
    llr = rng.normal(1.0 - 2 * coded, 1.5) * [[1], [4], [30]]
    assert np.array_equal(by_runs.decode(llr, 3), by_table.decode(llr, 3))


@pytest.mark.parametrize("rate", [Fraction(15, 16), Fraction(2, 3)])
def test_every_length_in_bytes_decodes_without_noise(rate):
    rng = np.random.default_rng(0)
    for length in range(48, 8449, 8):
        assert plain.lost_blocks(Modem(Mcs("ldpc", 16, rate), length), 0.0, 2, rng) == 0, length


@given(st.integers(12, 8448), st.integers(4, 240), st.sampled_from(QAMS))
@example(12, 240, 2)
@example(8448, 4, 256)
def test_any_setting_makes_no_errors_at_very_high_snr(length, rate, qam):
    modem = Modem(Mcs("ldpc", qam, Fraction(rate, 256)), length)
    assert plain.lost_blocks(modem, 1e-6, 3, np.random.default_rng(0)) == 0


@pytest.mark.parametrize(
    ("length", "qam", "ebn0_db", "blocks", "published"),
    [
        (512, 2, 1.75, 5000, 1.69e-2),  # aff3ct/error_rate_references, 20 sum-product iterations
        (512, 2, 2.5, 100_000, 1e-4),  # 4.6e-5 there; this bounds the floor
        (500, 4, 1.75, 5000, 1.89e-2),  # Sionna's tutorial "5G Channel Coding: Polar vs LDPC"
    ],
)
def test_rate_one_half_is_as_good_as_sum_product(length, qam, ebn0_db, blocks, published):
    modem, rng = Modem(Mcs("ldpc", qam), length), np.random.default_rng(0)
    noise_var = modem.symbols / length / 10 ** (ebn0_db / 10)
    lost = sum(plain.lost_blocks(modem, noise_var, 1000, rng) for _ in range(blocks // 1000))
    assert lost <= published * blocks


def test_repetition_gains_all_of_its_energy():
    # Rate 1/5 needs about -3.7 dB at this length, and 12.8 copies are worth 11.1 dB.
    modem = Modem(Mcs("ldpc", 4, Fraction(1, 64)), 1000)
    assert plain.lost_blocks(modem, 10**1.43, 100, np.random.default_rng(0)) == 0
    assert plain.lost_blocks(modem, 10**1.7, 100, np.random.default_rng(0)) > 90


@pytest.mark.parametrize("qam", [2, 4])
def test_copies_of_a_bit_seldom_share_a_subcarrier(qam):
    # This buffer is 198 * 128 bits, so equal laps would coincide, and turned ones now and then.
    for rate in range(4, 80):
        mcs = Mcs("ldpc", qam, Fraction(rate, 256))
        order = LdpcCode(mcs, 8448).order
        subcarriers = np.arange(len(order)) // mcs.bits_per_symbol % 128
        copies = np.bincount(order * 128 + subcarriers)
        assert len(order) - np.count_nonzero(copies) < 0.3 * (len(order) - 25344), mcs


def test_iterations_cap_the_decoder():
    few, many = (Modem(Mcs(qam=4), 2000, iterations=n) for n in (2, 30))
    assert plain.lost_blocks(few, 0.6, 20, np.random.default_rng(0)) == 20
    assert plain.lost_blocks(many, 0.6, 20, np.random.default_rng(0)) == 0
