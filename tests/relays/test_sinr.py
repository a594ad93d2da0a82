"""The SINR that the nodes predict, against a dense model and against received symbols."""

import json
from pathlib import Path

import numpy as np
import pytest

from baseband import Fading, Network
from baseband.scheme.design import Design
from baseband.scheme.network import Part
from baseband.scheme.strategy import STRATEGIES
from baseband.sim.links import deliver
from baseband.sim.report.truth import sent_to
from benchmarks.delivery import FIVE, FLAT, median_worst_db
from benchmarks.forecast import beams_for
from phy.grid import to_subcarriers
from tests.support import place, random_files, rayleigh, schedule_of

CASES = json.loads((Path(__file__).parent / "vectors" / "sinr.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['strategy']}-{c['t']}-{len(c['h'])}")
def test_prediction_equals_the_dense_model(case):
    up, down = (np.array([case[name]]) @ [1, 1j] * np.sqrt(1e3) for name in "hg")
    _, antennas, users = up.shape
    mixings = np.array(case["up"]), np.array(case["down"])
    design = Design(
        Part(users, case["t"], antennas), STRATEGIES[case["strategy"]], *mixings, antennas
    )
    sinr_db = 10 * np.log10(beams_for(design, up, down).sinr(down)[:, 0])
    np.testing.assert_allclose(sinr_db, case["db"], atol=1e-3)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_measured_sinr_equals_the_prediction_on_every_subcarrier(strategy):
    placed = place(random_files(*[100_000] * 5), strategy=strategy, qam=4, rounds=1, snr_db=35)
    ratios = {}

    def measure(user, burst, decoded, sinr):
        sent = sent_to(user, burst, placed.caches).symbols.reshape(len(sinr.T), -1)
        rows = sent.shape[1] // 128
        error = (decoded.symbols.reshape(sent.shape) - sent)[:, : 128 * rows].copy()
        noise = np.mean(np.abs(to_subcarriers(error, rows)) ** 2, axis=2)
        ratios.setdefault(user, []).append(noise * sinr)

    deliver(placed.caches, placed.channel, placed.settings, [None] * 5, [measure])
    excess_db = 10 * np.log10([np.mean(bursts, axis=0) for bursts in ratios.values()])
    assert excess_db.shape == (5, 128, 6)
    assert np.abs(excess_db).max() < 1.0
    assert np.abs(excess_db.mean(axis=1)).max() < 0.1


def test_balanced_and_tuned_lift_the_worst_stream_on_a_flat_channel():
    paper, balanced, tuned = (
        median_worst_db(FIVE, s, FLAT) for s in ("paper", "balanced", "tuned")
    )
    assert balanced - paper >= 18
    assert tuned >= 7


@pytest.mark.parametrize("strategy", ["balanced", "tuned"])
def test_a_fourth_antenna_gives_gain(strategy):
    three, four = (median_worst_db(Network(5, 2, n), strategy, FLAT, 30) for n in (3, 4))
    assert four > three + 5


def test_tuning_beats_plain_zero_forcing_on_every_multipath_draw():
    for seed in range(5):
        up, down = (10 * r for r in place(random_files(*[1] * 5), seed=seed).channel.responses(1e7))
        plain, tuned = (
            np.log1p(beams_for(schedule_of(5, 2, 3, s).designs[0], up, down).sinr(down))
            .mean(1)
            .min()
            for s in ("balanced", "tuned")
        )
        assert tuned > 1.2 * plain


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("snr_db", [0, 30])
def test_each_radio_keeps_its_power_with_forwarded_noise_included(strategy, snr_db):
    placed = place(random_files(*[64_000] * 5), strategy=strategy, qam=4, rounds=1, snr_db=snr_db)
    result = deliver(placed.caches, placed.channel, placed.settings, [None] * 5)
    slots = result.transmissions
    slot_s = result.airtime_s / sum(slots.values())
    assert result.energy_s["downlink"] == pytest.approx(slots["downlink"] * slot_s, rel=0.02)
    # Every user is on for N_T slots, or for N_T / t where it sends sums of t pieces.
    slots_on = 3 if strategy == "xor" else 6
    assert result.energy_s["uplink"] == pytest.approx(5 * slots_on * slot_s, rel=0.02)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("fault", ["twins", "nearly twins", "silent user", "nothing"])
@pytest.mark.parametrize("amplitude", [1e-3, 30, 3e5])
def test_singular_channels_give_finite_sinr(strategy, fault, amplitude):
    channel = rayleigh(np.random.default_rng(0), 2, 3, 5) * amplitude
    channel[..., 1] = channel[..., 0] * (fault != "silent user")
    channel[:, 0, 1] *= 1 + 1e-7 * (fault == "nearly twins")
    channel *= fault != "nothing"
    with np.errstate(all="raise", under="ignore"):
        beams = beams_for(schedule_of(5, 2, 3, strategy).designs[0], channel, channel)
        sinr = beams.sinr(channel)
    assert np.isfinite(beams.transmit).all()
    assert ((sinr > 0) & np.isfinite(sinr)).all()


def test_correlated_antennas_cost_sinr():
    close = Fading("rayleigh", correlation=0.95)
    assert (
        median_worst_db(FIVE, "balanced", close, 30)
        < median_worst_db(FIVE, "balanced", FLAT, 30) - 5
    )


def test_tuning_for_a_fixed_constellation_leaves_no_hole_in_the_band():
    for seed in range(4):
        responses = place(random_files(*[1] * 5), seed=seed).channel.responses(1e7)
        up, down = (300 * response for response in responses)
        holes = [
            (
                beams_for(schedule_of(5, 2, 3, name).designs[0], up, down, qam=16).sinr(down) < 16
            ).sum()
            for name in ("balanced", "tuned")
        ]
        assert holes[1] <= holes[0]


@pytest.mark.parametrize("seed", [8, 29, 30, 93])
def test_tuning_rescues_a_stream_that_starts_starved(seed):
    responses = place(random_files(*[1] * 5), channel=FLAT, seed=seed).channel.responses(1e7)
    up, down = (10**1.5 * response[:1] for response in responses)
    assert beams_for(schedule_of(5, 2, 3, "tuned").designs[0], up, down).sinr(down).min() > 0.5
