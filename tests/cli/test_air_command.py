"""The channel's options, from the command line to the captures."""

import inspect
import json

import numpy as np
import pytest

from baseband.cli import channel_options
from baseband.cli.main import main
from phy.channel.settings import Fading, Impairments
from phy.errors import CmirError
from tests.support import random_files, written

CLEAN = "--snr inf --ppm 0 --drift-hz 0 --timing 0 --adc-bits 0 --dc-db -inf --channel rayleigh"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("air")
    files = written(folder / "library", random_files(50, 50, 50))
    assert main(["plan", *map(str, files), "--out", str(folder / "plan")]) == 0
    assert main(["beacon", str(folder / "plan"), "--out", str(folder / "beacon")]) == 0
    return folder


@pytest.fixture
def air(cmir, folder, tmp_path):
    def run(options):
        names = (folder / "plan", "beacon", folder / "beacon", "--out", tmp_path / "rx")
        result = cmir("air", *names, *CLEAN.split(), *options.split())
        assert result.status == 0, result.err
        return result, np.fromfile(tmp_path / "rx-user1.sigmf-data", np.complex64)

    return run


def defaults(group):
    parameters = inspect.signature(group).parameters.values()
    return {each.name: each.default for each in parameters if each.default is not None}


def test_the_options_have_the_defaults_and_units_of_the_settings():
    assert channel_options.fading(defaults(channel_options.channel)) == Fading()
    assert channel_options.impairments(defaults(channel_options.radios)) == Impairments()
    typed = {"tune_offset": "-2.5MHz", "neighbour_gap": "0", "interference_width": "20k"}
    typed |= {"burst_length": "1ms", "burst_every": "0.5s", "gain_step_every": "250 us"}
    assert channel_options.impairments(typed) == Impairments(
        tune_offset_hz=-2.5e6,
        neighbour_gap_hz=0,
        interference_width_hz=20e3,
        burst_length_s=1e-3,
        burst_every_s=0.5,
        gain_step_every_s=250e-6,
    )
    with pytest.raises(CmirError, match="--burst-length: '150' is not a time with its unit"):
        channel_options.impairments({"burst_length": "150"})


def test_a_receiver_tuned_aside_saves_what_it_would_record(air, tmp_path):
    _, samples = air("--tune-offset -3M")
    meta = json.loads((tmp_path / "rx-user1.sigmf-meta").read_text())
    assert meta["global"]["core:sample_rate"] == 20e6
    assert meta["captures"][0]["core:frequency"] == 2.447e9
    powers, hertz = abs(np.fft.fft(samples)) ** 2, np.fft.fftfreq(len(samples), 1 / 20e6)
    assert powers[abs(hertz - 3e6) < 2.6e6].sum() > 0.99 * powers.sum()


def test_start_places_a_transmission_in_the_fading(air):
    (first, early), (_, soon), (last, late) = (
        air(f"--doppler-hz 10 --json --start {start}") for start in ("0", "100us", "40ms")
    )
    assert np.linalg.norm(soon - early) < 0.02 * np.linalg.norm(early)
    assert np.linalg.norm(late - early) > 0.3 * np.linalg.norm(early)
    assert last.json["end_s"] == pytest.approx(first.json["end_s"] + 0.04)


def test_a_later_transmission_with_no_start_is_warned_of(cmir, folder, tmp_path):
    names = (folder / "plan", "downlink", folder / "beacon", "--out", tmp_path / "rx")
    assert "Give --start" in cmir("air", *names, "--doppler-hz", 10).err
    assert "Give --start" not in cmir("air", *names).err
