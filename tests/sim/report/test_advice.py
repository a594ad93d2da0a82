"""What a failed or a slow exchange tells the person who ran it."""

import re
from fractions import Fraction

import numpy as np
import pytest

from baseband import Fading, Settings, run_exchange
from baseband.plan.library import originals
from baseband.sim.report.advice import faster_options
from phy import draw_response
from tests.support import random_files, written


def without(user, size, **options):
    gains_db = tuple(-100 * (k == user) for k in range(1, size[0] + 1))
    settings = Settings(network=size, channel=Fading(gains_db=gains_db), **options)
    return run_exchange(random_files(*[2000] * size[0]), settings)


@pytest.mark.parametrize("model", ["ideal", "radio"])
@pytest.mark.parametrize(("strategy", "cache"), [("tuned", 2), ("a", 2), ("xor", 1)])
def test_the_message_says_whose_silence_lost_the_files(model, strategy, cache):
    result = without(2, (4, cache, 2), model=model, strategy=strategy)
    others = [str(file.user) for file in result.files if not file.ok and file.user != 2]
    assert result.silent_users == (2,)
    lost = re.search(
        r"cannot hear user 2, whose silence lost the files? of users? ([^;.]*)", result.problem
    )
    assert lost[1].split(", ") == others
    assert ("--strategy xor" in result.problem) == (cache == 2)


@pytest.mark.parametrize("model", ["ideal", "radio"])
def test_xor_names_the_user_that_it_did_without(model):
    result = without(3, (4, 2, 2), model=model, strategy="xor")
    assert [file.ok for file in result.files] == [True, True, False, True]
    assert result.silent_users == (3,)
    assert "cannot hear user 3, and did without" in result.problem


@pytest.mark.parametrize("model", ["ideal", "radio"])
def test_a_dead_user_does_not_beat_the_theorem(model):
    assert without(1, (5, 1, 1), model=model).ndt == dict.fromkeys(
        ("uplink", "downlink"), Fraction(2)
    )


def test_only_what_could_help_is_advised():
    files, twins = random_files(500, 500, 500), np.array([[1, 1, 0.3], [0.5, 0.5, 1]])
    single = run_exchange(files, Settings(network=(3, 1, 1), snr_db=-30)).problem
    clean = run_exchange(files, Settings(channel=twins, snr_db=np.inf, qam=16, rounds=1)).problem
    assert ("--streams" in single, "higher --snr" in single) == (False, True)
    assert ("--streams" in clean, "higher --snr" in clean) == (True, False)


def test_a_much_faster_strategy_is_named_with_a_true_forecast(cmir, tmp_path):
    paths = written(tmp_path, random_files(*[30_000] * 5))

    def run(*options):
        return cmir("exchange", *paths, "--out", tmp_path / "out", *options)

    share = re.search(r"--strategy xor would take about (\d+)%", run("--snr", 20).out)
    tuned, xor = (run("--snr", 20, "--strategy", s, "--json").json for s in ("tuned", "xor"))
    assert int(share[1]) / 100 == pytest.approx(xor["airtime_s"] / tuned["airtime_s"], rel=0.2)
    assert "would take" not in run("--snr", 20, "--strategy", "xor").out
    tiny = written(tmp_path / "tiny", random_files(4, 4, 6))
    assert "would take" not in cmir("exchange", *tiny, "--out", tmp_path / "out").out
    assert "would take" not in run("--snr", 50, "-t", 1, "-L", 1).out


def test_advice_is_the_same_where_the_snr_makes_up_for_path_loss():
    files = random_files(*[10_000] * 3)
    entries = [file.entry() for file in originals(files)]
    response = draw_response("tdl-a", 2, 3, np.random.default_rng(3))

    def advice(loss_db):
        channel = {"csi": response * 10 ** (-loss_db / 20)}
        settings = Settings(channel=channel, snr_db=15 + loss_db)
        return faster_options(entries, settings, run_exchange(files, settings).airtime_s)

    assert advice(0) == advice(120) != []


def test_a_tiny_share_of_the_airtime_is_not_called_nothing(cmir, tmp_path):
    paths = written(tmp_path, random_files(*[3000] * 5))
    run = cmir("exchange", *paths, "--strategy", "paper", "--out", tmp_path / "out")
    assert re.search(r"xor would take about 1/\d\d+ of", run.out)
