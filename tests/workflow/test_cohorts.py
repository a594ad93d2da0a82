"""The role commands under a plan with cohorts."""

import json

import numpy as np
import pytest

from baseband.plan.library import originals
from baseband.store.cache import cache_content
from baseband.workflow.plan_files import load_plan
from tests.support import random_files, written

FILES = random_files(900, 40, 1200, 700, 0, 333, 2000)
OPTIONS = ("-t", 3.5, "-L", 2, "--cohort", 3, "--qam", 4)
"""Cohorts of 3, 2 and 2 users, with t = 3/2, 1 and 1."""


@pytest.fixture(scope="module")
def flown(tmp_path_factory, flyer):
    return flyer(tmp_path_factory.mktemp("cohorts"), FILES, *OPTIONS)


def receive(cmir, flown, user, capture, out):
    return cmir("receive", flown.plan, capture, "--user", user, "--out", out, "--json")


def test_every_user_gets_its_file(cmir, flown, tmp_path):
    for user, name in enumerate(FILES, 1):
        run = receive(cmir, flown, user, flown.folder / f"down-rx-user{user}", tmp_path)
        assert (run.json["user"], run.json["lost_frames"]) == (user, [])
        assert (tmp_path / name).read_bytes() == FILES[name]


def test_users_send_in_their_cohorts_turn_and_are_silent_otherwise(cmir, flown):
    sent = [flown.samples(f"up{user}-0") for user in range(1, 8)]
    spans = np.array([np.flatnonzero(samples)[[0, -1]] for samples in sent])
    slack = 50e-6 * len(sent[0])  # Each file is on its own crystal, and two differ by 50 ppm.
    for earlier, later in ((slice(0, 3), slice(3, 5)), (slice(3, 5), slice(5, 7))):
        assert np.ptp(spans[later, 0]) <= slack
        assert spans[later, 0].min() - spans[earlier, 1].max() == pytest.approx(1, abs=slack)
    told = cmir(
        "plan", flown.folder / "library", *OPTIONS, "--format", "cf32", "--dry-run", "--json"
    )
    assert [8 * len(samples) for samples in sent] == pytest.approx(
        [told.json["iq_bytes"]["uplink"]] * 7, abs=8 * slack
    )
    assert 8 * len(flown.samples("down-0")) * 2 == told.json["iq_bytes"]["downlink"]


def test_the_plan_is_stored_once_and_each_cohort_holds_the_whole_library(flown):
    document, plan = json.loads((flown.plan / "plan.json").read_text()), load_plan(flown.plan)
    assert (document["version"], document["cohort"], len(document["mixings"])) == (2, 3, 3)
    assert len({plan.tag, *(cohort.tag for cohort in plan.cohorts)}) == 4
    stored = [(flown.plan / f"user{user}.cache").read_bytes()[44:-32] for user in range(1, 8)]
    # With t = 1 of 2 users, one holds the first half of every file and the other the rest.
    halves = [(data[: -(-len(data) // 2)], data[-(-len(data) // 2) :]) for data in FILES.values()]
    assert stored[3] == stored[5] == b"".join(first for first, _ in halves)
    assert stored[4] == stored[6] == b"".join(b.ljust(len(a), b"\0") for a, b in halves)
    assert stored[0] == b"".join(cache_content(plan.cohorts[0], 0, originals(FILES)))


def relayed(cmir, flown, tmp_path, change):
    for antenna in range(2):
        change(flown.samples(f"up-rx-{antenna}")).tofile(tmp_path / f"up-{antenna}.cf32")
    run = cmir("relay", flown.plan, tmp_path / "up", "--out", tmp_path / "down", "--json")
    cmir("air", flown.plan, "downlink", tmp_path / "down", "--seed", 1, "--out", tmp_path / "rx")
    return run


def test_a_capture_of_a_repeating_uplink_is_served_in_order(cmir, flown, tmp_path):
    def from_the_middle(samples):
        return np.r_[samples[len(samples) * 2 // 3 :], samples]

    assert relayed(cmir, flown, tmp_path, from_the_middle).json["lost_frames"] == []
    frames = cmir("inspect", tmp_path / "rx-user7", "--json").json["frames"]
    tags = [frame["plan"] for frame in frames]
    assert list(dict.fromkeys(tags)) == [c.tag.hex() for c in load_plan(flown.plan).cohorts]
    assert receive(cmir, flown, 7, tmp_path / "rx-user7", tmp_path).status == 0


def test_a_missing_cohort_is_named_and_the_others_are_served(cmir, flown, tmp_path):
    start, stop = np.flatnonzero(flown.samples("up4-0"))[[0, -1]]

    def without_the_second(samples):
        samples[start + 2000 : stop + 2000] = 0
        return samples

    run = relayed(cmir, flown, tmp_path, without_the_second)
    assert run.status == 1
    assert "cohort 2 (users 4 to 5) is not served" in run.err
    assert {frame["cohort"] for frame in run.json["lost_frames"]} == {2}
    assert receive(cmir, flown, 6, tmp_path / "rx-user6", tmp_path).status == 0
    lost = receive(cmir, flown, 4, tmp_path / "rx-user4", tmp_path)
    assert lost.status == 1
    assert "other cohorts, but not of cohort 2" in lost.err


@pytest.mark.parametrize("strategy", ["tuned", "xor"])
def test_in_turn(cmir, tmp_path, monkeypatch, strategy):
    monkeypatch.chdir(tmp_path)
    files, users = random_files(50, 60, 70, 80), range(1, 5)
    options = ("-t", 2, "-L", 1, "--cohort", 2, "--qam", 4, "--strategy", strategy, "--in-turn")
    cmir("plan", *written(tmp_path, files), *options)
    for user in users:
        cmir("uplink", "plan", "--user", user, "--out", f"up{user}")
    cmir("air", "plan", "uplink", *(f"up{user}" for user in users), "--out", "rx")
    three = cmir("relay", "plan", "rx-turn1", "rx-turn2", "rx-turn3", "--out", "down")
    assert (three.status, "user 4 is missing" in three.err) == (1, True)
    run = cmir("relay", "plan", *(f"rx-turn{k}" for k in (3, 1, 4, 2)), "--out", "down", "--json")
    assert [turn["user"] for turn in run.json["turns"]] == [*users]
    cmir("air", "plan", "downlink", "down", "--out", "rx")
    assert cmir("receive", "plan", "rx-user3", "--user", 3, "--out", "got").status == 0
    assert (tmp_path / "got" / "file3.dat").read_bytes() == files["file3.dat"]
