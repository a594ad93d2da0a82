"""`phy` as a researcher meets it."""

import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

import phy
from phy import CmirError, ConvCode, LdpcCode, Mcs, Modem
from phy.channel.noise import add_noise
from tests.support import ROOT

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("name", phy.__all__)
def test_every_name_loads(name):
    assert getattr(phy, name).__name__ == name


def test_names_load_only_when_used():
    script = "import sys; from phy import Mcs; assert not {'numba', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_manuals_example_is_near_its_waterfall(capsys):
    page = (ROOT / "docs" / "guides" / "extending.md").read_text()
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1], {"np": np})
    assert 0 < float(capsys.readouterr().out.split()[1]) < 0.05


def test_the_example_draws_a_falling_curve_from_phy_alone(tmp_path, monkeypatch):
    script = ROOT / "examples" / "link_ber.py"
    monkeypatch.setattr(sys, "argv", [str(script), str(tmp_path / "ber.png")])
    bers = runpy.run_path(str(script))["bers"]
    assert bers == sorted(bers, reverse=True)
    assert bers[0] > 0.1 > 1e-3 > bers[-1]
    assert (tmp_path / "ber.png").read_bytes().startswith(b"\x89PNG")
    assert "baseband" not in script.read_text()


def test_ofdm_follows_its_formula_and_halves_white_noise():
    grid = phy.awgn(np.zeros((2, 40, 128)), 1, np.random.default_rng(1))
    tones = np.exp(2j * np.pi * np.outer(np.r_[-64:0, 1:65], np.arange(288) - 32) / 256)
    samples = (grid @ tones / np.sqrt(128)).reshape(2, -1)
    np.testing.assert_allclose(phy.ofdm_modulate(grid), samples, atol=1e-5)
    np.testing.assert_allclose(phy.ofdm_demodulate(samples), grid, atol=1e-5)
    noise = phy.ofdm_demodulate(phy.awgn(0 * samples, 1, np.random.default_rng(2)))
    assert np.var(noise) == pytest.approx(0.5, rel=0.03)


def test_uncoded_bpsk_on_drawn_channels_meets_the_rayleigh_closed_form():
    rng = np.random.default_rng(3)
    channel = phy.draw_response("tdl-c", 40, 100, rng).reshape(128, -1)
    bits = rng.integers(0, 2, channel.shape)
    received = phy.awgn(channel * phy.modulate(bits, 2), 0.1, rng)
    llr = phy.demodulate(received / channel, 0.1 / abs(channel) ** 2, 2)
    assert np.mean((llr < 0) != bits) == pytest.approx((1 - np.sqrt(10 / 11)) / 2, rel=0.06)


def test_awgn_leaves_its_input_alone():
    signal = np.ones((2, 3), np.complex64)
    assert (phy.awgn(signal, 1, RNG) != 1).all()
    assert (signal == 1).all()


@pytest.mark.parametrize("count", [1, 63, 64, 1025, 3000])
def test_noise_on_one_rail_takes_both_values_of_each_pair(count):
    samples = np.full(count + 1, 1j, np.complex64)
    add_noise(samples[:-1], 1.0, np.random.default_rng(4), in_phase_only=True)
    pairs = phy.awgn(np.zeros(count), 1.0, np.random.default_rng(4)).view(np.float32)
    assert np.array_equal(samples[:-1], pairs[:count] + 1j)
    assert samples[-1] == 1j


def ldpc():
    return LdpcCode(Mcs(), 100)


