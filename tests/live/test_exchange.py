"""Whole exchanges through the live air, with nodes that come late, stall, die and lose frames."""

import threading
import time
from collections import Counter
from itertools import count

import pytest

from baseband import Network, run_exchange
from baseband.frames.header import Kind
from baseband.frames.scan import scan
from baseband.live import user as user_driver
from baseband.live.finder import Finder
from baseband.live.polling import Poll, Purpose
from phy.channel.settings import Fading, Impairments
from tests.live.network import Killed, LiveNetwork, ended, killed_at
from tests.support import random_files
from waveforms import open_capture

THREE = Network(3, 1, 2)
FILES = random_files(6000, 5000, 7000)


@pytest.fixture
def short_transmissions(monkeypatch):
    """Small files then take many calls, as large ones do."""
    monkeypatch.setattr("baseband.plan.bursts.FRAME_SYMBOLS", 20)
    monkeypatch.setattr("baseband.radio.station.TRANSMISSION_SYMBOLS", 20)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("baseband.live.ranging._LEAST_ROLLS", 7)


@pytest.fixture
def deafen(monkeypatch):
    """`deafen(lost)` keeps from a node each frame for which `lost(node, frame)` holds."""
    feed = Finder.feed

    def install(lost):
        def lossy(finder, samples):
            node = threading.current_thread().name
            return [found for found in feed(finder, samples) if not lost(node, found.frame)]

        monkeypatch.setattr(Finder, "feed", lossy)

    return install


def run(net, **station):
    (served, _), *users, _ = ended(net.station(**station), *net.users(), net.air())
    return served, [joined for joined, _ in users]


@pytest.mark.parametrize("strategy", ["paper", "balanced", "tuned", "a", "b", "xor"])
def test_every_strategy_adapts_whatever_the_plan_stores(tmp_path, strategy):
    net = LiveNetwork(FILES, tmp_path, network=THREE, strategy=strategy, qam=2, snr_db=35)
    served, users = run(net)
    assert net.delivered() == [1, 2, 3]
    assert (served.problem, served.delivered) == (None, [True] * 3)
    assert [joined.trouble for joined in users] == [None] * 3
    assert min(mcs.qam for mcs in net.record.settings["downlink"]) > 2
    assert len([path for path in tmp_path.rglob("*") if path.is_file()]) == 3


def test_far_users_on_poor_crystals_start_in_any_order(tmp_path):
    faults = Impairments(timing=3000, ppm=100)
    net = LiveNetwork(FILES, tmp_path, network=THREE, impairments=faults)
    early = net.user(2), net.air(), net.station(rounds=2)
    time.sleep(0.5)
    ended(net.user(3), net.user(1, latency_s=4e-3), *early)
    assert net.delivered() == [1, 2, 3]


@pytest.mark.parametrize(
    ("node", "kind", "numbers"),
    [
        ("user2", Kind.BEACON, [1]),
        ("user2", Kind.CSI_BROADCAST, [1]),
        ("user1", Kind.GRANT, [1]),
        ("user3", Kind.POLL, range(2, 30, 3)),
        ("station", Kind.POLL_RESPONSE, range(4, 60, 10)),
        ("station", Kind.CSI_FEEDBACK, [1]),
        ("station", Kind.STATUS, [1]),
    ],
)
def test_a_lost_control_frame_costs_no_repair(tmp_path, deafen, node, kind, numbers):
    counts = Counter()

    def lost(hearer, frame):
        counts[hearer, frame.header.kind] += 1
        return (hearer, frame.header.kind) == (node, kind) and counts[node, kind] in numbers

    deafen(lost)
    net = LiveNetwork(FILES, tmp_path, network=THREE)
    served, _ = run(net)
    assert counts[node, kind] > numbers[0]
    assert (net.delivered(), served.problem, net.record.rounds) == ([1, 2, 3], None, 1)


@pytest.mark.parametrize("kind", [Kind.BEACON, Kind.CSI_BROADCAST])
def test_moving_users_are_told_again_what_they_missed(tmp_path, short_transmissions, deafen, kind):
    kinds = []

    def second_is_lost(node, frame):
        if node == "user2" and frame.header.kind is not Kind.POLL:
            kinds.append(frame.header.kind)
            return frame.header.kind is kind and kinds.count(kind) == 2
        return False

    deafen(second_is_lost)
    net = LiveNetwork(FILES, tmp_path, network=THREE, channel=Fading(doppler_hz=1))
    run(net)
    second = [at for at, received in enumerate(kinds) if received is kind][1]
    assert kinds.index(kind, second + 1) < kinds.index(Kind.DOWNLINK, second)
    assert net.delivered() == [1, 2, 3]


def test_a_user_ends_without_the_closing_frames(tmp_path, deafen, monkeypatch):
    net = LiveNetwork(FILES, tmp_path, network=THREE, timeout_s=1000)
    monkeypatch.setattr(user_driver, "_AFTER_TALLY_S", 0.2)

    def closing(_, frame):
        poll = frame.header.kind is Kind.POLL and Poll.read(net.plan, frame)
        return poll and poll.purpose is Purpose.CLOSE

    deafen(closing)
    _, users = run(net)
    assert [(joined.delivery.ok, joined.trouble) for joined in users] == [(True, None)] * 3


