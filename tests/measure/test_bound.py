"""The cut-set bound: against closed forms, a general optimiser, and exchanges that delivered."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

from baseband import Fading, Network, Settings, Sweep, compare
from baseband.measure import bound, capacity
from baseband.measure.bound import downlink_uses, least_airtime_s, uplink_uses, why_no_bound
from baseband.measure.trial import run_trial
from baseband.scheme.strategy import STRATEGIES
from tests.support import rayleigh

COMPARE = ["compare", "--snr", 20, "--draws", 1, "--workers", 1, "--bound", "--json"]


def uses(settings):
    """For each bit of a file: 128 in 288 samples."""
    return least_airtime_s(settings, settings.network, 1) / 8 * 10e6 * 128 / 288


def unknown_packets(users, cache, order, holders):
    """What each user in turn wants of the packets that only `holders` have, and no earlier user."""
    packets = [set(each) for each in combinations(range(users), cache)]
    wanted = (
        packet <= set(holders) - set(order[: turn + 1])
        for turn in range(len(order))
        for packet in packets
    )
    return sum(wanted) / len(packets)


@pytest.mark.parametrize(("users", "cache"), [(3, 1), (4, 2), (5, 2), (5, 4), (4, Fraction(7, 3))])
def test_on_one_antenna_it_is_the_counted_load_over_shannons_capacity(users, cache):
    """The senders' amplitudes add on the uplink, and the listeners' powers on the downlink."""
    gains, everyone = np.random.default_rng(users).uniform(2, 30, users), range(users)
    shares = {math.floor(cache): 1 - cache % 1, math.floor(cache) + 1: cache % 1}

    def load(order, holders):
        return sum(s * unknown_packets(users, t, order, holders) for t, s in shares.items())

    cuts = [list(cut) for size in everyone for cut in combinations(everyone, size + 1)]
    up = max(
        load([k for k in everyone if k not in cut] + cut, cut) / np.log2(1 + gains[cut].sum() ** 2)
        for cut in cuts
    )
    down = max(load(cut, everyone) / np.log2(1 + (gains[cut] ** 2).sum()) for cut in cuts)
    channel, parts = gains[None, None] * np.exp(1j * gains), Network(users, cache).parts
    assert uplink_uses(channel, parts) == pytest.approx(up, rel=2e-3)
    assert downlink_uses(channel, parts) == pytest.approx(down, rel=2e-3)


def test_users_on_orthogonal_channels_split_the_multicasts_power():
    found = downlink_uses(10 * np.eye(3, dtype=complex)[None], Network(3, 2).parts)
    assert found == pytest.approx((1 / 3) / math.log2(1 + 100 / 3), rel=2e-3)


def best_rate(rates, powers, shape):
    """The least of `rates` at its largest, over the roots of covariances within their `powers`."""

    def root(x):
        return x[1:].view(complex).reshape(shape)

    def slack(x):
        return np.r_[rates(root(x)) - x[0], 1 - powers(root(x))]

    start = np.r_[0, np.random.default_rng(0).normal(size=2 * math.prod(shape)) / 3]
    limits = {"type": "ineq", "fun": slack}
    return minimize(lambda x: -x[0], start, constraints=limits, options={"maxiter": 200}).x[0]


@pytest.mark.parametrize("snr_db", [-5, 20])
def test_the_capacities_lie_just_above_what_an_optimiser_achieves(snr_db):
    h = rayleigh(np.random.default_rng(1), 2, 2, 3) * [1, 0.4, 2] * 10 ** (snr_db / 20)
    up = best_rate(
        lambda r: np.log2(1 + np.linalg.svd(h @ r, compute_uv=False) ** 2).sum() / 2,
        lambda r: (abs(r) ** 2).sum(axis=(0, 2)) / 2,
        (2, 3, 2),
    )
    multicast = best_rate(
        lambda r: np.log2(1 + (abs(h.mT @ r) ** 2).sum(axis=2)).mean(axis=0),
        lambda r: (abs(r) ** 2).sum() / 2,
        (2, 2, 2),
    )
    assert 0.9999 * up < capacity.uplink_capacity(h) < 1.005 * up
    assert 0.9999 * multicast < capacity.multicast_capacity(h) < 1.005 * multicast


def test_cohorts_add_and_each_hop_has_its_own_snr():
    h = rayleigh(np.random.default_rng(2), 2, 5)
    whole = Settings(network=Network(5, 3, 2, cohort=3), channel=h, snr_db=10, snr_up_db=25)
    up, down = h[None] * 10 ** (25 / 20), h[None] * 10 ** (10 / 20)
    expected = 0
    for users, network in ((slice(3), Network(3, 1.8)), (slice(3, 5), Network(2, 1.2))):
        expected += uplink_uses(up[..., users], network.parts)
        expected += downlink_uses(down[..., users], network.parts)
    assert uses(whole) == pytest.approx(expected, rel=1e-4)
    assert uses(replace(whole, snr_db=math.inf, snr_up_db=None)) == 0


def test_some_of_the_cuts_give_a_bound_close_below_that_of_all(monkeypatch):
    fading = Fading("rayleigh", gains_db=(0, -9, 3, -15, 0))
    settings = Settings(network=(5, 2, 2), channel=fading, snr_db=20)
    every = uses(settings)
    monkeypatch.setattr(bound, "_EVERY_CUT_USERS", 0)
    assert 0.9 * every < uses(settings) <= 1.001 * every


@pytest.mark.parametrize("seed", range(8))
def test_no_delivered_exchange_beats_its_own_draws_bound(seed):
    rng = np.random.default_rng(seed)
    users = int(rng.integers(2, 5))
    cache, cohorts = Fraction(int(rng.integers(2, 2 * users)), 2), 1 + (seed % 4 == 3)
    streams = rng.choice([None, 1, "auto"])
    network = Network(users * cohorts, cache * cohorts, rng.integers(1, 4), streams, cohort=users)
    kind, gains_db = rng.choice(["multipath", "rayleigh"]), rng.uniform(-8, 8, network.users)
    snrs_db = dict(zip(("snr_up_db", "snr_down_db"), rng.uniform(8, 30, 2), strict=True))
    fading = Fading(kind, gains_db=gains_db)
    settings = Settings(network=network, channel=fading, seed=seed, **snrs_db)
    size = 200 * max(part.subpackets for each in network.cohorts for part in each.parts)
    assert why_no_bound(settings, network, size) is None
    results = [run_trial(replace(settings, strategy=name), size).result for name in STRATEGIES]
    least = least_airtime_s(settings, network, size)
    assert least < min(result.airtime_s for result in results if result.ok) < 6 * least


def test_the_column_is_the_mean_over_the_draws_and_can_be_added_to_a_stored_sweep():
    settings = Settings(network=(3, 1, 2), snr_db=15, seed=1)
    options = {"strategies": ["a", "xor"], "draws": 2, "file_bytes": 900}
    before = compare(15, settings, sweep=Sweep(out="a.csv", workers=1), **options)
    rows = compare(15, settings, bound=True, sweep=Sweep(out="a.csv", workers=1), **options)
    draws = [replace(settings, seed=2**32 + draw) for draw in range(2)]
    mean = np.mean([least_airtime_s(each, settings.network, 900) for each in draws])
    assert rows == [row | {"bound_s": pytest.approx(mean)} for row in before]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("-K 3 --want 1,2,1", "distinct demands"),
        ("-K 4 -t 2 --cohort 2 --want 1,2,3,3", "distinct demands"),
        ("-K 4 -t 2 --cohort 2 --want 1,2,1,2", None),
        ("-K 2 --doppler-hz 5 --model radio", "static channel"),
        ("-K 3 --doppler-hz 5", None),
        ("-K 3 -t 2 --bytes 4", "a user holding all of its own file"),
        ("-K 3 -t 2 --bytes 5", None),
        ("--pda array.csv", "the paper's placement"),
    ],
)
def test_where_an_assumption_fails_there_is_a_reason_and_no_number(cmir, tmp_path, options, reason):
    (tmp_path / "array.csv").write_text("*,1\n1,*\n")
    run = cmir(*COMPARE, "--strategy", "xor", "--bytes", 300, *options.split())
    (row,) = run.json["rows"]
    assert row["airtime_s"] > 0
    if reason:
        assert (row["bound_s"], run.err.count("No bound: it "), reason in run.err) == (
            None,
            1,
            True,
        )
    else:
        assert (0 < row["bound_s"] < row["airtime_s"], "No bound" in run.err) == (True, False)
