import gc
import math
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from baseband.measure import studies
from baseband.measure.api import ber_exchange, compare
from baseband.measure.experiment import Point, PointState
from baseband.measure.sweep import Sweep
from baseband.measure.system import ExchangeErrors
from baseband.measure.trial import run_trial
from baseband.plan.library import Entry
from baseband.plan.plan import make_plan
from baseband.relays.precoder import PrecoderCache
from baseband.scheme.network import Network
from baseband.settings import Settings
from phy.channel.settings import Fading
from phy.errors import CmirError

HERE = Sweep(workers=1)
SMALL = Settings(network=Network(3), strategy="balanced")
EXCHANGE = ["ber", "exchange", "-K", 3, "--bytes", 600, "--workers", 1, "--out", "a.csv"]


def test_rates_fall_from_all_lost_to_all_delivered():
    lost, some, clean = ber_exchange([0, 14, 60], SMALL, file_bytes=900, max_frames=90, sweep=HERE)
    assert (lost["fer"], lost["delivered"], clean["fer"], clean["delivered"]) == (1, 0, 0, 1)
    assert lost["evm"] > some["evm"] > 20 * clean["evm"] > 0
    assert 0 < some["ber"] < some["raw_ber"] < lost["raw_ber"] < 0.5
    # Each of three users lacks 600 of its 900 bytes.
    assert some["bits"] == some["trials"] * 3 * 600 * 8
    for name in ("ber", "fer", "raw_ber", "delivered"):
        assert np.mean([some[f"user{k}_{name}"] for k in (1, 2, 3)]) == pytest.approx(some[name])
    # The bound rests on the channel draws, not on their frames.
    assert clean["frames"] > clean["trials"]
    assert clean["fer_high"] == pytest.approx(1 - 0.025 ** (1 / clean["trials"]))


def test_two_workers_and_an_extension_change_no_digit(cmir):
    command = [*EXCHANGE, "--snr", "12,16", "--vary", "qam=4,16"]
    cmir(*command, "--max-frames", 20)
    cmir(*command, "--max-frames", 50)
    cmir(*command, "--max-frames", 50, "--workers", 2, "--out", "b.csv")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


@pytest.mark.parametrize("strategy", ["tuned", "paper", "a", "xor"])
def test_a_trial_owes_nothing_to_those_before_it(strategy):
    """Trials share a schedule and tables, and other networks and sizes replace those."""
    settings = Settings(qam=16, rounds=1)
    experiment, point = ExchangeErrors(settings, Network(3), 601, None), Point(11, strategy)
    together = experiment.run(point, 0, 4)
    assert len(set(together["raw_errors"])) == 4
    for trial in (3, 1):
        ExchangeErrors(settings, Network(4), 50, None).run(point, 0, 1)
        alone = experiment.run(point, trial, trial + 1)
        assert alone == {name: counts[trial] for name, counts in together.items()}


@pytest.mark.parametrize("model", ["ideal", "radio"])
@pytest.mark.parametrize("strategy", ["tuned", "xor"])
def test_a_trial_frees_its_precoders_without_the_collector(monkeypatch, model, strategy):
    made, make = [], PrecoderCache.__init__

    def recording(self, *arguments):
        made.append(weakref.ref(self))
        make(self, *arguments)

    settings = Settings(network=Network(3), model=model, strategy=strategy)
    run_trial(settings, 100)  # Compiling leaves cycles of its own.
    monkeypatch.setattr(PrecoderCache, "__init__", recording)
    gc.disable()
    try:
        assert run_trial(settings, 100).result.ok
        assert {each() for each in made} == {None}
    finally:
        gc.enable()


def test_what_trials_share_cannot_be_altered():
    (stage,) = make_plan([Entry("a", 1, "")] * 3, Settings()).stages
    for shared in (stage.subpackets, stage.receivers):
        with pytest.raises(ValueError, match="read-only"):
            shared[0] = 1


