"""Plans and caches on disk: damage, mix-ups, and those stored by version 1."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from baseband import Settings
from baseband.frames.control import control_frame
from baseband.frames.data import DataShape, downlink_frame
from baseband.frames.header import Kind
from baseband.frames.messages import unpack_csi
from baseband.nodes.user import User
from baseband.plan.bursts import Burst
from baseband.radio.user_radio import UserRadio
from baseband.relays.amplify_forward import extract
from baseband.relays.precoder import Precoder
from baseband.sim.channel.environment import true_channel
from baseband.sim.links import deliver
from baseband.workflow.plan_files import load_cache, load_plan
from phy.ofdm import Modulator, phasors
from phy.receiver.channel_estimation import LINK_BYTES, pack_channel, unpack_channel
from phy.receiver.drift import Drift
from tests.support import random_files, written

STORED = Path(__file__).parent / "plan_v1"


@pytest.fixture
def plan(tmp_path):
    return shutil.copytree(STORED, tmp_path / "plan")


def edit(plan, sign=False, **changes):
    document = json.loads((plan / "plan.json").read_text()) | changes
    if sign:
        del document["id"]
        text = json.dumps(document, sort_keys=True, separators=(",", ":"))
        document["id"] = hashlib.sha256(text.encode()).hexdigest()
    (plan / "plan.json").write_text(json.dumps(document))


def test_a_version_1_plan_and_its_caches_still_deliver():
    plan, settings = load_plan(STORED), Settings()
    caches = [load_cache(plan, STORED, user) for user in range(4)]
    result = deliver(caches, true_channel(plan.network, settings), settings, [None] * 4)
    contents = list(random_files(301, 0, 250).values())
    assert [file.data for file in result.files] == [contents[n] for n in (2, 2, 0, 1)]


def test_version_1_frames_are_sent_as_they_were():
    """Recordings stay readable only while every frame is built the same way."""
    expected = json.loads((STORED / "frames.json").read_text())
    for name, values in fingerprints(load_plan(STORED)).items():
        np.testing.assert_allclose(values, expected[name], rtol=2e-3, atol=2e-3, err_msg=name)


def test_the_id_is_as_documented(plan):
    edit(plan, sign=True, qam=4)
    assert load_plan(plan).mcs.qam == 4


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"qam": 4}, "does not match its id"),
        ({"version": 5}, "Upgrade cmir"),
        ({"version": 3}, "was edited"),
        ({"version": 2}, "was edited"),
        ({"format": None}, "not a cmir plan"),
        ({"users": "four"}, "'users'"),
        ({"users": 10**9}, "limit"),
        ({"cache": "1e999999999"}, "'cache'"),
        ({"want": [1, 2, 9, None]}, "--want"),
        ({"files": [3]}, "'name'"),
        ({"files": []}, "number of files"),
        ({"mixings": [{}, {}]}, "'uplink'"),
        ({"mixings": [{"uplink": [[1]], "downlink": [["x"]]}] * 2}, "damaged"),
        ({"mixings": [{"uplink": [[0] * 3] * 2, "downlink": [[0] * 3] * 2}] * 2}, "invert"),
        ({"sample_rate_hz": 10**400}, "damaged"),
        ({"extra": json.loads("[" * 99 + "]" * 99)}, "nested"),
    ],
)
def test_a_damaged_plan_is_named(cmir, plan, tmp_path, changes, cause):
    edit(plan, **changes)
    done = cmir("beacon", plan, "--out", tmp_path / "b")
    assert (done.status, len(done.err.splitlines())) == (2, 1)
    assert cause in done.err


@pytest.mark.parametrize("name", ["../outside", "/etc/outside", "a/b", "..", "", "a\0b"])
def test_a_name_cannot_lead_outside_the_output(cmir, plan, tmp_path, name):
    files = json.loads((plan / "plan.json").read_text())["files"]
    edit(plan, sign=True, files=[file | {"name": name} for file in files])
    done = cmir("receive", plan, "capture", "--user", 1, "--out", tmp_path / "got")
    assert (done.status, "not a plain name" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda own, other: other, "cache of user 2, not of user 1"),
        (lambda own, other: own[:-40], "damaged"),
        (lambda own, other: own[:60] + bytes([own[60] ^ 1]) + own[61:], "damaged"),
        (lambda own, other: b"", "damaged"),
        (lambda own, other: own[:9] + b"\2" + own[10:], "Upgrade cmir"),
    ],
)
def test_a_wrong_cache_is_named(cmir, plan, tmp_path, change, cause):
    own, other = (plan / f"user{user}.cache" for user in (1, 2))
    own.write_bytes(change(own.read_bytes(), other.read_bytes()))
    done = cmir("uplink", plan, "capture", "--user", 1, "--out", tmp_path / "u")
    assert (done.status, cause in done.err) == (2, True)


def test_a_missing_or_foreign_cache_and_a_wrong_user(cmir, plan, tmp_path):
    def problem(user):
        return cmir("receive", plan, "capture", "--user", user, "--out", tmp_path).err

    cmir("plan", *written(tmp_path, random_files(5, 5)), "--out", tmp_path / "other")
    shutil.copy(tmp_path / "other" / "user1.cache", plan)
    (plan / "user2.cache").unlink()
    assert "another plan" in problem(1)
    assert "needs its own cache" in problem(2)
    assert "from 1 to 4" in problem(5)


def fingerprints(plan):
    """Random projections of what the nodes must agree on, bit for bit or beam for beam."""
    rng = np.random.RandomState(0)  # This generator's stream is frozen for good.
    channel = phasors(np.zeros(3), np.array([5.0, 9.5, 14])).T @ rng.normal(size=(3, 8)) * 30
    packed = pack_channel(channel)
    uplink = unpack_csi(packed, 4)[..., :3]
    burst, stage = Burst(plan, plan.stages[0], range(2), plan.mcs, forwarded=True), plan.stages[0]
    users = [User(load_cache(plan, STORED, user)) for user in range(2)]
    codewords = extract(stage.design, uplink)
    beams = Precoder(codewords, codewords.beams / 30)
    shape = DataShape(plan, Kind.DOWNLINK, burst, 2)
    data = np.ones((128, shape.grid[0], 2, shape.grid[1]))
    drift = Drift(np.array([0.0, 1.0]), rng.normal(size=(3, 2)), rng.normal(size=3))
    grids = {
        "beacon": Modulator()(control_frame(plan, Kind.BEACON, b"")[1]),
        "report": control_frame(plan, Kind.CSI_FEEDBACK, b"a message", section=2)[1],
        "bulletin": control_frame(plan, Kind.CSI_BROADCAST, b"a message")[1],
        "channel": unpack_channel(b"?\x80\0\0" + rng.bytes(LINK_BYTES - 4)) / 100,
        "uplink 1": UserRadio(users[0]).uplink((1, 0), burst)[1],
        "uplink 2": UserRadio(users[1]).uplink((1, 0), burst)[1],
        "receive beams": codewords.beams,
        "downlink": downlink_frame(shape, shape.header((1, 0)), data, beams, drift),
    }
    return {
        name: (rng.normal(size=(3, x.size)) @ x.ravel() / np.sqrt(x.size)).view(float).tolist()
        for name, x in grids.items()
    }
