"""Whole live exchanges between the state machines alone, with time as a number."""

import numpy as np
import pytest

from baseband import Network
from baseband.frames.header import Kind
from baseband.radio.allocation import timed
from baseband.radio.csi_ageing import CsiAgeing
from baseband.radio.polling import Now, PollResponse
from baseband.radio.user_radio import UserRadio
from tests.radio.grid_air import RATE_HZ, PolledAir, losing
from tests.support import place, random_files

FILES = random_files(*[3000] * 3)
ALL = list(FILES.values())
LONG = random_files(*[12_000] * 3)


def placed(files=FILES, **options):
    return place(files, network=Network(3, 1, 2), **options)


@pytest.fixture
def short_transmissions(monkeypatch):
    monkeypatch.setattr("baseband.plan.bursts.FRAME_SYMBOLS", 20)
    monkeypatch.setattr("baseband.radio.station.TRANSMISSION_SYMBOLS", 20)


def test_a_clean_exchange_polls_for_each_answer_and_then_closes():
    air = PolledAir(placed()).run()
    poll = [Kind.POLL, *[Kind.POLL_RESPONSE] * 3]
    assert air.kinds() == [
        *(*poll, Kind.BEACON, *poll, Kind.CSI_FEEDBACK, Kind.CSI_BROADCAST, Kind.GRANT),
        *(*poll, Kind.UPLINK, Kind.DOWNLINK, *poll, Kind.STATUS, *poll, *[Kind.POLL] * 3),
    ]
    assert (air.files(), air.polled.delivered) == (ALL, [True] * 3)
    assert all(user.ended(quiet_s=0) and user.served for user in air.users)


@pytest.mark.parametrize("strategy", ["tuned", "xor"])
@pytest.mark.parametrize(
    ("kind", "listener", "numbers"),
    [
        (Kind.BEACON, 1, [1]),
        (Kind.CSI_BROADCAST, 1, [1]),
        (Kind.GRANT, 0, [1, 2]),
        (Kind.POLL, 2, range(2, 12, 3)),
        (Kind.POLL_RESPONSE, None, range(4, 30, 10)),
        (Kind.CSI_FEEDBACK, None, [1]),
        (Kind.STATUS, None, [1]),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_lost_control_frame_costs_no_retransmission(strategy, kind, listener, numbers):
    lose = losing(kind, listener, numbers)
    air = PolledAir(placed(strategy=strategy), lose).run()
    assert len(lose.seen) > numbers[-1]
    assert (air.files(), air.polled.delivered, air.record.rounds) == (ALL, [True] * 3, 1)


@pytest.mark.parametrize("seed", range(3))
def test_files_arrive_though_a_tenth_of_all_control_frames_is_lost(seed):
    rng = np.random.default_rng(seed)

    def lose(header, _):
        return header.kind not in (Kind.UPLINK, Kind.DOWNLINK) and rng.random() < 0.1

    air = PolledAir(placed(), lose).run()
    assert (air.files(), air.polled.delivered) == (ALL, [True] * 3)


def test_ranging_finds_far_users_and_slow_ones():
    air = PolledAir(placed(), delays=(0, 40.25, 3000), latencies=(45_000, 2000, 10_000)).run()
    assert air.users[0].poll.advances == pytest.approx((0, 80.5, 6000))
    assert air.users[0].poll.delay > 45_000
    assert (air.files(), air.record.rounds) == (ALL, 1)


@pytest.mark.parametrize("kind", [Kind.BEACON, Kind.CSI_BROADCAST], ids=lambda kind: kind.name)
def test_no_data_goes_out_on_stale_csi(short_transmissions, monkeypatch, kind):
    monkeypatch.setattr(CsiAgeing, "due", lambda *_: True)
    air = PolledAir(placed(LONG), losing(kind, 1, [3])).run()
    kinds = air.kinds()
    lost = [at for at, sent in enumerate(kinds) if sent is kind][2]
    assert kinds.index(kind, lost + 1) < kinds.index(Kind.DOWNLINK, lost)
    assert (air.files(), air.record.rounds) == (list(LONG.values()), 1)


@pytest.mark.parametrize(("strategy", "delivered"), [("tuned", [False] * 3), ("xor", [1, 0, 1])])
def test_a_user_who_never_responds_is_given_up_after_the_timeout(monkeypatch, strategy, delivered):
    monkeypatch.setattr("baseband.radio.polled_station._LEAST_POLLS", 4)
    spare = place(FILES, network=Network(3, 2, 2), strategy=strategy)
    air = PolledAir(spare, lambda _, listener: listener == 1, timeout_s=0.1).run()
    assert (air.polled.absent, air.station.limits().silent) == ([1], [1])
    assert air.polled.delivered == delivered
    assert 0.1 < (air.now - air.polled.airtime) / RATE_HZ < 0.2


def test_a_user_who_misses_the_closing_frames_ends_after_a_while():
    user = PolledAir(placed(), losing(Kind.POLL, 0, range(6, 9))).run().users[0]
    assert (user.ended(quiet_s=1), user.ended(quiet_s=3)) == (False, True)


def test_a_user_stays_until_its_last_response_is_due():
    air = PolledAir(placed(), losing(Kind.POLL, 0, range(6, 9)))
    air.LATENCY = round(5 * RATE_HZ)
    user = air.run().users[0]
    assert (user.ended(quiet_s=6), user.ended(quiet_s=8)) == (False, True)


def test_a_pause_of_a_host_is_not_taken_for_its_turnaround_but_slowness_is():
    air = PolledAir(placed(), losing(Kind.POLL, 0, range(6, 9))).run()
    user, latency = air.users[0], air.LATENCY
    frame = next(air.downlink(timed([user.poll.frame(air.placed.plan)], 0)[0]))[1]

    def turnaround(polled_at, ready_at):
        user.hear_poll(frame, air.now + polled_at)
        response = user.response(Now(air.now + ready_at + latency, latency, 0.0), True)
        return PollResponse.unpack(response.frames[0][0]).turnaround

    assert max(turnaround(at, 10**8) for at in range(0, 10**8, 10**7)) == 5 * latency
    slow = [turnaround(at, at + 500_000) for at in range(2 * 10**8, 5 * 10**8, 10**8)]
    assert 500_000 + latency < slow[1] == slow[2] < 800_000
    waiting = [turnaround(at, at) for at in range(5 * 10**8, 8 * 10**8, 10**7)]
    assert waiting[-1] < 1.2 * latency


def test_uplink_frames_are_made_once_and_before_their_poll(short_transmissions, monkeypatch):
    air, made, uplink = PolledAir(placed(LONG)), [], UserRadio.uplink

    def noted(radio, *burst):
        made.extend([len(air.log)] * (radio.user.index == 0))
        return uplink(radio, *burst)

    monkeypatch.setattr(UserRadio, "uplink", noted)
    kinds = air.run().kinds()
    sent = [at for at, kind in enumerate(kinds) if kind is Kind.UPLINK]
    assert len(made) == len(sent) > 1
    assert Kind.POLL in kinds[made[-1] : sent[-1]]
    assert air.files() == list(LONG.values())


@pytest.mark.parametrize("moves", [False, True])
def test_a_user_can_tell_that_its_csi_was_stale_before_it_was_used(moves):
    def move(header, listener):
        if moves and header.kind is Kind.CSI_FEEDBACK:
            air.down = air.down[:, ::-1]
        return False

    air = PolledAir(placed(), move, 1)
    assert [user.outrun for user in air.run().users] == [moves] * 3
