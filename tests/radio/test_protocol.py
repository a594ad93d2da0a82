"""The protocol, on a common trigger, through lost frames and retransmissions."""

from itertools import pairwise

import pytest

from baseband.frames.header import Kind
from baseband.radio.csi_ageing import CsiAgeing
from tests.radio.grid_air import GridAir, losing
from tests.support import place, random_files

FILES = random_files(*[3000] * 3)
START, ROUND = "beacon report bulletin ", "grant uplink downlink status "


def kinds(log):
    return "".join(f"{header.kind.label} " for header, _ in log)


def converse(*air, **options):
    air = GridAir(*air, **options).run()
    return air.files(), air.log


def test_a_clean_exchange_takes_one_round_and_no_two_frames_overlap():
    files, log = converse(place(FILES))
    assert files == list(FILES.values())
    assert kinds(log) == START + ROUND
    assert log[0][1] == 0
    assert all(start + 288 * one.symbols == later for (one, start), (_, later) in pairwise(log))


@pytest.mark.parametrize(
    ("kind", "listener", "expected"),
    [
        (Kind.DOWNLINK, 1, START + 2 * ROUND),
        (Kind.UPLINK, None, START + "grant uplink status " + ROUND),
        # That user's pilots are missing, which looks as if its channel had changed.
        (Kind.GRANT, 2, 2 * (START + ROUND)),
        (Kind.CSI_BROADCAST, 0, START + ROUND + "bulletin " + ROUND),
        (Kind.STATUS, None, START + ROUND + "bulletin " + ROUND),
        (Kind.BEACON, 2, "beacon report " + START + ROUND),
        (Kind.CSI_FEEDBACK, None, "beacon report " + START + ROUND),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_any_lost_frame_is_made_good(kind, listener, expected):
    files, log = converse(place(FILES), losing(kind, listener))
    assert files == list(FILES.values())
    assert kinds(log) == expected


def test_a_retransmission_sends_fresh_parity_and_one_round_forbids_it():
    _, log = converse(place(FILES), losing(Kind.DOWNLINK, 1))
    first, repair = (header for header, _ in log if header.kind is Kind.DOWNLINK)
    assert (first.first, repair.first, repair.round) == (0, first.blocks, 2)
    files, _ = converse(place(FILES), losing(Kind.DOWNLINK, 1), rounds=1)
    assert files == [FILES["file1.dat"], None, FILES["file3.dat"]]


def test_a_user_who_missed_the_beacon_feeds_back_no_stale_csi(monkeypatch):
    monkeypatch.setattr("baseband.plan.bursts.FRAME_SYMBOLS", 20)
    monkeypatch.setattr("baseband.radio.station.TRANSMISSION_SYMBOLS", 20)
    monkeypatch.setattr(CsiAgeing, "due", lambda *_: True)
    files = random_files(*[12_000] * 3)
    clean, lossy = (converse(place(files), losing(Kind.BEACON, 1, lost)) for lost in ([], [3]))
    # The station keeps the CSI that it had, and so has none to broadcast.
    assert kinds(lossy[1]).count("bulletin") == kinds(clean[1]).count("bulletin") - 1
    assert lossy[0] == list(files.values())
