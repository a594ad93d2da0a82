"""The `xor` strategy, end to end."""

import tempfile
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice, pairwise

import numpy as np
import pytest

from baseband import Fading, Network, Settings, run_exchange
from baseband.frames.header import Kind
from baseband.measure.trial import run_trial
from baseband.nodes.base_station import BaseStation
from baseband.nodes.user import User
from baseband.relays.csi import Channels, throughput
from baseband.relays.interface import Policy
from baseband.relays.registry import relay_of
from baseband.relays.xor import downlink, uplink_arq
from baseband.relays.xor.sic import SicReceiver
from baseband.relays.xor.spans import Spans
from baseband.store import storage
from tests.radio.grid_air import GridAir
from tests.support import place, random_files, rayleigh


@pytest.fixture
def granted(monkeypatch):
    """Every round that a base station grants."""
    rounds, next_round = [], BaseStation.next_round

    def keeping(self, statuses):
        if found := next_round(self, statuses):
            rounds.append(found)
        return found

    monkeypatch.setattr(BaseStation, "next_round", keeping)
    return rounds


def asked(granted):
    return sum(map(len, granted.spans.values()))


def exchanged(files, **options):
    settings = Settings(strategy="xor", **options)
    result, contents = run_exchange(files, settings), list(files.values())
    wanted = [contents[n - 1] for n in settings.want] if settings.want else contents
    assert result.problem is None
    assert [file.data for file in result.files] == wanted
    return result


@pytest.mark.parametrize(
    "size",
    [(2, 1, 1), (3, 1, 2), (5, 2, 3), (6, 2, 2), (4, 3, 6), (4, 1.5, 2), (4, 3.5, 2)],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, {"qam": 4}], ids=["adapted", "fixed"])
def test_any_network_delivers_and_its_uplink_ndt_counts_the_bytes_sent(size, options, granted):
    users, _, antennas = size
    result = exchanged(random_files(*[4320] * users), network=size, **options)
    assert result.ndt["uplink"] == Fraction(asked(granted[0]), 4320 * min(antennas, users))
    if size == (5, 2, 3):
        assert asked(granted[0]) == 4320 * 3 // 2


@pytest.mark.parametrize(
    "options",
    [
        {"field_bits": 4},
        {"field_bits": 16},
        {"want": (3, 3, 1, 2)},
        {"engine": "commpy", "qam": 4},
        {"code": "none", "snr_db": 50},
        {"snr_db": np.inf},
        {"snr_db": 5, "channel": "rayleigh"},
        {"model": "radio"},
        {"model": "radio", "network": (4, 1.5, 3), "snr_db": 15},
    ],
    ids=str,
)
def test_it_works_wherever_a_strategy_does(options):
    sizes = (40, 0, 33, 1) if "engine" in options else (5000, 0, 4321, 1)
    exchanged(random_files(*sizes), **options)


def test_nothing_is_sent_to_users_who_hold_everything():
    assert exchanged(random_files(9, 9), network=(2, 2, 1)).airtime_s == 0


def test_it_beats_strategy_a_at_20_db():
    options = Settings(network=Network(5, 2, 3), snr_db=20)
    xor, a = (run_trial(replace(options, strategy=s), 50_000).result for s in ("xor", "a"))
    assert xor.ok
    assert xor.airtime_s < 0.66 * a.airtime_s


def test_the_streams_adapt_unless_they_or_the_setting_are_fixed():
    files, options = (
        random_files(*[20_000] * 3),
        {"channel": Fading(correlation=0.99), "snr_db": 20},
    )
    assert exchanged(files, **options).ndt["downlink"] == 1
    assert exchanged(files, network=(3, 1, 2, 2), **options).ndt["downlink"] == Fraction(2, 3)
    assert exchanged(files, qam=2, rate="1/4", **options).ndt["downlink"] == Fraction(2, 3)


