"""A sweep of an earlier release goes on, unless a fix has changed what it measures."""

import json
from pathlib import Path

import numpy as np
import pytest

from baseband import plot_results

SYSTEM = ["-K", 3, "--bytes", 300, "--workers", 1, "--out", "a.csv"]
RNG = np.random.default_rng(0)
FLAT = RNG.normal(size=(2, 3, 2)) @ [1, 1j]
PARTS = RNG.normal(size=(2, 1, 2, 3, 1, 1, 1)) * np.ones(128)
CHANNELS = {"dc": [FLAT[None, :, :, None, None, None] * np.ones(128)], "parts": PARTS}
CHANNELS |= {"plain": FLAT, "far": 1e-5 * FLAT, "near": 1e3 * FLAT}


def backdate(version, without, change=lambda point: None):
    state = json.loads(Path("a.csv.json").read_text()) | {"version": version}
    state["revisions"].pop(without, None)
    for point in state["points"]:
        change(point)
    Path("a.csv.json").write_text(json.dumps(state))


@pytest.mark.parametrize(
    ("channel", "options", "revision", "reason"),
    [
        ("dc", "--snr 30", "sionna-dc-bin", "since 0.2.0, Sionna's OFDM bins"),
        ("parts", "--snr 30", "channel-from-parts", "a (real, imaginary) pair"),
        ("plain", "--snr 30", "channel-from-parts", None),
        ("far", "--snr 100,130", "snr-cap-after-gain", "caps the SNR after"),
        ("far", "--snr 100 --snr-up 130", "snr-cap-after-gain", "caps the SNR after"),
        ("near", "--snr 70", "snr-cap-after-gain", "caps the SNR after"),
        ("plain", "--snr 120 --gains-db 0,-90,0", "snr-cap-after-gain", "caps the SNR after"),
        ("far", "--snr 110", "snr-cap-after-gain", None),
        ("plain", "--snr inf --gains-db 0,-10,0", "snr-cap-after-gain", None),
        ("plain", "--snr 30 --strategy xor", "xor-scheduling", None),
    ],
)
def test_only_the_counts_that_a_fix_changed_are_not_added_to(
    cmir, channel, options, revision, reason
):
    np.save("h", CHANNELS[channel])
    command = ["ber", "exchange", *SYSTEM, *options.split(), "--channel-file", "h.npy"]
    assert cmir(*command, "--max-frames", 1).err.count("as Sionna's OFDM channel") <= 1
    assert cmir(*command, "--max-frames", 1).status == 0
    backdate("0.1.0", revision)
    before, run = Path("a.csv").read_text(), cmir(*command, "--max-frames", 7)
    assert (run.status, Path("a.csv").read_text() == before) == (
        (2, True) if reason else (0, False)
    )
    if reason:
        assert "by cmir 0.1.0, and this one measures another quantity: " in run.err
        assert reason in run.err
        assert plot_results("a.csv", metric="fer").axes[0].lines


@pytest.mark.parametrize(
    ("strategy", "column", "factor", "status"),
    [
        ("xor", "airtime_s", 1.01, 0),
        ("xor", "airtime_s", 1.03, 2),
        ("xor", "delivered", 0, 2),
        ("a", "airtime_s", 1.03, 0),
    ],
)
def test_xors_airtime_goes_on_where_its_stored_draws_repeat(cmir, strategy, column, factor, status):
    def change(point):
        point["draws"][column] = [factor * value for value in point["draws"][column]]

    command = ["compare", *SYSTEM, "--snr", 20, "--strategy", strategy, "--draws"]
    cmir(*command, 1)
    backdate("0.2.0", "xor-scheduling", change)
    run = cmir(*command, 2)
    assert (run.status, "leaves weak senders out" in run.err) == (status, bool(status))
    assert ("run again" in run.err) == (strategy == "xor")
    if not status:
        assert "run again" not in cmir(*command, 2).err


@pytest.mark.parametrize(
    ("version", "option", "status"),
    [
        ("0.1.0", "--phase-noise-hz=9", 2),
        ("0.2.0", "--phase-noise-hz=9", 0),
        ("0.1.0", "--delay-spread=1us", 2),
        ("0.1.0", "--ppm=9", 0),
    ],
)
def test_the_first_releases_receiver_was_another_under_distortion(cmir, version, option, status):
    command = ["ber", "exchange", *SYSTEM, "--snr", 30, "--model", "radio", "--max-frames", 1]
    cmir(*command, option)
    backdate(version, "receiver-under-distortion")
    run = cmir(*command, option)
    assert (run.status, "radio model's receiver" in run.err) == (status, bool(status))