@pytest.mark.parametrize("strategy", ["tuned", "xor"])
def test_a_killed_user_rejoins_with_its_blocks(tmp_path, short_transmissions, strategy):
    net = LiveNetwork(random_files(*[20_000] * 3), tmp_path, network=THREE, strategy=strategy)
    others = net.station(rounds=2), net.user(1), net.user(3), net.air()
    with pytest.raises(Killed):
        ended(net.user(2, killed_at(0.5)))
    assert net.delivered() == []
    (joined, _), (served, _), *_ = ended(net.user(2), *others)
    assert net.delivered() == [1, 2, 3]
    assert joined.restored_blocks >= 7
    assert served.problem is None
    assert list(net.path(2).parent.iterdir()) == [net.path(2)]


def test_a_stalled_user_is_named_and_comes_back(tmp_path, short_transmissions, caplog):
    def stall(_, done, due):
        deadline = time.monotonic() + 60
        while done and "User 3 has stalled" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.05)

    net = LiveNetwork(FILES, tmp_path, network=THREE)
    ended(net.station(), net.user(1), net.user(2), net.user(3, stall), net.air(timeout_s=3))
    assert "User 3 has stalled" in caplog.text
    assert net.delivered() == [1, 2, 3]


def test_a_user_who_never_comes_is_named(tmp_path, impatient):
    net = LiveNetwork(FILES, tmp_path, network=THREE)
    nodes = net.station(patience_s=0.1), net.user(1), net.user(2), net.air(timeout_s=2)
    (served, _), (joined, _), _, air = ended(*nodes)
    assert "Nothing was heard from user 3 for 0.1 s" in served.problem
    assert (joined.delivery.ok, joined.trouble, air.absent) == (False, None, ["user 3"])
    assert not any(path.is_file() for path in tmp_path.rglob("*"))


@pytest.mark.parametrize("comes", [False, True], ids=["absent", "killed"])
def test_xor_finishes_without_a_user(tmp_path, short_transmissions, impatient, comes):
    options = {"network": Network(4, 2, 2), "strategy": "xor", "timeout_s": 20}
    net = LiveNetwork(random_files(*[6000] * 4), tmp_path, **options)
    summonses = count()

    def die_in_the_uplink(*_):
        if net.record.rounds and next(summonses):
            raise Killed

    nodes = net.user(1), net.user(3), net.user(4), net.air(None if comes else 3)
    station = net.station(patience_s=0.3)
    if comes:
        with pytest.raises(Killed):
            ended(net.user(2, die_in_the_uplink))
    (served, _), *_ = ended(station, *nodes)
    assert net.delivered() == [1, 3, 4]
    assert served.problem.startswith("Not delivered: user 2. Nothing was heard from user 2")


def test_cohorts_take_their_turns(tmp_path):
    net = LiveNetwork(random_files(*[900] * 5), tmp_path, network=Network(5, 3, 2, cohort=3))
    served, users = run(net)
    assert len(net.plan.cohorts) == 2
    assert (net.delivered(), served.delivered) == ([1, 2, 3, 4, 5], [True] * 5)
    assert [joined.trouble for joined in users] == [None] * 5


def test_a_user_without_a_station_ends(tmp_path):
    net = LiveNetwork(FILES, tmp_path, network=THREE, timeout_s=0.7)
    (joined, _), _ = ended(net.user(1), net.air())
    assert joined.trouble.startswith("Nothing was heard from the base station for 0.7 s")


def test_recordings_hold_the_frames_at_their_times(tmp_path):
    net, folder = LiveNetwork(FILES, tmp_path, network=THREE), tmp_path / "iq"
    nodes = net.station(record=folder), net.user(1, record=folder), net.user(2), net.user(3)
    ended(*nodes, net.air())

    def starts(name, kind):
        frames = scan(open_capture([folder / name]))
        return [frame.acquisition.timing.start for frame in frames if frame.header.kind is kind]

    def gap(node, first, then):
        return (
            starts(f"{node}-{then}", Kind.CSI_FEEDBACK)[0]
            - starts(f"{node}-{first}", Kind.BEACON)[0]
        )

    assert open_capture([folder / "base-rx"]).channels == 2
    assert gap("base", "tx", "rx") > 10_000
    assert gap("user1", "rx", "tx") == pytest.approx(gap("base", "tx", "rx"), abs=40)


def test_the_pauses_cost_little_airtime(tmp_path):
    net = LiveNetwork(random_files(*[200_000] * 3), tmp_path, network=THREE, snr_db=20)
    served, _ = run(net)
    radio = run_exchange(net.files, net.settings)
    assert net.delivered() == [1, 2, 3]
    assert 1 < served.samples / 10e6 / radio.airtime_s < 1.25
