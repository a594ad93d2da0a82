"""The exchange on the radio model."""

from dataclasses import replace

import numpy as np
import pytest
import sigmf

from baseband import Fading, Impairments, Network, Settings, run_exchange
from baseband.frames.header import Kind
from baseband.measure.trial import run_trial
from baseband.radio.terminal import Terminal
from baseband.scheme.strategy import STRATEGIES
from baseband.sim import links
from baseband.sim.channel.environment import make_air
from baseband.workflow import budget
from tests.support import place, random_files
from waveforms.reader import open_capture


def on_air(files, **options):
    result = run_exchange(files, Settings(model="radio", **options))
    assert result.problem is None
    assert [file.data for file in result.files] == list(files.values())
    return result


@pytest.mark.parametrize("size", [(5, 2, 3), (3, 1, 2)], ids=str)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_worst_crystals_drifts_and_delays(monkeypatch, size, sign):
    def extreme(channel, settings):
        air, flip = make_air(channel, settings), (-1.0) ** np.arange(size[0])
        faults = {"user_ppm": 25 * flip, "drift_hz": 50 * sign * flip, "delays": 4 + 4 * flip}
        air.nodes = replace(air.nodes, base_ppm=25.0 * sign, **faults)
        return air

    monkeypatch.setattr(links, "make_air", extreme)
    on_air(
        random_files(*[25_000] * size[0]), network=Network(*size), qam=4, rounds=1, seed=2 + sign
    )


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_and_its_ndt(strategy):
    files = random_files(*[9000] * 3)
    options = {"strategy": strategy, "qam": 4, "snr_db": 45, "rounds": 1}
    assert on_air(files, **options).ndt == run_exchange(files, Settings(**options)).ndt


@pytest.mark.parametrize(
    "size", [(2, 1, 1), (4, 1, 1), (4, 3, 4), (4, 1.5, 2), (5, 2, 8), (3, 3, 1)], ids=str
)
@pytest.mark.parametrize("strategy", ["tuned", "a"])
def test_other_networks(size, strategy):
    on_air(random_files(*[3000] * size[0]), network=Network(*size), strategy=strategy)


def test_the_commpy_engine():
    on_air(random_files(60, 50, 40), engine="commpy", qam=4, rounds=1)


@pytest.mark.parametrize(
    "faults",
    [
        Impairments(iq_imbalance_db=0.3),
        Impairments(phase_noise_hz=1),
        Impairments(clip_db=8),
        Impairments(adc_bits=8, dc_db=0),
        Impairments(ppm=0, drift_hz=0, timing=0, dc_db=None, adc_bits=None),
    ],
    ids=["iq", "phase noise", "clipping", "adc and dc", "none"],
)
def test_other_impairments(faults):
    on_air(random_files(*[9000] * 3), impairments=faults, qam=4, rounds=1)


@pytest.mark.parametrize(
    ("snr_db", "kind"), [(18, "multipath"), (30, "rayleigh"), (np.inf, "tdl-c")]
)
def test_adaptation_on_estimates_alone(snr_db, kind):
    on_air(random_files(*[10_000] * 5), snr_db=snr_db, channel=Fading(kind))


def test_repair_is_asked_for_and_granted_on_the_air():
    assert on_air(random_files(*[20_000] * 3), qam=256, rate=0.75, snr_db=20).rounds > 1


def test_a_missed_grant_and_bulletin_are_made_good(monkeypatch):
    real = Terminal.hear

    def deaf_once(self, frame):
        control = frame.header.kind in (Kind.CSI_BROADCAST, Kind.GRANT)
        missed = control and self.user.index == 1 and frame.header.round == 1
        return [] if missed else real(self, frame)

    monkeypatch.setattr(Terminal, "hear", deaf_once)
    assert on_air(random_files(*[6000] * 3)).rounds > 1


def test_the_radio_loses_little_sinr_against_the_ideal_link():
    files, options = random_files(*[10_000] * 5), {"strategy": "balanced", "qam": 4, "rounds": 1}
    ideal = run_exchange(files, Settings(**options)).worst_sinr_db
    assert on_air(files, **options).worst_sinr_db == pytest.approx(ideal, abs=1)


@pytest.mark.parametrize("strategy", ["tuned", "a"])
@pytest.mark.parametrize("model", ["ideal", "radio"])
def test_the_budget_is_the_airtime_really_spent(model, strategy):
    files = random_files(*[40_000] * 4)
    options = {"network": Network(4, 1.5, 2), "strategy": strategy, "qam": 64, "snr_db": 45}
    plan, result = (
        place(files, **options).plan,
        run_exchange(files, Settings(model=model, **options)),
    )
    samples = budget.ideal_samples(plan) if model == "ideal" else budget.radio_samples(plan, True)
    assert result.rounds == 1
    assert samples.total == round(result.airtime_s * 10e6)


def test_megabyte_files_spend_at_most_a_quarter_more_airtime():
    plan = place(random_files(*[1_000_000] * 5)).plan
    for closed_loop in (True, False):
        assert (
            budget.radio_samples(plan, closed_loop).total <= 1.25 * budget.ideal_samples(plan).total
        )


def test_kept_waveforms_are_valid_sigmf(tmp_path):
    assert run_exchange(random_files(*[3000] * 3), iq=tmp_path).ok
    metas = sorted(tmp_path.glob("*.sigmf-meta"))
    assert len(metas) == 2 * (2 + 3)
    for meta in metas:
        recording = sigmf.fromfile(str(meta))
        recording.validate()
        ours = open_capture(meta)
        np.testing.assert_array_equal(recording.read_samples(), ours.read(0, ours.length)[0])
    labels = [mark.label for mark in open_capture(tmp_path / "base-tx").annotations]
    assert labels == ["beacon", "bulletin", "grant", "downlink frame 1, stage 1"]


def test_adaptation_allows_for_drift_across_a_long_stage():
    options = Settings(network=Network(7, 3, 4), model="radio", rounds=1, seed=2)
    steady, drifting = (
        run_trial(replace(options, impairments=Impairments(drift_hz=hz)), 20_000, count=True)
        for hz in (0, 120)
    )
    assert drifting.result.airtime_s > steady.result.airtime_s
    assert drifting.tally.frame_errors.sum() < 0.03 * drifting.tally.frames.sum()