@pytest.mark.parametrize("model", ["ideal", "radio"])
@pytest.mark.parametrize(("size", "silent"), [((4, 2, 2), [0]), ((5, 3, 2), [1, 4])], ids=str)
def test_the_others_get_their_files_without_the_silent(model, size, silent):
    files = random_files(*[4000] * size[0])
    gains_db = tuple(-100 * (user in silent) for user in range(size[0]))
    options = Settings(network=size, strategy="xor", model=model, channel=Fading(gains_db=gains_db))
    result = run_exchange(files, options)
    expected = [None if user in silent else data for user, data in enumerate(files.values())]
    assert [file.data for file in result.files] == expected


def test_a_user_who_cannot_send_but_can_hear_gets_its_file_too():
    up, down = rayleigh(np.random.default_rng(0), 2, 2, 4)
    exchanged(
        random_files(*[4000] * 4),
        network=(4, 2, 2),
        channel={"uplink": up * [1, 1e-5, 1, 1], "downlink": down},
    )


def test_a_weak_user_does_not_send_and_is_not_silent(granted, monkeypatch):
    files, channel = random_files(*[12_000] * 5), Fading(gains_db=(0, -20, 0, 0, 0))
    options = {"network": (5, 2, 3, 1), "channel": channel, "snr_db": 20}
    result = exchanged(files, **options)
    assert (list(granted[0].spans), result.silent_users) == ([0, 2, 3, 4], ())
    assert result.ndt["uplink"] == Fraction(asked(granted[0]), 12_000 * 3) == Fraction(3, 5)
    monkeypatch.setattr(uplink_arq, "_WEAK_DB", np.inf)
    assert result.airtime_s < 0.9 * exchanged(files, **options).airtime_s


def test_a_weak_user_sends_after_all_if_another_falls_silent():
    files, channel = random_files(*[30_000] * 4), Fading(gains_db=(0, -24, 0, 0))
    link = Noiseless(files, network=(4, 2, 2), channel=channel)
    assert list(link.base.next_round({}).spans) == [0, 2, 3]
    link.base.learn(Channels(link.up * [1, 1, 1, 0], link.down))
    assert list(link.carry().spans) == [0, 1, 2]
    assert link.base.limits().silent == [3]


def test_every_number_of_streams_is_tried(monkeypatch):
    forecasts = {3: 2000, 2: 3000, 1: 1000}
    monkeypatch.setattr(downlink, "downlink_symbols", lambda _, cut, __: forecasts[cut.streams])
    assert exchanged(random_files(*[500] * 5)).ndt["downlink"] == 1


def test_a_user_who_falls_silent_after_its_report_is_spared():
    files = random_files(*[2000] * 4)
    deaf = lambda header, user: header.kind is Kind.GRANT and user == 3  # noqa: E731
    found = GridAir(place(files, strategy="xor", network=(4, 2, 2)), deaf).run().files()
    assert found == [*list(files.values())[:3], None]


class Noiseless:
    """The nodes on a clean channel, where a test spoils chosen symbols."""

    def __init__(self, files, scratch=None, **options):
        placed = place(files, strategy="xor", **options)
        self.up, self.down = (30 * r for r in placed.channel.responses(10e6))
        policy = Policy(True, 4, scratch=scratch)
        self.base = BaseStation(placed.plan, Channels(self.up, self.down), policy=policy)
        self.users, self.relay = [User(c) for c in placed.caches], relay_of(placed.plan)

    def carry(self, spoil=lambda grid: None, bursts=None):
        """One round, read back from its grant's bytes. Its downlink may stop after `bursts`."""
        granted = self.base.next_round({user.index: user.status() for user in self.users})
        told = self.relay.unpack(granted.pack())
        for burst, same in zip(granted.uplink(True), told.uplink(True), strict=True):
            senders = list(burst.stage.users)
            sent = np.stack([self.users[user].transmit(same) for user in senders], axis=2)
            spoil(grid := self.up[:, None][..., senders] @ sent)
            self.base.receive(burst, grid)
        pairs = zip(granted.downlink(True), told.downlink(True), strict=True)
        for burst, same in islice(pairs, bursts):
            sent = self.base.originate(burst)
            for user in burst.stage.users:
                gains = (sent.beams.transmit @ self.down)[..., user]
                self.users[user].tune(same.stage, gains, sent.beams.codewords)
                spoil(grid := np.einsum("fl,fjlr->fjr", self.down[..., user], sent.grid))
                self.users[user].receive(same, grid.astype(np.complex64))
        return granted

    def finish(self):
        assert self.base.next_round({user.index: user.status() for user in self.users}) is None
        return [user.finish(None).data for user in self.users]


