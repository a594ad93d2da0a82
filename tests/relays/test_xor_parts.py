"""The pieces of the `xor` relay, each against something plainer."""

from dataclasses import replace
from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baseband.relays.probe import probing
from baseband.relays.registry import relay_of
from baseband.relays.xor.phases import Phase, Share, fixed_phases
from baseband.relays.xor.sic import ShareCoder, SicReceiver
from baseband.relays.xor.spans import Spans
from baseband.relays.xor.sums import Sums
from baseband.relays.xor.uplink import own_sums
from phy.grid import from_subcarriers
from phy.mcs import Mcs
from phy.mimo.sic import mmse_filter
from phy.ofdm import phasors
from tests.support import place, random_files, rayleigh


def test_the_sums_of_three_users_by_hand():
    # User k holds the packets of the pairs with k in them: 12, 13 and 23, in that order.
    placed = place(
        {"A": b"aabbcc", "B": b"ddefgg", "C": b"hijjkk"}, strategy="xor", network=(3, 2, 1)
    )
    sums = Sums(placed.plan, range(3))
    sent = [own_sums(sums, cache, None).view(0, 1).item() for cache in placed.caches]
    assert sent == [ord(x) ^ ord(y) for x, y in ("eh", "ci", "cf")]


@pytest.mark.parametrize("cache", [1, 2, 3, 4])
def test_any_two_or_more_members_can_send_for_a_group(cache):
    files = random_files(*[60 * (cache + 1)] * (cache + 1))
    placed = place(files, strategy="xor", network=(cache + 1, cache, 1))
    for count in range(2, cache + 2):
        for senders in combinations(range(cache + 1), count):
            sums = Sums(placed.plan, senders)
            assert sum(sums.lengths.values()) == 60 * count // (count - 1)
            sent = {k: own_sums(sums, placed.caches[k], None) for k in senders}
            message = sums.messages(0, sent, 60, None).view(0, 1, 60)
            for user, content in enumerate(files.values()):
                packet = sums.packets(placed.caches[user], 0, message.copy, None).view(0, 60)
                assert packet.tobytes() == content[60 * (cache - user) :][:60]


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 15)), max_size=8))
def test_spans_equal_a_set(runs):
    spans, plain = Spans([range(50)]), set(range(50))
    for start, count in runs:
        run = range(start, start + count)
        assert [n for part in spans.within(run) for n in part] == sorted(plain & set(run))
        found = [(at + i, n) for at, part in spans.locate(start, count) for i, n in enumerate(part)]
        assert found == list(enumerate(sorted(plain)[start : start + count]))
        spans.remove(run)
        plain -= set(run)
    assert len(spans) == len(plain)


