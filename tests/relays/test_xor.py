"""The `xor` strategy, end to end."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from baseband import Fading, Network, Settings, run_exchange
from baseband.frames.header import Kind
from baseband.measure.trial import run_trial
from baseband.nodes.base_station import BaseStation
from baseband.nodes.user import User
from baseband.relays.csi import Channels
from baseband.relays.interface import Policy
from baseband.relays.registry import relay_of
from baseband.relays.xor.sic import SicReceiver
from tests.radio.grid_air import converse
from tests.support import place, random_files, rayleigh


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
def test_any_network_delivers_at_its_nominal_uplink_ndt(size, options):
    users, cache, antennas = size
    result = exchanged(random_files(*range(3001, 3001 + users)), network=size, **options)
    parts = Network(*size).parts
    ndt = sum(p.share * Fraction(users - p.cache, p.cache * min(antennas, users)) for p in parts)
    assert result.ndt["uplink"] == ndt
    if cache == 2:
        assert ndt == Fraction(users - 2, 2 * antennas)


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


def test_a_user_who_falls_silent_after_its_report_is_spared():
    files = random_files(*[2000] * 4)
    deaf = lambda header, user: header.kind is Kind.GRANT and user == 3  # noqa: E731
    found, _ = converse(place(files, strategy="xor", network=(4, 2, 2)), deaf)
    assert found == [*list(files.values())[:3], None]


class Noiseless:
    """The nodes on a clean channel, where a test spoils chosen symbols."""

    def __init__(self, files, **options):
        placed = place(files, strategy="xor", **options)
        self.up, self.down = (30 * r for r in placed.channel.responses(10e6))
        self.base = BaseStation(placed.plan, Channels(self.up, self.down), policy=Policy(True, 4))
        self.users, self.relay = [User(c) for c in placed.caches], relay_of(placed.plan)

    def carry(self, spoil=lambda grid: None):
        """One round, read back from its grant's bytes."""
        granted = self.base.next_round({user.index: user.status() for user in self.users})
        told = self.relay.unpack(granted.pack())
        for burst, same in zip(granted.uplink(True), told.uplink(True), strict=True):
            senders = list(burst.stage.users)
            sent = np.stack([self.users[user].transmit(same) for user in senders], axis=2)
            spoil(grid := self.up[:, None][..., senders] @ sent)
            self.base.receive(burst, grid)
        for burst, same in zip(granted.downlink(True), told.downlink(True), strict=True):
            sent = self.base.originate(burst)
            for user in burst.stage.users:
                gains = (sent.beams.transmit @ self.down)[..., user]
                self.users[user].tune(same.stage, gains, sent.beams.codewords)
                spoil(grid := np.einsum("fl,fjlr->fjr", self.down[..., user], sent.grid))
                self.users[user].receive(same, grid.astype(np.complex64))
        return granted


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
    assert link.base.next_round({user.index: user.status() for user in link.users}) is None
    assert [user.finish(None).data for user in link.users] == list(files.values())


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

    assert converse(place(files, strategy="xor"), lose)[0] == list(files.values())
    assert seen
