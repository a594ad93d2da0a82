"""Taking a trace: its seed, its size, and its files."""

import numpy as np
import pytest
from scipy.io import loadmat

from baseband import CmirError, Network, Settings, run_exchange
from tests.support import random_files, written


@pytest.mark.parametrize("model", ["ideal", "radio"])
def test_one_seed_gives_one_trace_and_tracing_changes_nothing(model):
    files = random_files(900, 900, 900)
    first, again, other, plain = (
        run_exchange(files, Settings(model=model, seed=seed), trace=trace)
        for seed, trace in ((1, True), (1, True), (2, True), (1, False))
    )
    np.testing.assert_equal(first.trace, again.trace)
    assert not np.array_equal(first.trace["uplink_heard"], other.trace["uplink_heard"])
    assert plain.trace is None
    assert first == plain


@pytest.mark.parametrize("strategy", ["tuned", "xor"])
def test_the_size_does_not_grow_with_the_files(strategy):
    sizes, settings = [], Settings(strategy=strategy, qam=16, rounds=1)
    for length in (100_000, 300_000):
        trace = run_exchange(random_files(*[length] * 3), settings, trace=True).trace
        assert trace["symbols"].size <= 1 << 16
        assert all(np.size(values.base) <= values.size for values in trace.values())
        sizes.append(sum(values.nbytes for values in trace.values()))
    assert sizes[1] < 1.1 * sizes[0] < 12e6


@pytest.mark.parametrize("options", [{"snr_db": -40, "model": "radio"}, {"network": (3, 3, 2)}])
def test_where_nothing_is_sent_the_trace_has_only_its_version(options):
    result = run_exchange(random_files(50, 50, 50), Settings(**options), trace=True)
    assert result.trace == {"format_version": 1}


def test_of_several_cohorts_the_first_is_traced():
    settings = Settings(network=Network(6, 2, 2, cohort=3))
    trace = run_exchange(random_files(*[90] * 6), settings, trace=True).trace
    assert trace["subpackets"][0, 0, 0].tobytes() == random_files(90, 90)["file2.dat"][:30]
    np.testing.assert_array_equal(trace["decoded_bits"][1, 0], trace["info_bits"][0, 0])


def test_a_failed_exchange_is_traced():
    settings = Settings(qam=256, snr_db=5, rounds=1)
    result = run_exchange(random_files(900, 900, 900), settings, trace=True)
    assert not result.ok
    assert not result.trace["crc_ok"].any()


@pytest.mark.parametrize("name", ["trace.npz", "TRACE.MAT"])
def test_the_command_saves_the_trace_and_keeps_it_out_of_the_json(cmir, tmp_path, name):
    paths = written(tmp_path, random_files(300, 300, 300))
    command = ("exchange", *paths, "--out", tmp_path / "out", "--json")
    assert cmir(*command, "--trace", tmp_path / name).json == cmir(*command).json
    assert "trace" not in cmir(*command).json
    trace = run_exchange(paths, trace=tmp_path / "again" / name).trace
    assert (tmp_path / name).read_bytes() == (tmp_path / "again" / name).read_bytes()
    saved = dict((np.load if name.endswith("npz") else loadmat)(tmp_path / name))
    assert {key for key in saved if not key.startswith("__")} == set(trace)
    for key, values in trace.items():
        np.testing.assert_array_equal(saved[key].reshape(values.shape), values)
    assert saved["format_version"] == 1


def test_a_bad_name_is_refused_before_any_work(cmir, tmp_path):
    paths = written(tmp_path, {"a.npz": b"one", "b.npz": b"two"})
    run = cmir("exchange", *paths, "--out", tmp_path / "out", "--trace", tmp_path / "trace.csv")
    assert (run.status, "must end in .npz or .mat" in run.err) == (2, True)
    for taken in (paths[0], tmp_path / "out" / "user1" / "a.npz"):
        with pytest.raises(CmirError, match=r"a\.npz"):
            run_exchange(paths, out=tmp_path / "out", trace=taken)
    assert sorted(tmp_path.iterdir()) == paths
    assert paths[0].read_bytes() == b"one"
