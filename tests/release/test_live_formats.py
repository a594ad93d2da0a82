"""The polls and poll responses of release 0.2.0 are still sent, and its kept blocks restore."""

import math
import shutil

import numpy as np
import pytest

from baseband.frames.header import Kind
from baseband.live.journal import Journal
from baseband.nodes.user import User
from baseband.radio.allocation import Trigger
from baseband.radio.polling import Poll, PollResponse, Purpose
from baseband.workflow.plan_files import load_cache, load_plan
from phy.numerology import SUBCARRIERS
from tests.release.observe import FILES, RELEASES, fingerprint

RELEASE = RELEASES["0.2.0"]
TRIGGER = Trigger(Kind.UPLINK, 2, 0, 90, range(3, 5))
SENT = {
    "poll": Poll(Purpose.TRIGGER, 7, 2, 5000, 2000, (0.0, 12.5, math.nan), TRIGGER),
    "poll response": PollResponse(1, 7, 4096, True, False, True),
}


@pytest.mark.parametrize(("name", "stored"), RELEASE.stored("live-frames").items())
def test_a_live_frame_is_the_releases(name, stored):
    _, grid = SENT[name].frame(load_plan(RELEASE.folder / "xor"))
    assert fingerprint(grid.ravel()) == pytest.approx(stored, abs=1e-3)


@pytest.mark.parametrize("strategy", ["tuned", "xor"])
def test_the_blocks_that_the_release_kept_make_the_file(tmp_path, strategy):
    place = RELEASE.folder / strategy
    plan = load_plan(place)
    journal = Journal(shutil.copytree(RELEASE.folder / "kept", tmp_path / "kept"), plan, 0)
    user = User(load_cache(plan, place, 0), "fast", journal)
    # Under xor, it takes a frame to say which buffer is in use. This one decodes to nothing.
    burst = next(user.relay.planned().whole_downlink(framed=True))
    receive_nothing(user, burst)
    journal.close(keep=False)
    assert journal.restored > 0
    assert user.finish(None).data == FILES["file1.dat"]


def receive_nothing(user, burst):
    uplink = np.ones((SUBCARRIERS, 2, 3), complex) + np.eye(2, 3)
    gains = np.ones((SUBCARRIERS, len(burst.stage.layout.groups)), complex)
    user.tune(burst.stage, gains, user.relay.codewords(burst.stage, uplink))
    decoded = user.receive(burst, np.zeros((SUBCARRIERS, *burst.grid), np.complex64))
    assert not decoded.good.any()
