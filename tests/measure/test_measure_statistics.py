import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from baseband.measure.experiment import PointState
from baseband.measure.link import error_rates
from baseband.measure.statistics import Total, rate_interval, ratio_interval, unseen_burst
from baseband.measure.stopping import Goal
from baseband.measure.theory import uncoded_ber


@pytest.mark.parametrize(("lost", "trials"), [(0, 1), (0, 10**9), (1, 7), (100, 5000), (20, 20)])
def test_trials_that_fail_whole_give_the_clopper_pearson_interval(lost, trials):
    exact = stats.binomtest(lost, trials).proportion_ci()
    # 30 frames a trial that all fail together say no more than one frame would.
    total = Total(30.0 * lost, 900.0 * lost, 30.0 * (lost > 0), lost)
    assert rate_interval(total, trials, 30, 30) == pytest.approx(exact, rel=1e-3, abs=1e-12)


def test_the_fitted_beta_law_is_close_to_gaffkes_bound_drawn_directly():
    rng = np.random.default_rng(0)
    shares = rng.beta(0.5, 2, 60) * (rng.random(60) < 0.4)
    weights = rng.dirichlet(np.ones(61), 50_000)
    low = np.quantile(weights @ np.r_[shares, 0], 0.025)
    high = np.quantile(weights @ np.r_[shares, 1], 0.975)
    assert rate_interval(Total().plus(shares), 60, 1, 1) == pytest.approx((low, high), rel=0.06)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=30), st.integers(0, 100))
def test_an_interval_holds_its_estimate_and_lies_in_the_unit_range(counts, unseen):
    low, high = rate_interval(Total().plus(np.array(counts, float)), len(counts), 40, unseen)
    assert 0 <= low <= sum(counts) / 40 / len(counts) <= high <= 1


@given(st.lists(st.floats(0, 1e6), min_size=2, max_size=200), st.integers(1, 200))
def test_totals_do_not_depend_on_how_trials_are_split(values, cut):
    values = np.array(values)
    assert Total().plus(values[:cut]).plus(values[cut:]) == Total().plus(values)


def rare_outages(rng, trials):
    """Most errors are in a few draws that lose everything."""
    share = np.where(rng.random(trials) < 0.01, 1, 0.003)
    return rng.binomial(30, share)


def fading(rng, trials):
    return rng.binomial(30, np.exp(-20 * rng.exponential(size=trials)))


@pytest.mark.parametrize(
    "goal", [Goal(errors=3), Goal(errors=10), Goal(errors=100), Goal(trials=20)]
)
@pytest.mark.parametrize(("draw", "truth"), [(rare_outages, 0.01297), (fading, 1 / 21)])
def test_intervals_cover_under_fading_and_under_the_stop_rule(draw, truth, goal):
    rng, covered = np.random.default_rng(1), 0
    for _ in range(400):
        lost = draw(rng, 2000).astype(float)
        counts = {"frames": np.full(2000, 30.0), "frame_errors": lost, "bit_errors": lost}
        progress = PointState().plus(goal.cut(PointState(), counts), 0, keep=False)
        assert goal.reached(progress)
        row = error_rates(progress, 30 * progress.trials, 30)
        covered += row["fer_low"] <= truth <= row["fer_high"]
    assert covered >= 0.95 * 400


@pytest.mark.parametrize("failures", [1, 3, 10, 100])
def test_bit_intervals_cover_with_bursts_of_very_uneven_size(failures):
    rng, covered = np.random.default_rng(2), 0
    bursts = np.ceil(rng.lognormal(2.5, 1.2, 100_000)).clip(max=500)
    for _ in range(500):
        total = Total().plus(rng.choice(bursts, failures))
        trials = failures + rng.negative_binomial(failures, 0.01)
        low, high = rate_interval(total, trials, 1000, unseen_burst(total, 500))
        covered += low <= 0.01 * bursts.mean() / 1000 <= high
    assert covered >= 0.95 * 500


def test_one_bad_draw_does_not_end_a_point():
    lost = np.r_[500.0, np.tile([0, 1], 50)]
    counts = {"frames": np.full(101, 500.0), "frame_errors": lost}
    kept = Goal(errors=100).cut(PointState(), counts)["frame_errors"]
    assert np.count_nonzero(kept) == 20
    assert kept[-1]


def test_the_interval_of_a_mean_is_students_on_a_log_scale():
    values = 100 + np.random.default_rng(3).normal(size=12)
    low, high = stats.t.interval(0.95, 11, 0, stats.sem(values) / values.mean())
    expected = values.mean() * np.exp([low, high])
    assert ratio_interval(values, np.ones(12)) == pytest.approx(expected)
    assert ratio_interval(3 * values, values) == pytest.approx((3, 3))


def test_closed_forms_equal_the_textbook_ones():
    def q(x):
        return special.erfc(x / math.sqrt(2)) / 2

    snr = 10**0.9
    d = math.sqrt(snr / 5)
    assert uncoded_ber(2, 9, "awgn") == pytest.approx(q(math.sqrt(2 * snr)))
    assert uncoded_ber(4, 9, "awgn") == pytest.approx(q(math.sqrt(snr)))
    assert uncoded_ber(16, 9, "awgn") == pytest.approx((3 * q(d) + 2 * q(3 * d) - q(5 * d)) / 4)
    assert uncoded_ber(2, 9, "rayleigh") == pytest.approx((1 - math.sqrt(snr / (1 + snr))) / 2)
    assert uncoded_ber(256, math.inf, "rayleigh") == uncoded_ber(256, math.inf, "awgn") == 0
    # AFF3CT's reference curve (github.com/aff3ct/error_rate_references) at Eb/N0 = 4 dB.
    assert uncoded_ber(16, 4 + 10 * math.log10(4), "awgn") == pytest.approx(5.84e-2, rel=0.01)


def test_the_rayleigh_form_is_the_awgn_form_averaged_over_the_fading():
    def faded(gain):
        return uncoded_ber(64, 15 + 10 * math.log10(gain), "awgn") * math.exp(-gain)

    assert uncoded_ber(64, 15, "rayleigh") == pytest.approx(integrate.quad(faded, 0, 50)[0])
