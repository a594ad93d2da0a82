"""Exchanges in cohorts."""

from fractions import Fraction

import numpy as np
import pytest

from baseband import Fading, Network, Settings, ber_exchange, compare, run_exchange
from baseband.measure.sweep import Sweep
from baseband.measure.trial import run_trial
from baseband.plan.library import Original
from baseband.scheme.ndt import nominal_ndt
from baseband.scheme.strategy import STRATEGIES
from tests.support import random_files, rayleigh, written
from waveforms import open_capture

SEVEN = Network(7, 3, 2, cohort=4)
"""Cohorts of 4 and 3, with t = 12/7 and 9/7."""
FILES = random_files(300, 1, 0, 411, 97, 250, 600)


@pytest.mark.parametrize(
    ("strategy", "model"),
    [*((name, "ideal") for name in STRATEGIES), ("tuned", "radio"), ("xor", "radio")],
)
def test_unequal_cohorts_with_a_fractional_t_deliver(strategy, model):
    want, seen = (7, 7, 1, 2, 3, 4, 1), []
    settings = Settings(network=SEVEN, strategy=strategy, model=model, want=want, snr_db=40)
    result = run_exchange(FILES, settings, progress=lambda *counts: seen.append(counts))
    assert [(file.user, file.data) for file in result.files] == [
        (user, FILES[f"file{number}.dat"]) for user, number in enumerate(want, 1)
    ]
    if strategy != "xor":  # It may choose fewer streams.
        assert result.ndt == nominal_ndt(SEVEN, STRATEGIES[strategy])
    assert [done for done, _ in seen] == sorted(done for done, _ in seen)
    assert seen[-1][0] == seen[-1][1]


def test_each_cohort_is_the_exchange_that_its_users_would_have_alone():
    channel, files = rayleigh(np.random.default_rng(1), 2, 6), random_files(*[2000] * 6)
    whole = run_exchange(files, Settings(network=(6, 2, 2), cohort=3, channel=channel))
    alone = [
        run_exchange(
            list(files.values())[users], Settings(network=(3, 1, 2), channel=channel[:, users])
        )
        for users in (slice(3), slice(3, 6))
    ]
    assert whole.airtime_s == pytest.approx(alone[0].airtime_s + alone[1].airtime_s)
    assert whole.worst_sinr_db == pytest.approx(min(each.worst_sinr_db for each in alone))
    assert whole.ndt["uplink"] == 2 * Fraction(2, 3)


def test_cohorts_on_the_same_channel_meet_different_noise():
    channel = np.tile(rayleigh(np.random.default_rng(1), 2, 3), 2)
    settings = Settings(network=(6, 2, 2), cohort=3, channel=channel, want=(1, 2, 3) * 2, qam=4)
    power = run_trial(settings, 3000, count=True).tally.error_power
    assert power[:3] == pytest.approx(power[3:], rel=0.2)
    assert (power[:3] != power[3:]).all()


@pytest.mark.parametrize("model", ["ideal", "radio"])
def test_a_lost_user_costs_only_its_cohort_and_is_named(model, tmp_path):
    gains = Fading(gains_db=(0, 0, 0, 0, -80, 0, 0, 0, -80))
    settings = Settings(network=(9, 3, 2), cohort=3, channel=gains, model=model, rounds=2)
    result = run_exchange(random_files(*[50] * 9), settings)
    assert all(file.ok for file in result.files[:3])
    assert (result.ok, result.files[4].ok, result.files[8].ok) == (False, False, False)
    assert result.problem.startswith("Cohort 2 (users 4 to 6) failed.")
    assert "ser 5's channel" in result.problem
    assert result.problem.endswith("9.")


def test_files_are_read_in_proportion_to_the_users(monkeypatch, tmp_path):
    opened, real = [], Original.open
    monkeypatch.setattr(Original, "open", lambda self: opened.append(self) or real(self))
    settings = Settings(network=(40, 20, 1), cohort=2, strategy="paper", qam=4)
    assert run_exchange(random_files(*[10] * 40), settings, plot=tmp_path / "all.png").ok
    assert len(opened) == 40 * (1 + 2)  # To hash it, and for each cache of its cohort.
    assert (tmp_path / "all.png").stat().st_size > 10_000


def test_the_dry_run_foretells_the_waveforms(cmir, tmp_path):
    paths = written(tmp_path / "in", FILES)
    options = (*paths, "-t", 3, "-L", 2, "--cohort", 4, "--qam", 4, "--snr", 40, "--json")
    for model in (("--model", "ideal"), ("--iq", tmp_path / "iq")):
        told = cmir("exchange", *options, *model, "--dry-run").json
        done = cmir("exchange", *options, *model, "--out", tmp_path / "out").json
        assert (told["airtime_s"], told["ndt"]) == (pytest.approx(done["airtime_s"]), done["ndt"])
    assert told["undivided"]["ndt"]["uplink"] == "4/5"
    lengths = [open_capture(tmp_path / "iq" / f"user{user}-rx").length for user in (1, 7)]
    assert min(lengths) > 10_000


def test_sweeps_count_every_cohort():
    gains = Fading(gains_db=(0, 0, 0, 0, 0, -80))
    settings, sweep = Settings(network=(6, 2, 2), cohort=3, channel=gains), Sweep(workers=1)
    (row,) = ber_exchange(60, settings, file_bytes=100, max_frames=24, sweep=sweep)
    assert (row["trials"], row["frames"]) == (2, 2 * 6 * 2)
    assert (row["user1_fer"], row["user6_fer"]) == (0, 1)

    settings = Settings(network=(6, 2, 2), cohort=3)
    rows = compare(40, settings, strategies=["tuned"], draws=1, file_bytes=100, sweep=sweep)
    assert rows[0]["ndt_ratio"] == pytest.approx((2 / 3 + 2 / 3) / (1 + 2 / 3))
