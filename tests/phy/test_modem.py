import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

from phy.errors import CmirError
from phy.mcs import CONV_RATES, QAMS, Mcs
from phy.modem import Modem, commpy_seconds
from tests.phy import plain

EACH_CODE = [Mcs(), Mcs("conv", 64, Fraction(3, 4)), Mcs("none", 256, Fraction(1))]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (("turbo", 16, 0.5), "ldpc, conv, none"),
        (("ldpc", 8, 0.5), "8-QAM"),
        (("ldpc", 16, 1), "1/64 to 15/16"),
        (("ldpc", 16, 0), "1/64 to 15/16"),
        (("ldpc", 16, math.nan), "not a rate"),
        (("ldpc", 16, "1/0"), "not a rate"),
        (("conv", 16, Fraction(1, 3)), "2/3, 3/4, 5/6"),
        (("none", 16, 0.5), "rate 1"),
    ],
)
def test_impossible_settings_name_the_choices(settings, words):
    with pytest.raises(CmirError, match=words):
        Mcs(*settings)


def test_sizes_and_names():
    assert (Mcs().coded_bits(8448), Mcs().symbols(8448)) == (16896, 4224)
    assert Mcs("conv", 64, 2 / 3).coded_bits(100) == 162  # 106 * 3 / 2 = 159, in sixes
    assert Mcs("none", 256, 1).coded_bits(9) == 16
    assert Mcs("ldpc", 2, Fraction(15, 16)).coded_bits(48) == 60  # 48 + 1.5 Z, not 52
    assert str(Mcs()) == "16-QAM, ldpc 1/2"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((Mcs(), 8449), "12 to 8448"),
        ((Mcs(), 11), "12 to 8448"),
        ((Mcs("conv"), 0), "0 bits"),
        ((Mcs(), 100, "commpy"), "no LDPC"),
        ((Mcs(), 100, "quick"), "fast or commpy"),
        ((Mcs(), 100, "fast", 0), "1 or more"),
    ],
)
def test_impossible_modems_are_refused(arguments, words):
    with pytest.raises(CmirError, match=words):
        Modem(*arguments)


@pytest.mark.parametrize("qam", QAMS)
@pytest.mark.parametrize(("code", "rate"), [("none", 1), *(("conv", r) for r in CONV_RATES[2:])])
def test_both_engines_send_the_same_bytes(qam, code, rate):
    fast, slow = (Modem(Mcs(code, qam, rate), 101, engine) for engine in ("fast", "commpy"))
    bits, seeds = np.random.default_rng(0).integers(0, 2, (2, 101), np.uint8), np.arange(2)
    sent = fast.transmit(bits, seeds)
    assert sent.tobytes() == slow.transmit(bits, seeds).tobytes()
    assert np.array_equal(fast.receive(sent, 0.0, seeds), bits)


@pytest.mark.parametrize("mcs", EACH_CODE[1:], ids=str)
@pytest.mark.parametrize("noise_var", [0.0, 1e-4])
def test_commpy_engine_decodes_at_high_snr(mcs, noise_var):
    assert plain.lost_blocks(Modem(mcs, 40, "commpy"), noise_var, 2, np.random.default_rng(0)) == 0
    assert commpy_seconds(mcs, 2000) == pytest.approx(2 * commpy_seconds(mcs, 1000))


def test_uncoded_16_qam_meets_the_closed_form_at_low_snr():
    modem, rng = Modem(Mcs("none", 16, Fraction(1)), 4000), np.random.default_rng(0)
    bits = rng.integers(0, 2, (250, 4000), np.uint8)
    decoded = modem.receive(plain.awgn(modem.transmit(bits), 2.0, rng), 2.0)
    q1, q3, q5 = (math.erfc(n / math.sqrt(20)) / 2 for n in (1, 3, 5))
    assert np.mean(decoded != bits) == pytest.approx((3 * q1 + 2 * q3 - q5) / 4, abs=1.5e-3)


@pytest.mark.parametrize("mcs", EACH_CODE, ids=str)
@pytest.mark.parametrize("blocks", [0, 1, 300])
def test_receive_is_demodulate_then_decode(mcs, blocks):
    modem, rng = Modem(mcs, 1001), np.random.default_rng(0)
    bits, seeds = rng.integers(0, 2, (blocks, 1001), np.uint8), np.arange(blocks)
    noise_var = 0.1 / rng.exponential(size=(blocks, modem.symbols))
    received = plain.awgn(modem.transmit(bits, seeds), noise_var, rng)
    expected = modem.decode(modem.demodulate(received, noise_var, seeds))
    assert expected.shape == bits.shape
    assert np.array_equal(modem.receive(received, noise_var, seeds), expected)


@pytest.mark.parametrize("mcs", EACH_CODE, ids=str)
def test_any_array_layout_works_and_a_wrong_shape_does_not(mcs):
    modem = Modem(mcs, 96)
    bits = np.random.default_rng(0).integers(0, 2, (96, 6)).T[::2]
    sent = np.asfortranarray(modem.transmit(bits), complex)
    sent.flags.writeable = False
    assert np.array_equal(modem.receive(sent, 0.001), bits)
    for step in (modem.encode, modem.modulate, modem.decode, lambda x: modem.receive(x, 1.0)):
        with pytest.raises(CmirError, match="shape"):
            step(np.zeros((3, 7)))
    with pytest.raises(CmirError, match="seeds"):
        modem.transmit(bits, np.arange(2))


@pytest.mark.parametrize("mcs", EACH_CODE[:2], ids=str)
def test_decoders_take_infinite_and_missing_llrs(mcs):
    modem = Modem(mcs, 400)
    bits = np.random.default_rng(0).integers(0, 2, (2, 400), np.uint8)
    llr = np.where(modem.encode(bits), -np.inf, np.inf)
    llr[:, ::41] = np.nan
    assert np.array_equal(modem.decode(llr), bits)


def test_threads_share_a_modem():
    modem = Modem(Mcs(), 2000)
    batches = np.random.default_rng(0).normal(1, 2, (8, 10, modem.coded_bits))
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(
            list(pool.map(modem.decode, batches)), list(map(modem.decode, batches))
        )


def test_imports_stay_light():
    script = """
import sys, phy.mcs
assert not {"numba", "galois", "commpy", "scipy"} & set(sys.modules)
import phy.modem
phy.modem.Modem(phy.mcs.Mcs("conv"), 100)
assert not {"galois", "commpy"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