@given(st.lists(st.integers(1, 40), min_size=2, max_size=7), st.integers(1, 9), st.integers(1, 9))
def test_a_fixed_setting_fills_the_antennas_and_no_more(counts, antennas, step):
    phases = fixed_phases(dict(enumerate(counts)), 10, Mcs(), antennas, step)
    sent = [0] * len(counts)
    for phase in phases:
        assert len({share.user for share in phase.shares}) == len(phase.shares) <= antennas
        for share in phase.shares:
            sent[share.user] += share.blocks * phase.bursts
    assert sent == counts
    length = sum(phase.shares[0].blocks * phase.bursts for phase in phases)
    assert length == max(-(-sum(counts) // antennas), *counts)


def test_cancellation_reaches_the_sum_capacity_in_any_order():
    channel = 5 * rayleigh(np.random.default_rng(0), 1, 3, 5)
    capacity = np.linalg.slogdet(np.eye(3) + channel[0] @ channel[0].conj().T)[1]
    for order in (np.arange(5), np.array([3, 0, 4, 2, 1])):
        sinrs = [mmse_filter(channel, k, 1.0 * (order > order[k]))[1] for k in range(5)]
        assert np.log1p(sinrs).sum() == pytest.approx(capacity)


@pytest.mark.parametrize(("refined", "decoded"), [(True, [True, True]), (False, [True, False])])
def test_a_decoded_block_corrects_the_channel_before_it_is_cancelled(refined, decoded):
    rng = np.random.default_rng(0)
    echo = phasors(np.zeros(2), np.array([10.0, 17.0])).T
    true = np.stack([100 * echo[:, :1] + 20 * echo[:, 1:], 10 * echo[:, :1]], axis=2)
    believed = np.stack([100 * echo[:, :1], 10 * echo[:, :1]], axis=2)
    shares = [Share(0, 500, 2, Mcs("ldpc", 4, "1/2")), Share(1, 1000, 2, Mcs("ldpc", 16, "1/2"))]
    plan = place(random_files(900, 900), strategy="xor", network=(2, 1, 1)).plan
    (burst,) = replace(relay_of(plan).planned(), phases=[Phase(tuple(shares), 1)]).uplink(False)
    coders = [ShareCoder(burst, share, "fast") for share in shares]
    data = [rng.integers(256, size=(2, share.payload), dtype=np.uint8) for share in shares]
    sent = [true[..., k, None] * coders[k].encode(data[k])[:, None] for k in range(2)]
    found = SicReceiver(
        coders, reduce(np.add, sent, rayleigh(rng, 128, 1, burst.grid[1])), believed, None, refined
    )
    found.run()
    assert [bool(good.all()) for good in found.good] == decoded
    assert [np.array_equal(*pair) for pair in zip(found.payloads, data, strict=True)] == decoded


@pytest.mark.parametrize(("true_gain", "cancelled"), [(0, 0), (300, 1)])
def test_users_whom_the_filters_separate_are_cancelled_only_if_one_fails(true_gain, cancelled):
    """The relay believes that each user has an antenna to itself. The first may be on both."""
    rng = np.random.default_rng(1)
    believed = np.tile(np.diag([100.0, 20.0]), (128, 1, 1))
    true = believed + np.array([[0, 0], [true_gain, 0]])
    shares = [Share(user, 1000, 4, Mcs()) for user in range(2)]
    plan = place(random_files(900, 900), strategy="xor", network=(2, 1, 1)).plan
    (burst,) = replace(relay_of(plan).planned(), phases=[Phase(tuple(shares), 1)]).uplink(False)
    coders = [ShareCoder(burst, share, "fast") for share in shares]
    data = rng.integers(256, size=(2, 4, 1000), dtype=np.uint8)
    sent = np.stack([coder.encode(own) for coder, own in zip(coders, data, strict=True)], axis=1)
    grid = (true @ sent + rayleigh(rng, 128, 2, burst.grid[1])).astype(np.complex64)
    before, points = grid.copy(), []
    found = SicReceiver(coders, grid, believed, None, True)
    with probing(lambda point, _: points.append(point)):
        found.run()
    assert np.array_equal(found.payloads, data)
    assert points.count("encode") == cancelled
    assert np.array_equal(grid, before)


@given(st.lists(st.booleans(), min_size=3, max_size=3))
def test_blocks_that_are_not_chosen_are_silent(chosen):
    shares = [Share(0, 100, 3, Mcs()), Share(1, 400, 3, Mcs())]
    plan = place(random_files(900, 900), strategy="xor", network=(2, 1, 1)).plan
    (burst,) = replace(relay_of(plan).planned(), phases=[Phase(tuple(shares), 1)]).uplink(False)
    coder, data = ShareCoder(burst, shares[0], "fast"), np.ones((3, 100), np.uint8)
    whole, some = (
        from_subcarriers(coder.encode(data, mask)[:, None], 128 * burst.grid[1])[0]
        for mask in (None, np.array(chosen))
    )
    sent = np.repeat(chosen, shares[0].symbols // 3)
    assert np.array_equal(some, whole * np.pad(sent, (0, len(whole) - len(sent))))
    assert np.count_nonzero(whole) == len(sent)
