"""The role commands under `xor`, where the relay decodes and knows what it lacks."""

import json
import tempfile

import numpy as np
import pytest

from baseband.frames.scan import scan
from baseband.store import storage
from phy.channel.air import ArraySource
from tests.support import random_files


@pytest.fixture(scope="module")
def flown(tmp_path_factory, flyer):
    files = random_files(30_000, 29_000, 1, 30_000)
    options = ("--strategy", "xor", "-t", 2, "-L", 2, "--qam", 16, "--parity", 0.3)
    return flyer(tmp_path_factory.mktemp("xor"), files, *options)


def relayed(cmir, flown, tmp_path, change):
    samples = change(np.stack([flown.samples(f"up-rx-{antenna}") for antenna in range(2)]))
    for antenna, row in enumerate(samples):
        row.astype(np.complex64).tofile(tmp_path / f"rx-{antenna}.cf32")
    return cmir("relay", flown.plan, tmp_path / "rx", "--out", tmp_path / "down", "--json")


def received(cmir, flown, tmp_path):
    cmir("air", flown.plan, "downlink", tmp_path / "down", "--seed", 1, "--out", tmp_path / "d")
    for user in range(1, len(flown.files) + 1):
        cmir(
            "receive",
            flown.plan,
            tmp_path / f"d-user{user}",
            "--user",
            user,
            "--out",
            tmp_path / "got",
        )
    return {path.name: path.read_bytes() for path in tmp_path.glob("got/*")}


def test_the_plan_has_version_2(flown):
    document = json.loads((flown.plan / "plan.json").read_text())
    assert (document["version"], list(document["fewer_streams"])) == (2, ["1"])


def test_the_relay_mends_a_lost_frame_from_the_uplinks_parity(cmir, flown, tmp_path):
    def drop(samples):
        starts = [int(frame.acquisition.timing.start) for frame in scan(ArraySource(samples))]
        return np.delete(samples, slice(starts[2], starts[3]), axis=1)

    done = relayed(cmir, flown, tmp_path, drop)
    assert (done.status, done.json["lost_frames"]) == (0, [{"frame": 2, "cause": "not found"}])
    assert received(cmir, flown, tmp_path) == flown.files


def test_sums_that_do_not_decode_are_named_and_no_file_is_written(cmir, flown, tmp_path):
    uplinks = [flown.folder / f"up{user}" for user in range(1, 5)]
    cmir("air", flown.plan, "uplink", *uplinks, "--seed", 1, "--snr", 7, "--out", tmp_path / "rx")
    done = cmir("relay", flown.plan, tmp_path / "rx", "--out", tmp_path / "down", "--json")
    assert (done.status, done.json["ok"]) == (1, False)
    assert "failed CRC" in [frame["cause"] for frame in done.json["lost_frames"]]
    assert "did not decode" in done.err
    assert received(cmir, flown, tmp_path) == {}


def test_a_plan_carries_its_placement_delivery_array(cmir, flyer, tmp_path):
    (array := tmp_path / "array.csv").write_text("*,a,b\na,*,c\nd,c,*\n")
    options = ("--strategy", "xor", "--pda", array, "--parity", 0.5)
    flown = flyer(tmp_path / "flown", random_files(700, 0, 900), *options)
    array.unlink()
    assert relayed(cmir, flown, tmp_path, lambda samples: samples).status == 0
    assert received(cmir, flown, tmp_path) == flown.files


def test_the_relay_keeps_its_sums_on_the_disk_of_its_output(cmir, flown, tmp_path, monkeypatch):
    folders, make = set(), tempfile.TemporaryFile
    monkeypatch.setattr(storage, "CHUNK_BYTES", 2000)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: folders.add(dir) or make(dir=dir))
    assert relayed(cmir, flown, tmp_path, lambda samples: samples).status == 0
    assert folders == {tmp_path}
