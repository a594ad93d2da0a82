import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from commpy.channelcoding.convcode import conv_encode, puncturing

from phy.coding.conv import ConvCode
from phy.commpy_engine import trellis
from phy.mcs import CONV_RATES, Mcs
from phy.modem import Modem
from tests.phy import plain


def test_impulse_response_is_133_and_171():
    code = ConvCode(Mcs("conv", 2), 1)
    outputs = code.encode(np.ones((1, 1), np.uint8))[0, np.argsort(code.order)]
    assert ["".join(map(str, outputs[i::2])) for i in (0, 1)] == ["1011011", "1111001"]


@pytest.mark.parametrize(
    ("rate", "kept"), [("1/2", "11"), ("2/3", "1110"), ("3/4", "111001"), ("5/6", "1110011001")]
)
def test_punctured_as_in_802_11_by_commpy(rate, kept):
    code = ConvCode(Mcs("conv", 2, Fraction(rate)), 174)
    bits = np.random.default_rng(0).integers(0, 2, (1, 174), np.uint8)
    expected = puncturing(conv_encode(bits[0], trellis()), np.array(list(kept), int))
    assert np.array_equal(code.encode(bits)[0, np.argsort(code.order)], expected)


@pytest.mark.parametrize("rate", CONV_RATES)
@pytest.mark.parametrize("length", [1, 2, 9, 10])
def test_viterbi_finds_the_likeliest_of_all_codewords(rate, length):
    modem = Modem(Mcs("conv", 64, rate), length)
    messages = np.array(list(itertools.product((0, 1), repeat=length)), np.uint8)
    llr = np.random.default_rng(0).standard_normal((50, modem.coded_bits), np.float32)
    likeliest = (llr @ (1.0 - 2 * modem.encode(messages)).T).argmax(axis=1)
    assert np.array_equal(modem.decode(llr), messages[likeliest])


@pytest.mark.parametrize(("rate", "noise_var"), [("1/2", 0.45), ("5/6", 0.15)])
def test_viterbi_makes_the_same_mistakes_as_commpy(rate, noise_var):
    fast, slow = (Modem(Mcs("conv", 16, Fraction(rate)), 150, e) for e in ("fast", "commpy"))
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (2, 150), np.uint8)
    received = plain.awgn(fast.transmit(bits), noise_var, rng)
    decoded = fast.receive(received, noise_var)
    assert (decoded != bits).any()
    assert np.array_equal(decoded, slow.receive(received, noise_var))


def test_bit_error_rate_meets_the_union_bound():
    # The code's information weights at distances 10, 12, ....
    weights = (36, 211, 1404, 11633, 77433, 502690)
    ebn0 = 10**0.4
    bound = sum(w * math.erfc(math.sqrt((5 + i) * ebn0)) / 2 for i, w in enumerate(weights))
    modem, rng = Modem(Mcs("conv", 4), 8000), np.random.default_rng(0)
    bits = rng.integers(0, 2, (250, 8000), np.uint8)
    sent = modem.transmit(bits)
    received = (plain.awgn(sent, 1 / ebn0, rng) for _ in range(12))
    measured = np.mean([modem.receive(symbols, 1 / ebn0) != bits for symbols in received])
    assert measured == pytest.approx(bound, rel=0.3)


def test_interleaver_carries_a_block_over_a_dead_eighth_of_the_band():
    modem = Modem(Mcs("conv", 16), 2000)
    noise_var = np.where(np.arange(modem.symbols) % 128 < 16, 1e6, 0.02)
    assert plain.lost_blocks(modem, noise_var, 50, np.random.default_rng(0)) == 0