def blot_once():
    blots = [slice(2, 5)]

    def spoil(grid):
        if blots:
            grid[..., blots.pop()] *= -1

    return spoil


def test_each_hop_resends_about_what_it_lost(monkeypatch):
    failed, run = [], SicReceiver.run

    def counting(self):
        run(self)
        failed.extend(p[~good].size for p, good in zip(self.payloads, self.good, strict=True))

    monkeypatch.setattr(SicReceiver, "run", counting)
    files = random_files(*[90_000] * 3)
    link = Noiseless(files, network=(3, 1, 2, 2))
    first, repair = link.carry(blot_once()), link.carry()
    sizes = [sum(map(len, granted.spans.values())) for granted in (first, repair)]
    assert sizes[0] == 3 * 60_000
    assert 0 < sizes[1] == sum(failed) < sizes[0] / 10
    rows = [sum(phase.rows * phase.bursts for phase in one.phases) for one in (first, repair)]
    assert rows[1] / rows[0] < 1.5 * sizes[1] / sizes[0]
    first, repair = link.carry(blot_once()), link.carry()
    assert (len(first.grants[0].rows), first.repairs, repair.grants) == (29, [], [])
    assert [one.count for one in repair.repairs] == [1, 1]
    assert link.finish() == list(files.values())


def jam(grid):
    grid[:] = rayleigh(np.random.default_rng(0), *grid.shape)


def test_each_retransmission_is_slower_though_the_forecast_sees_no_reason():
    files = random_files(*[600] * 3)
    link = Noiseless(files, network=(3, 1, 2, 1))
    link.up, link.down = 1e3 * link.up, 1e3 * link.down
    link.base.learn(Channels(link.up, link.down))
    rounds = [link.carry(jam), link.carry(jam), link.carry()]
    up = [max(throughput(s.mcs) for p in each.phases for s in p.shares) for each in rounds]
    rounds = [link.carry(jam), link.carry(jam), link.carry(jam), link.carry()]
    down = [throughput(rounds[0].grants[0].downlink)]
    down += [max(throughput(one.mcs) for one in each.repairs) for each in rounds[1:]]
    assert all(later <= 0.85 * last for hop in (up, down) for last, later in pairwise(hop))
    assert link.finish() == list(files.values())


def test_a_lost_sum_leaves_the_other_groups_their_retransmissions():
    files = random_files(*[400] * 4)
    link = Noiseless(files, network=(4, 1, 1))
    for _ in range(4):
        link.carry()
        # The sum of user 1 for the group {1, 2} never arrives.
        link.base._side._uplink.received[0].gaps = Spans([range(1)])
    link.carry(jam)
    assert len(link.carry().repairs) == 5
    assert link.finish() == [None, None, *list(files.values())[2:]]


