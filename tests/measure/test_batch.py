"""A batch of users against the nodes, which are its oracle."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baseband import Fading, Network, Settings
from baseband.measure import batch
from baseband.measure.trial import run_trial
from baseband.relays import model
from baseband.sim.report.truth import BurstErrors

COUNTS = (*BurstErrors._fields[:-1], "lost_files")


def batched(options, size, seeds):
    return list(batch.count_errors([replace(options, seed=seed) for seed in seeds], size))


def assert_as_the_nodes(options, size, seeds):
    tallies = batched(options, size, seeds)
    for seed, found in zip(seeds, tallies, strict=True):
        expected = run_trial(replace(options, seed=seed), size, count=True).tally
        for name in COUNTS:
            assert getattr(found, name).tolist() == getattr(expected, name).tolist(), name
        np.testing.assert_allclose(found.error_power, expected.error_power, rtol=1e-5)
    return tallies


@pytest.fixture(autouse=True)
def no_falling_back(monkeypatch):
    monkeypatch.setattr(batch, "run_trial", None)


@settings(max_examples=40)
@given(st.data())
def test_a_batch_counts_what_the_nodes_count(data):
    users = data.draw(st.integers(2, 6))
    cache = data.draw(st.integers(2, 2 * users)) / 2
    options = Settings(
        network=Network(users, cache, data.draw(st.integers(1, 3))),
        want=data.draw(st.lists(st.integers(1, 3), min_size=users, max_size=users)),
        strategy=data.draw(st.sampled_from(["paper", "balanced", "tuned"])),
        channel=Fading(data.draw(st.sampled_from(["multipath", "rayleigh"]))),
        code=data.draw(st.sampled_from(["ldpc", "conv"])),
        field_bits=data.draw(st.sampled_from([4, 8])),
        qam=data.draw(st.sampled_from([2, 16, 64])),
        snr_db=data.draw(st.integers(0, 40)),
        rounds=1,
    )
    assert_as_the_nodes(options, data.draw(st.integers(1, 9000)), range(2))


def test_cohorts_and_several_bursts():
    options = Settings(network=Network(7, 3.5, 2, cohort=4), qam=2, snr_db=9, rounds=1)
    (tally,) = assert_as_the_nodes(options, 40_000, [1])
    assert 0 < tally.lost_files.sum() < 7


def test_a_large_stage(monkeypatch):
    monkeypatch.setattr(model, "_MOST_SMALL_SLOTS", 1)
    (tally,) = assert_as_the_nodes(Settings(network=Network(5, 2, 3), qam=16, rounds=1), 900, [0])
    assert tally.raw_errors.all()


def test_a_lost_block_of_padding_loses_no_file():
    """One byte lies in the first of the three subpackets, which user 1 holds."""
    options = Settings(network=Network(3, 1, 2), qam=16, snr_db=-20, rounds=1)
    (tally,) = assert_as_the_nodes(options, 1, [0])
    assert tally.frame_errors.all()
    assert tally.lost_files.tolist() == [False, True, True]


def test_a_random_mixing_is_drawn_for_each_trial():
    calls = []

    def mixing(member):
        calls.append(member)
        return np.random.default_rng(len(calls)).normal(size=(2, 3))

    batched(Settings(network=Network(3, 1, 2), qam=4, downlink_mixing=mixing, rounds=1), 9, [0, 1])
    assert len(calls) == 2