def conv():
    return ConvCode(Mcs("conv"), 100)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ldpc().decode(np.zeros((1, 100))), "(blocks, 200), not (1, 100)"),
        (lambda: ldpc().decode(np.zeros(200)), "(blocks, 200), not (200,)"),
        (lambda: ldpc().decode(np.zeros((1, 200), complex)), "real numbers"),
        (lambda: ldpc().decode(np.zeros((1, 200)), 2.5), "iterations"),
        (lambda: ldpc().encode(np.zeros((1, 5000))), "(blocks, 100)"),
        (lambda: ldpc().encode(np.full((1, 100), 7, np.uint8)), "only 0 and 1"),
        (lambda: ldpc().encode(np.full((1, 100), 256)), "only 0 and 1"),
        (lambda: ldpc().encode([[0] * 100, [0]]), "rows differ"),
        (lambda: conv().decode(np.zeros((1, 106))), "(blocks, 212)"),
        (lambda: conv().encode(np.zeros((1, 10))), "(blocks, 100)"),
        (lambda: LdpcCode(Mcs("conv"), 100), "Mcs('ldpc'"),
        (lambda: ConvCode(Mcs(), 100), "Mcs('conv'"),
        (lambda: Modem("ldpc", 100), "Mcs("),
        (lambda: Modem(Mcs(), 100.5), "whole number"),
        (lambda: Modem(Mcs(), 100).receive(np.zeros((9000, 50)), 1, [1]), "seeds"),
        (lambda: Modem(Mcs(), 100).receive(np.zeros((9000, 50)), [1, 2]), "broadcast"),
        (lambda: phy.modulate([[0, 1, 1]], 4), "whole symbols"),
        (lambda: phy.modulate([[-1, 1]], 4), "only 0 and 1"),
        (lambda: phy.modulate([[0, 1, 1]], 8), "no 8-QAM"),
        (lambda: phy.demodulate([[1]], 1, 1024), "no 1024-QAM"),
        (lambda: phy.demodulate([1, 1], 1, 4), "(blocks, symbols)"),
        (lambda: phy.demodulate(np.ones((3, 5)), np.ones(3), 4), "broadcast"),
        (lambda: phy.demodulate([[1]], -10, 4), "negative"),
        (lambda: phy.ofdm_modulate(np.ones((1, 2, 64))), "(antennas, symbols, 128)"),
        (lambda: phy.ofdm_demodulate(np.ones((1, 256))), "whole OFDM symbols"),
        (lambda: phy.awgn([1], -3, RNG), "0 or more"),
        (lambda: phy.awgn([1], 1, 0), "default_rng"),
        (lambda: phy.awgn("text", 1, RNG), "numbers"),
        (lambda: phy.draw_response("tdl-a", 0, 1, RNG), "antennas"),
        (lambda: phy.draw_response(None, 1, 1, RNG), "Fading"),
    ],
)
def test_bad_input_is_refused_before_any_kernel_runs(call, words):
    with pytest.raises(CmirError, match=re.escape(words)):
        call()


@pytest.mark.parametrize("code", ["ldpc", "conv", "none"])
@pytest.mark.parametrize(
    "slip",
    [
        lambda bits: bits,
        lambda bits: bits > 0,
        lambda bits: bits.tolist(),
        lambda bits: bits.astype(float),
        lambda bits: 1 - 2 * bits,
        lambda bits: (1 - 2 * bits).astype(np.float32),
    ],
)
def test_bits_are_refused_in_place_of_llrs_and_symbols(code, slip):
    modem = Modem(Mcs(code, 2, 1 if code == "none" else "1/2"), 100)
    given = slip(modem.encode(RNG.integers(0, 2, (3, 100))))
    decoder = {"ldpc": LdpcCode, "conv": ConvCode}.get(code, Modem)(modem.mcs, 100)
    for decode in (modem.decode, decoder.decode):
        with pytest.raises(CmirError, match="takes LLRs"):
            decode(given)
    for demap in (modem.receive, modem.demodulate, lambda *both: phy.demodulate(*both, 2)):
        with pytest.raises(CmirError, match="takes points"):
            demap(given, 1)


@pytest.mark.parametrize("code", [ldpc, conv])
def test_hard_decisions_with_erasures_are_llrs(code):
    bits = RNG.integers(0, 2, (3, 100)) * [[0], [1], [1]]
    llr = 4 - 8 * code().encode(bits).astype(int)
    llr[:, :4] = 0
    assert np.array_equal(code().decode(llr), bits)
    assert not code().decode(np.ones(llr.shape)).any()


def test_empty_batches_give_empty_results():
    assert phy.demodulate(np.ones((2, 0)), np.ones((2, 0)), 4).shape == (2, 0)
    assert phy.modulate(np.ones((2, 0)), 64).shape == (2, 0)
    assert phy.ofdm_demodulate(phy.ofdm_modulate(np.ones((1, 0, 128)))).shape == (1, 0, 128)