@pytest.mark.parametrize(("heard", "streams"), [(0, 1), (3, 2)])
def test_a_switch_to_per_frame_estimation_keeps_blocks_that_are_worth_it(heard, streams):
    link = Noiseless(random_files(*[20_000] * 4), network=(4, 1, 2), channel=Fading("rayleigh"))
    link.up, link.down = 1e3 * link.up, 1e3 * link.down
    link.base.learn(Channels(link.up, link.down))
    link.carry()
    assert len(link.carry(bursts=heard).grants) == 4
    lacking = [user.blocks_missing for user in link.users]
    link.base.learn(Channels(link.up, link.down, per_frame=True))
    link.base.withdraw()
    rest = link.carry()
    bursts = list(rest.downlink(True))
    assert (rest.streams, {len(burst.stage.layout.groups) for burst in bursts}) == (streams, {1})
    if heard:
        assert 2 * sum(len(burst.blocks) for burst in bursts) == sum(lacking)
    assert all(link.finish())


def test_many_gaps_take_several_short_grants_of_one_attempt():
    files = random_files(*[9000] * 3)
    link = Noiseless(files, network=(3, 1, 2, 1))
    link.carry()
    for received in link.base._side._uplink.received.values():
        received.gaps = Spans(range(at, at + 1) for at in range(0, 2000, 2))
        received.store.view(0, 2000)[::2] = 0
    rounds = [link.carry() for _ in range(3)]
    assert [each.attempt for each in rounds] == [2, 2, 2]
    assert sum(map(asked, rounds)) == 3000
    assert max(len(each.pack()) for each in rounds) < 18_000
    assert link.carry().grants
    assert link.finish() == list(files.values())


def test_many_lost_downlink_blocks_take_several_grants_of_one_attempt(monkeypatch):
    monkeypatch.setattr(downlink, "MOST_GAPS", 1)
    files = random_files(*[30_000] * 3)
    link = Noiseless(files, network=(3, 1, 2, 2))
    link.carry(), link.carry(blot_once())
    rounds = [link.carry(), link.carry()]
    assert [(len(each.repairs), each.attempt) for each in rounds] == [(1, 2), (1, 2)]
    assert [each.asks_status for each in rounds] == [False, True]
    assert link.finish() == list(files.values())


def test_the_relay_keeps_its_sums_where_it_is_told(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "CHUNK_BYTES", 2000)
    link, folders = Noiseless(random_files(*[4500] * 3), tmp_path, network=(3, 1, 2)), []
    monkeypatch.setattr(tempfile, "TemporaryFile", partial(spy, tempfile.TemporaryFile, folders))
    link.users = [User(user._cache, scratch=tmp_path) for user in link.users]
    link.carry(), link.carry()
    assert set(folders) == {tmp_path}


def spy(make, folders, dir):
    folders.append(dir)
    return make(dir=dir)


def test_the_order_rotates_and_each_user_has_its_own_setting():
    phases = Noiseless(random_files(*[30_000] * 5)).carry().phases
    assert len({phase.shares[0].user for phase in phases}) == 5
    for phase in phases:
        rates = [share.mcs.bits_per_symbol * share.mcs.rate for share in phase.shares]
        assert len(rates) == 5
        assert rates[-1] > 2 * rates[0]


def test_blocks_made_from_lost_sums_fail_their_crc_and_no_others_do():
    options = Settings(strategy="xor", qam=16, snr_up_db=6, snr_down_db=60, rounds=1, seed=1)
    trial = run_trial(options, 50_000, count=True)
    lost = [file.lost_blocks for file in trial.result.files]
    assert 0 < sum(lost) < trial.tally.frames.sum()
    assert trial.tally.frame_errors.tolist() == lost


@pytest.mark.parametrize("kind", [Kind.UPLINK, Kind.DOWNLINK, Kind.GRANT, Kind.STATUS], ids=str)
def test_any_lost_frame_is_made_good(kind):
    files, seen = random_files(*[3000] * 4), set()

    def lose(header, user):
        first = header.kind is kind and user in (None, 1) and not seen
        seen.update([kind] * first)
        return first

    assert GridAir(place(files, strategy="xor"), lose).run().files() == list(files.values())
    assert seen
