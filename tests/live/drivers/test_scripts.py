"""The replay and capture scripts, through SoapySDR's own Python module and the test driver."""

import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from baseband.live.drivers.device import DeviceStream
from baseband.live.drivers.tuning import Tuning
from phy.numerology import FFT_SIZE, MAX_OFFSET_BINS
from tests.gnuradio_channel import PYTHON
from tests.live.drivers.test_device import heard_until
from tests.live.radios import PROFILES, in_real_time
from tests.support import ROOT
from waveforms.scripts import choices

pytestmark = pytest.mark.skipif(
    not Path("/usr/lib/python3/dist-packages/SoapySDR.py").exists(), reason="needs python3-soapysdr"
)


@pytest.fixture
def script(radio, tmp_path):
    """Runs one on two files, at 600 kS/s and 433 MHz."""

    def run(name, profile, *options):
        device = radio(0, profile=profile, antennas=2, noise=0.1, num_recv_frames=256)
        command = [PYTHON, "-E", ROOT / "examples" / f"{name}_soapy.py", "--args", device]
        command += ["--rate", "600k", "--freq", "433e6", *options, "a", "b"]
        return subprocess.run(list(map(str, command)), cwd=tmp_path, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    ("profile", "options", "said"),
    [
        ("b200", ["--clock-source", "external", "--channels", "1,0"], "RX2, 433 MHz, 0.6 MS/s"),
        ("lime", ["--rx-port", "lnah,LNAW"], "LNAW, 433 MHz, 0.6 MS/s, gain 32 dB, bandwidth 1.4"),
        ("bladerf", ["--bandwidth", "2M", "--stream-args", "buffers=256"], "bandwidth 2 MHz"),
    ],
)
@in_real_time
def test_two_channels_are_captured(script, tmp_path, profile, options, said):
    ran = script("capture", profile, "--samples", 9000, "--gain", PROFILES[profile][3], *options)
    assert ran.returncode == 0, ran.stderr
    assert said in ran.stderr
    assert "dropped" not in ran.stderr
    captured = np.array([np.fromfile(tmp_path / name, np.complex64) for name in "ab"])
    assert captured.shape == (2, 9000)
    assert captured.std(axis=1) == pytest.approx(0.1, rel=0.1)


@in_real_time
def test_each_file_is_replayed_on_its_chosen_channel(script, radio, tmp_path):
    """Antenna l of the test driver's base station reaches user 1 turned by 2.1 l + 1 radians."""
    for name, value in (("a", 16384), ("b", 0)):
        np.pad(np.tile([value, 0], 500), 200).astype("<i2").tofile(tmp_path / name)
    with closing(DeviceStream(Tuning(radio(1), 600e3, 433e6), 1, 20, 60_000)) as user:
        ran = script("replay", "lime", "--gain", 40, "--channels", "1,0", "--tx-port", "BAND2")
        heard = heard_until(user, user.earliest)
    assert "TX channel 1: port BAND2" in ran.stderr
    assert heard.sum() == pytest.approx(500 * 0.25 * np.exp(3.1j), rel=1e-3)


@pytest.mark.parametrize(
    ("profile", "options", "words"),
    [
        ("lime", ["--rx-port", "RX2"], "--rx-port RX2: the radio offers LNAL, LNAH, LNAW, NONE."),
        ("lime", ["--bandwidth", "1M"], "offers 1.4 to 130 MHz."),
        ("b200", ["--clock-source", "gps"], "offers internal, external, gpsdo."),
        ("b200", ["--channels", "0,2"], "offers 0, 1."),
        ("b200", ["--freq", "7G"], "too far from --freq for a receiver. It offers 42 to 6008 MHz."),
        ("bladerf", ["--rate", "250k"], "offers 0.520834 to 61.44 MHz."),
        ("bladerf", ["--stream-args", "meta=yes"], "offers auto, meta, normal."),
    ],
)
def test_a_wrong_value_lists_the_offer_and_spares_an_old_capture(
    script, tmp_path, profile, options, words
):
    (tmp_path / "a").write_text("kept")
    ran = script("capture", profile, "--samples", 100, *options)
    assert (ran.returncode, (tmp_path / "a").read_text()) == (2, "kept")
    assert words in ran.stderr


def test_the_scripts_know_how_far_a_receiver_reaches():
    assert choices._CARRIER_REACH == MAX_OFFSET_BINS / FFT_SIZE
