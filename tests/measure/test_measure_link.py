import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from baseband.measure import studies
from baseband.measure.api import ber_link
from baseband.measure.stopping import Goal
from baseband.measure.sweep import Sweep

HERE = Sweep(workers=1)


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
@pytest.mark.parametrize("qam", [2, 4, 16, 64, 256])
@pytest.mark.parametrize("block", [1, 1001])
def test_uncoded_rates_agree_with_the_closed_forms(qam, channel, block):
    rows = ber_link(
        [0, 6], code="none", qam=qam, channel=channel, block=block, errors=1000, max_frames=10**6,
        sweep=HERE,
    )  # fmt: skip
    for row in rows:
        # Twice the interval, since there are forty points. That is 13% at the very most.
        assert (
            abs(row["ber"] - row["ber_theory"]) < row["ber_high"] - row["ber_low"] < row["ber"] / 7
        )


def test_intervals_cover_the_closed_form_over_many_seeds():
    rows = [
        ber_link(20, code="none", channel="rayleigh", errors=5, seed=seed, sweep=HERE)[0]
        for seed in range(100)
    ]
    assert sum(row["ber_low"] <= row["ber_theory"] <= row["ber_high"] for row in rows) >= 95
    assert len({row["ber"] for row in rows}) > 10


def test_ldpc_is_within_a_quarter_decibel_of_the_published_curve():
    # AFF3CT's sum-product reference (github.com/aff3ct/error_rate_references) for k=512, n=1024
    # loses 6.23e-2 of its frames at 1.5 dB and 1.69e-2 at 1.75 dB.
    before, after = ber_link([1.25, 2], block=512, qam=2, errors=30, max_frames=4000, sweep=HERE)
    assert before["fer_low"] > 6.23e-2
    assert after["fer_high"] < 1.69e-2


def test_a_point_without_errors_has_an_upper_bound():
    for row in ber_link([40, math.inf], max_frames=1000, sweep=HERE):
        assert (row["frames"], row["ber"], row["ber_low"], row["fer"]) == (1000, 0, 0, 0)
        assert row["fer_high"] == pytest.approx(1 - 0.025 ** (1 / 1000))
        assert 0 < row["ber_high"] < row["fer_high"]


def test_tails_count_towards_the_energy_of_a_bit():
    (row,) = ber_link(3, code="conv", qam=4, block=10, max_frames=1, sweep=HERE)
    assert row["snr_db"] == pytest.approx(3 + 10 * math.log10(10 / 16))
    assert row["bits"] == 10


def test_commpy_makes_the_same_errors():
    options = {"code": "conv", "block": 40, "max_frames": 8, "sweep": HERE}
    fast, slow = (ber_link(1, engine=engine, **options) for engine in ("fast", "commpy"))
    assert fast == slow
    assert fast[0]["bit_errors"]


def test_fewer_iterations_lose_more_frames():
    few, many = (ber_link(4, iterations=n, max_frames=200, sweep=HERE)[0] for n in (2, 20))
    assert few["fer_low"] > many["fer_high"]


@pytest.mark.parametrize(("code", "block"), [("ldpc", 40), ("ldpc", 3000), ("conv", 100)])
def test_a_trial_does_not_depend_on_its_task(code, block):
    study = studies.link_study(4.5, {"code": code, "block": block, "channel": "rayleigh"}, Goal())
    link, point, page = study.experiments[()], study.points[0], study.experiments[()].grain
    cuts = [0, 1, 4, page - 1, page + 3, 2 * page + 1]
    pieces = [link.run(point, *ends)["bit_errors"] for ends in zip(cuts, cuts[1:], strict=False)]  # noqa: RUF007
    whole = link.run(point, 0, cuts[-1])["bit_errors"]
    assert np.array_equal(np.concatenate(pieces), whole)
    assert not np.array_equal(whole[:page], whole[page : 2 * page])


BAD = {
    "ber link --ebn0 5:1:1": "start <= stop",
    "ber link --ebn0=": "empty",
    "ber link --ebn0 1e9": "-100 to 300",
    "ber link --ebn0 1 --block 9000": "12 to 8448",
    "ber link --ebn0 1 --code conv --rate 7/8": "no rate 7/8",
    "ber link --ebn0 1 --code none --iterations 5": "--code ldpc",
    "ber link --ebn0 1 --qam 8": "no 8-QAM",
    "ber link --ebn0 1 --channel tdl-a": "awgn, rayleigh",
    "ber link --ebn0 1 --errors 0": "--errors",
    "ber link --ebn0 1 --max-frames inf": "--max-frames",
    "ber link --ebn0 1 --max-seconds nan": "--max-seconds",
    "ber link --ebn0 1 --workers 0": "--workers",
    "ber link --ebn0 1 --plot x.gif": ".svg",
    "ber exchange --snr 1 --bytes 0": "--bytes",
    "ber exchange --snr 1 -K 3 -t 3": "nothing is sent",
    "ber exchange --snr 1 --snr-up 3 --snr-down 3": "nothing to sweep",
    "ber exchange --snr 1 --channel-file none.npy": "none.npy",
    "ber exchange --snr 1 --gains-db 0,1": "--gains-db",
    "ber exchange --snr 1 -K 3 --want 1,2": "--want",
    "compare --snr 1 --strategy a,c": "--strategy",
    "compare --snr 1 --draws 0": "--draws",
}


@pytest.mark.parametrize(("command", "hint"), BAD.items())
def test_bad_settings_get_a_short_message_and_leave_nothing(cmir, command, hint):
    run = cmir(*command.split(), "--out", "x.csv")
    assert (run.status, run.out, len(run.err.splitlines())) == (2, "", 1)
    assert hint in run.err
    assert not list(Path().iterdir())


def test_usage_errors_import_nothing_heavy():
    commands = [*BAD, "plot x.csv --out x.png"]
    script = (
        "import sys; from baseband.cli.main import main\n"
        f"assert all(main(command.split()) == 2 for command in {commands})\n"
        "print(*{'numba', 'galois', 'commpy', 'matplotlib', 'scipy', 'dask'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert run.stdout.strip() == b""
