"""Whole exchanges through the live air, with nodes that come late, stall and die."""

import time
from itertools import count

import pytest

from baseband import Network, run_exchange
from baseband.frames.header import Kind
from baseband.frames.scan import scan
from phy.channel.settings import Impairments
from tests.live.network import Killed, LiveNetwork, ended, killed_at
from tests.support import random_files
from waveforms import open_capture

THREE = Network(3, 1, 2)
FILES = random_files(6000, 5000, 7000)


@pytest.fixture
def short_transmissions(monkeypatch):
    """Small files then take many polls, as large ones do."""
    monkeypatch.setattr("baseband.plan.bursts.FRAME_SYMBOLS", 20)
    monkeypatch.setattr("baseband.radio.station.TRANSMISSION_SYMBOLS", 20)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("baseband.radio.polled_station._LEAST_POLLS", 7)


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


def test_far_users_on_poor_oscillators_start_in_any_order(tmp_path):
    impairments = Impairments(timing=3000, ppm=100)
    net = LiveNetwork(FILES, tmp_path, network=THREE, impairments=impairments)
    early = net.user(2), net.air(), net.station(rounds=2)
    time.sleep(0.5)
    ended(net.user(3), net.user(1, latency_s=4e-3), *early)
    assert net.delivered() == [1, 2, 3]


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
    polls = count()

    def die_in_the_uplink(*_):
        if net.record.rounds and next(polls):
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


def test_the_radio_model_forecasts_the_cost_of_latency(tmp_path):
    net = LiveNetwork(FILES, tmp_path, network=THREE, latency_s=0.005)
    users = [net.user(number, latency_s=0.005) for number in (1, 2, 3)]
    (served, _), *_ = ended(net.station(latency_s=0.005), *users, net.air())
    forecast_s = run_exchange(net.files, net.settings).airtime_s
    assert forecast_s == pytest.approx(served.samples / 10e6, rel=0.25)