def test_each_user_has_its_own_columns(cmir, read):
    cmir(*EXCHANGE, "--snr", 9, "--snr-up", 30, "--gains-db", "0,3,-3", "--max-frames", 1)
    (row,) = read("a.csv")
    channel = Fading(gains_db=(0, 3, -3))
    settings = Settings(network=Network(3), channel=channel, snr_down_db=9, qam=16, rounds=1)
    tally = run_trial(settings, 600, count=True).tally
    expected = {
        "ber": tally.bit_errors / tally.bits,
        "raw_ber": tally.raw_errors / tally.raw_bits,
        "evm": np.sqrt(tally.error_power / tally.symbols),
    }
    for name, values in expected.items():
        assert [row[f"user{user}_{name}"] for user in (1, 2, 3)] == pytest.approx(values)
    assert len(set(expected["evm"])) == 3


def test_radio_frames_that_are_never_found_are_errors(cmir, read):
    cmir(*EXCHANGE, "--snr", "-40,45", "--model", "radio", "--max-frames", 12)
    lost, clean = read("a.csv")
    assert (lost["fer"], lost["ber"], lost["frames"]) == (1, 0.5, clean["frames"])
    assert math.isnan(lost["evm"])
    assert clean["fer"] == 0
    assert "ppm" in cmir(*EXCHANGE, "--snr", 45, "--model", "radio", "--ppm", 1).err


@pytest.mark.parametrize(
    "options", [("-t", 1.5), ("--want", "2,2,1"), ("-L", 3, "--streams", 1), ("--code", "none")]
)
def test_every_kind_of_network_runs_and_resumes(cmir, read, options):
    for frames in (1, 40):
        assert cmir(*EXCHANGE, "--snr", "inf", "--max-frames", frames, *options).status == 0
    (row,) = read("a.csv")
    assert (row["frames"] >= 40, row["bit_errors"], row["delivered"]) == (True, 0, 1)
    assert "other settings" in cmir(*EXCHANGE, "--snr", "inf").err


def test_a_channel_file_is_known_by_its_content(cmir):
    channel = np.random.default_rng(0).normal(size=(2, 3, 2)) @ [1, 1j]
    for name, scale in (("first", 1), ("copy", 1), ("other", 2)):
        np.save(name, scale * channel)
    command = [*EXCHANGE, "--snr", 30, "--max-frames", 1, "--channel-file"]
    assert cmir(*command, "first.npy").status == cmir(*command, "copy.npy").status == 0
    assert "other settings: channel_file" in cmir(*command, "other.npy").err


def test_a_wrong_channel_file_is_refused_in_one_line(cmir):
    np.save("wrong", np.ones((7, 7), complex))
    run = cmir(*EXCHANGE, "--snr", 30, "--channel-file", "wrong.npy", "--workers", 2)
    assert (run.status, len(run.err.splitlines())) == (2, 1)
    assert not Path("a.csv").exists()


def test_compare_reports_the_airtime_of_the_same_draws():
    rows = compare(25, SMALL, strategies=["a", "balanced"], draws=3, file_bytes=9000, sweep=HERE)
    for row in rows:
        settings = replace(SMALL, snr_db=25, strategy=row["strategy"])
        results = [run_trial(replace(settings, seed=seed), 9000).result for seed in range(3)]
        assert row["airtime_s"] == pytest.approx(np.mean([each.airtime_s for each in results]))
    balanced, a = rows
    assert balanced["ratio"] == pytest.approx(balanced["airtime_s"] / a["airtime_s"])
    # Both hops take 2/3 coded; Strategy A takes 1 up and 2/3 down.
    assert (balanced["ndt_ratio"], a["ndt_ratio"]) == (pytest.approx(0.8), 1)


def test_airtime_is_over_the_draws_that_every_reliable_strategy_delivered():
    def progress(scale, failed):
        delivered = np.isin(np.arange(10), failed, invert=True).astype(float)
        times = scale * np.arange(1.0, 11)
        counts = {"delivered": delivered, "airtime_s": times, "rounds": times, "energy_s": times}
        return PointState().plus(counts, 0, keep=True)

    points = {
        Point(20, "a"): progress(1, failed=[9]),
        Point(20, "tuned"): progress(2, failed=[8]),
        Point(20, "paper"): progress(3, failed=[0, 1]),
    }
    study = studies.airtime_study(20, lambda _: SMALL, 100, ["a"], 10)
    paper, tuned, a = study.rows(points).values()
    assert (a["airtime_s"], tuned["airtime_s"], tuned["ratio"]) == (4.5, 9, 2)
    assert [row["delivered"] for row in (paper, tuned, a)] == [0.8, 0.9, 0.9]
    assert math.isnan(paper["airtime_s"])


