"""`--streams auto`, against the same exchange at each fixed number of streams."""

import json
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baseband import CmirError, Fading, Network, Settings, run_exchange
from baseband.plan.document import read_plan
from baseband.relays.csi import Channels
from baseband.relays.interface import Policy
from baseband.relays.registry import relay_of
from baseband.store.reassembly import BufferPool
from tests.support import place, random_files, written


def exchange(size, streams, files, **options):
    return run_exchange(files, Settings(network=Network(*size, streams), **options))


@pytest.mark.parametrize(
    ("strategy", "size", "snr_db", "fastest"),
    [
        ("tuned", (5, 3, 2), 20, 1),
        ("tuned", (4, 1, 2), 50, 2),
        ("paper", (3, 1, 2), 30, 1),
        ("a", (3, 2, 2), 30, 2),  # Its downlink has one stream, and its uplink two.
        ("b", (4, 2, 2), 15, 1),
    ],
)
def test_it_sends_what_the_fastest_fixed_number_sends(strategy, size, snr_db, fastest):
    files, options = random_files(*[20_000] * size[0]), {"strategy": strategy, "snr_db": snr_db}
    fixed = {streams: exchange(size, streams, files, **options) for streams in (1, 2)}
    auto = exchange(size, "auto", files, **options)
    assert [file.data for file in auto.files] == list(files.values())
    assert min(fixed, key=lambda streams: fixed[streams].airtime_s) == auto.streams == fastest
    assert (auto.airtime_s, auto.ndt) == (fixed[fastest].airtime_s, fixed[fastest].ndt)


@settings(max_examples=6)
@given(
    sizes=st.lists(st.integers(0, 3000), min_size=5, max_size=5),
    cache=st.sampled_from([1, 2, Fraction(3, 2), Fraction(9, 2)]),
    strategy=st.sampled_from(["tuned", "a"]),
)
def test_any_files_arrive_when_their_packets_are_split_anew(sizes, cache, strategy):
    files = random_files(20_001, *sizes[1:])
    result = exchange(
        (5, cache, 3), "auto", files, strategy=strategy, snr_db=60, channel="rayleigh"
    )
    assert [file.data for file in result.files] == list(files.values())
    assert result.streams > 1 or cache > 4


def test_a_number_that_would_leave_a_user_out_is_not_chosen():
    files, twins = random_files(900, 900, 900), np.array([[1, 1, 0.3], [0.5, 0.5, 1]])
    assert not exchange((3, 1, 2), 2, files, channel=twins, strategy="balanced").ok
    result = exchange((3, 1, 2), "auto", files, channel=twins, strategy="balanced")
    assert (result.ok, result.streams, result.ndt["uplink"]) == (True, 1, 1)


@pytest.mark.parametrize(("snr_db", "streams"), [(12, 1), (45, 2)])
def test_users_learn_the_number_from_the_grant_on_the_radio_link(snr_db, streams):
    files, channel = random_files(*[30_000] * 4), Fading("rayleigh")
    options = {"model": "radio", "snr_db": snr_db, "channel": channel, "strategy": "a"}
    result = exchange((4, 1, 2), "auto", files, **options)
    assert (result.ok, result.streams) == (True, streams)


def test_a_user_who_missed_every_burst_is_sent_everything_again():
    placed = place(random_files(*[5000] * 4), network=(4, 1, 2, "auto"))
    relay, hops = relay_of(placed.plan), placed.channel.responses(1e7)
    station = relay.station(Channels(*(300 * hop for hop in hops)), Policy(True, 2), "fast")
    first = station.next_round({})
    deaf = relay.user(placed.caches[0], "fast", BufferPool()).status()
    content = first.relay.prefix.ljust(len(deaf), b"\0")
    second = station.next_round({0: deaf, 1: content, 2: content, 3: content})
    again = [grant for grant in first.grants if 0 in station.plan.stages[grant.stage].users]
    assert [(g.stage, len(g.rows)) for g in second.grants] == [
        (g.stage, len(g.rows)) for g in again
    ]


def test_each_cohort_chooses_and_a_network_too_wide_for_the_limits_still_runs():
    settings = Settings(network=(8, 2, 2, "auto"), cohort=4, snr_db=50, channel="rayleigh")
    result = run_exchange(random_files(*[9000] * 8), settings)
    assert (result.ok, result.streams) == (True, 2)
    with pytest.raises(CmirError, match="limit"):
        Network(16, 3, 8)
    assert Network(16, 3, 8, "auto").max_streams == 3  # Four need 123,200 subpackets.


def test_the_plan_holds_every_choice_under_a_version_of_its_own():
    files = random_files(90, 80, 70, 60)
    plan = place(files, network=(4, 1, 3, "auto"), strategy="paper").plan
    document = json.loads(json.dumps(plan.document() | {"id": plan.digest.hex()}))
    assert document["version"] == 4
    assert list(read_plan(document, "plan.json").choices) == [1, 2, 3]
    default, auto = (place(files, network=(4, 1, 3, s), strategy="xor") for s in (None, "auto"))
    assert auto.plan.digest == default.plan.digest


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("exchange --streams auto --qam 16", "fixed --qam"),
        ("schedule --streams auto", "needs a channel"),
        ("exchange --streams many", "unless auto"),
    ],
)
def test_where_nothing_adapts_it_says_why_not(cmir, command, reason):
    run = cmir(*command.split())
    assert (run.status, reason in run.err) == (2, True)


def test_exchange_says_truly_when_fewer_streams_would_be_much_faster(cmir, tmp_path):
    paths = written(tmp_path, random_files(*[30_000] * 5))

    def run(*options):
        return cmir("exchange", *paths, "-t", 3, "--snr", 20, "--out", tmp_path / "out", *options)

    share = re.search(r"--streams 1 would take about (\d+)%", run().out)
    wide, auto = run("--json").json, run("--streams", "auto", "--json").json
    assert int(share[1]) / 100 == pytest.approx(auto["airtime_s"] / wide["airtime_s"], abs=0.02)
    assert (wide["streams"], auto["streams"]) == (2, 1)
    assert "--streams" not in run("--streams", "auto").out
