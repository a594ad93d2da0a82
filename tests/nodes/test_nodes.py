"""What a node may know, and what it makes of it."""

from dataclasses import replace
from fractions import Fraction

import galois
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baseband import Network, Settings, run_exchange
from baseband.measure.trial import run_trial
from baseband.nodes.base_station import BaseStation
from baseband.nodes.user import User
from baseband.plan.bursts import Burst
from baseband.plan.library import originals
from baseband.plan.plan import Segmentation
from baseband.relays.coder import cached_blocks
from baseband.sim.links import deliver
from baseband.store.cache import fill_cache
from baseband.store.delivery import deliver as put_together
from baseband.store.reassembly import BufferPool
from phy.coding import erasure
from tests.support import place, random_files


def spy(monkeypatch, owner, method):
    """Records the object, the arguments and the result of each call."""
    calls, real = [], getattr(owner, method)

    def recording(self, *arguments):
        calls.append((self, arguments, real(self, *arguments)))
        return calls[-1][2]

    monkeypatch.setattr(owner, method, recording)
    return calls


def test_a_users_result_depends_on_the_signal_and_its_own_cache_alone(monkeypatch):
    files = random_files(*[6000] * 3)
    placed = place(files, qam=4)
    tuned, received = spy(monkeypatch, User, "tune"), spy(monkeypatch, User, "receive")
    deliver(placed.caches, placed.channel, placed.settings, [None] * 3)
    monkeypatch.undo()
    (tuning,), ((burst, grid),) = (
        [a for u, a, _ in calls if u.index == 0] for calls in (tuned, received)
    )

    def replay(library, signal):
        user = User(fill_cache(placed.plan, 0, originals(library), None))
        user.tune(*tuning)
        user.receive(burst, signal)
        return user.finish(None).data

    # User 1 holds the first third of each file.
    only_its_own = {name: content[:2000] + bytes(4000) for name, content in files.items()}
    assert replay(only_its_own, grid) == files["file1.dat"]
    assert replay(files, np.zeros_like(grid)) is None
    assert replay(only_its_own | {"file2.dat": bytes(6000)}, grid) is None
    # Its own part of its own file crosses no CRC; only the SHA-256 can catch that.
    assert replay(only_its_own | {"file1.dat": bytes(6000)}, grid) is None


def test_a_cache_refuses_what_it_does_not_hold():
    placed = place(random_files(*[600] * 3))
    with pytest.raises(LookupError):
        cached_blocks(
            placed.caches[0],
            Burst(placed.plan, placed.plan.stages[0], range(1), placed.plan.mcs),
            np.arange(6),
        )


@pytest.mark.parametrize("bits", [4, 8, 16])
def test_subpackets_are_galois_arrays(bits):
    files = random_files(*[600] * 3)
    placed = place(files, field_bits=bits)
    blocks = cached_blocks(
        placed.caches[0],
        Burst(placed.plan, placed.plan.stages[0], range(1), placed.plan.mcs),
        np.array([0]),
    )
    assert isinstance(blocks, galois.FieldArray)
    assert type(blocks).order == 2**bits
    assert erasure.to_bytes(blocks).tobytes() == files["file2.dat"][:200]


@settings(max_examples=20)
@given(st.sampled_from([4, 8]), st.integers(1, 60_000), st.randoms(use_true_random=False))
def test_any_enough_blocks_in_any_order_make_the_file(bits, size, random):
    files = random_files(size, size)
    placed = place(files, field_bits=bits)
    plan, segmentation = placed.plan, placed.plan.segmentations[0]
    stage, buffer = plan.stages[0], BufferPool().file_buffer(plan, 0, 0)
    wanted = stage.layout.wanted_by(0)
    blocks = [
        row * segmentation.generations + generation
        for generation in range(segmentation.generations)
        for row in random.sample(range(2 * segmentation.rows), segmentation.rows)
    ]
    blocks += blocks[:2]
    random.shuffle(blocks)
    for block in blocks:
        burst = Burst(plan, plan.stages[0], range(block, block + 1), plan.mcs)
        payload = erasure.to_bytes(cached_blocks(placed.caches[1], burst, wanted))
        buffer.add(stage.subpackets[wanted], burst.blocks, payload, np.ones((1, 1), bool))
    assert put_together(placed.caches[0], [buffer], None).data == files["file1.dat"]


@given(st.integers(0, 10**10), st.sampled_from([4, 8, 16]))
def test_blocks_cover_a_subpacket_and_fit_the_code_and_the_field(size, bits):
    segmentation = Segmentation.cut(size, bits)
    assert size <= segmentation.size <= size + 2 * segmentation.blocks
    assert segmentation.info_bits <= 8448
    assert 2 * segmentation.rows <= 2**bits


def test_commpy_sends_the_same_samples_and_ends_bit_exact_through_noise(monkeypatch):
    files = random_files(90, 70, 50)
    options = Settings(network=Network(3, 1, 2), qam=16, rate=Fraction(3, 4), rounds=1)
    samples = []
    for changes in ({"engine": "commpy"}, {"code": "conv"}):
        calls = spy(monkeypatch, User, "transmit"), spy(monkeypatch, BaseStation, "receive")
        result = run_exchange(files, replace(options, **changes))
        assert [file.data for file in result.files] == list(files.values())
        samples.append([getattr(sent, "grid", sent) for node in calls for *_, sent in node])
        monkeypatch.undo()
    assert len(samples[0]) == 4
    for slow, fast in zip(*samples, strict=True):
        np.testing.assert_array_equal(slow, fast)


def test_commpy_says_how_long_a_large_input_will_take(monkeypatch, caplog):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(User, "transmit", stop)
    with pytest.raises(KeyboardInterrupt):
        run_exchange(random_files(*[1_000_000] * 3), Settings(engine="commpy"))
    assert "hours" in caplog.text


@pytest.mark.parametrize("strategy", ["balanced", "a"])
def test_uncoded_errors_are_the_same_before_and_after_decoding(strategy):
    options = Settings(strategy=strategy, code="none", qam=4, snr_db=15, snr_up_db=60, rounds=1)
    tally = run_trial(options, 50_000, count=True).tally
    assert tally.bit_errors.sum() > 1000
    # The raw count also covers each block's CRC.
    assert tally.raw_errors.sum() / tally.raw_bits.sum() == pytest.approx(
        tally.bit_errors.sum() / tally.bits.sum(), rel=0.02
    )


def test_blocks_that_were_never_heard_count_as_errors():
    tally = run_trial(Settings(model="radio", qam=4, snr_db=-20, rounds=1), 10_000, True).tally
    assert tally.frames.tolist() == tally.frame_errors.tolist() == [6] * 5
    assert tally.bit_errors.sum() * 2 == tally.bits.sum()