def test_compare_takes_more_strategies_and_draws_and_plots_them(cmir, read):
    command = ["compare", "-K", 3, "--bytes", 2000, "--snr", "-30,30", "--workers", 1]
    cmir(*command, "--strategy", "b", "--draws", 1, "--out", "a.csv", "--plot", "b.png")
    run = cmir(*command, "--strategy", "A,b", "--draws", 2, "--out", "a.csv", "--plot", "a.svg")
    cmir(*command, "--strategy", "a,b", "--draws", 2, "--out", "fresh.csv")
    assert run.status == 0
    assert Path("a.csv").read_text() == Path("fresh.csv").read_text()
    assert [row["delivered"] for row in read("a.csv")] == [0, 0, 1, 1]
    assert "NDT predicts" in Path("a.svg").read_text()


def test_strategies_share_their_draws_and_one_file(cmir, read):
    command = [*EXCHANGE, "--snr", "8,12", "--max-frames", 12]
    cmir(*command, "--strategy", "b", "--out", "b.csv")
    cmir(*command, "--strategy", "paper")
    alone = {"paper": read("a.csv"), "b": read("b.csv")}
    assert "strategy paper, not b" in cmir(*command, "--strategy", "b").err
    # A file of one strategy takes more, and then keeps them when fewer are asked for.
    for strategies in ("B, paper", "b"):
        run = cmir(*command, "--strategy", strategies, "--plot", "a.svg")
        assert (run.status, "Strategy" in run.out) == (0, True)
        for name, rows in alone.items():
            expected = [row | {"strategy": name} for row in rows]
            assert [row for row in read("a.csv") if row["strategy"] == name] == expected
    assert "<!-- paper -->" in Path("a.svg").read_text()
    options = {"strategies": ["b"], "file_bytes": 600, "max_frames": 12, "sweep": HERE}
    assert ber_exchange([8, 12], SMALL, **options) == expected


def test_an_ensemble_is_known_by_its_content_and_says_when_it_runs_out(caplog):
    def go_on(gains, frames):
        caplog.clear()
        settings = replace(SMALL, channel={"H": gains, "axes": "antennas,users,draws"})
        sweep = Sweep(out="a.csv", workers=1)
        return ber_exchange(9, settings, file_bytes=600, max_frames=frames, sweep=sweep)[0]

    gains = np.random.default_rng(0).normal(size=(2, 3, 2, 2)) @ [1, 1j]
    assert (go_on(gains, 12)["trials"], caplog.text) == (2, "")
    assert go_on(gains.copy(), 24)["trials"] == 4
    assert caplog.text.count("2 draws are used more than once") == 1
    with pytest.raises(CmirError, match="measured differs in its content"):
        go_on(gains[..., ::-1], 24)


def test_counts_may_be_floats_and_levels_any_array():
    typed = {"errors": 1e2, "max_frames": 1e1, "file_bytes": 6e2, "sweep": Sweep(workers=1.0)}
    exact = {"errors": 100, "max_frames": 10, "file_bytes": 600, "sweep": HERE}
    assert ber_exchange(np.array([[9]]), SMALL, **typed) == ber_exchange(9, SMALL, **exact)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_frames": 1.5}, "whole number"),
        ({"snr_db": "0:10:2"}, "takes numbers.*'0:10:2'"),
        ({"settings": Settings(model="live")}, "ideal or radio"),
        ({"sweep": "a.csv"}, "must be a Sweep"),
        ({"settings": {"qam": 4}}, "must be a Settings"),
    ],
)
def test_a_wrong_argument_is_named(options, cause):
    with pytest.raises(CmirError, match=cause):
        ber_exchange(**{"snr_db": 9} | options)
