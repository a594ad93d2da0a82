"""docs/trace.md: each signal of a trace follows from those before it, in plain NumPy."""

import re
import runpy
import sys
from fractions import Fraction
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.io import loadmat

from baseband import CmirError, Settings, run_exchange
from tests.support import ROOT, random_files, written
from tests.workflow.from_the_manual import coding

FILES = random_files(*[18_000] * 4)
FORWARDING = ("paper", "balanced", "tuned", "b")
DECODING = ("a",)
MODELS = ("ideal", "radio")
PLACES = np.arange(128) * 37 % 128


@cache
def traced(strategy, model):
    settings = Settings(network=(4, 2, 2), strategy=strategy, model=model, qam=16, snr_db=40)
    result = run_exchange(FILES, settings, trace=True)
    assert result.ok
    return result.trace


def every(strategies, models=MODELS):
    cases = [(strategy, model) for strategy in strategies for model in models]
    return pytest.mark.parametrize(("strategy", "model"), cases)


def close(found, expected, tolerance=1e-4):
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


def on_grid(symbols):
    """(streams, blocks, symbols) as (subcarriers, streams, whole rows)."""
    runs = symbols.reshape(len(symbols), -1)
    rows = runs[:, : runs.shape[1] // 128 * 128].reshape(len(runs), -1, 128)
    return rows[..., np.argsort(PLACES)].transpose(2, 0, 1)


def by_stream(trace, name):
    """A signal of the senders, in the order of the stage's streams."""
    values = trace[name]
    return values.reshape(-1, *values.shape[2:])[np.argsort(trace["sent_streams"].ravel())]


def check_coding(trace, prefix=""):
    names = ("subpackets", "info_bits", "coded_bits", "scrambler", "symbols")
    payload, info, coded, scrambler, symbols = (trace[prefix + name] for name in names)
    for at in np.ndindex(payload.shape[:-1]):
        user = at[:-2]
        width = int(np.log2(trace[prefix + "qam"][user]))
        np.testing.assert_array_equal(
            info[at], coding.bits_of(coding.with_crc(payload[at].tobytes()))
        )
        bits = coding.ldpc_encode(info[at], Fraction(*trace[prefix + "rate"][user].tolist()), width)
        np.testing.assert_array_equal(coded[at][: len(bits)], bits)
        points = coding.qam(bits ^ scrambler[at][: len(bits)], width)
        close(symbols[at][: len(points)], points)


def llrs_of(estimates, variance, qam, scrambler):
    width = int(np.log2(qam))
    labels = np.arange(qam)[:, None] >> np.arange(width)[::-1] & 1
    metric = -(np.abs(estimates[..., None] - coding.qam(labels.ravel(), width)) ** 2)
    metric = metric.astype(float) / variance[..., None]
    zero, one = (
        np.stack([np.logaddexp.reduce(metric[..., bit == value], -1) for bit in labels.T], -1)
        for value in (0, 1)
    )
    return np.clip(zero - one, -80, 80).reshape(scrambler.shape) * (1 - 2.0 * scrambler)


def is_unit_noise(noise):
    return np.mean(np.abs(noise) ** 2) == pytest.approx(1, abs=0.05)


@every((*FORWARDING, "a"))
def test_from_the_files_to_the_symbols(strategy, model):
    trace, files = traced(strategy, model), list(FILES.values())
    packets = list(combinations(range(4), 2))
    for user, wanted in enumerate(trace["wanted_streams"]):
        for stream in wanted:
            number = trace["stream_subpacket"][stream]
            group = np.flatnonzero(trace["member"][trace["stream_group"][stream]])
            assert set(packets[number]) == set(group) - {user}
            sent = by_stream(trace, "subpackets")[stream].tobytes()[:3000]
            assert sent == files[user][3000 * number :][: len(sent)]
            seed = (int(stream) << 32) + int(trace["blocks"][-1])
            scrambler = by_stream(trace, "scrambler")[stream, -1]
            np.testing.assert_array_equal(scrambler, coding.scrambler(seed, len(scrambler)))
    check_coding(trace)


@every(FORWARDING)
def test_from_the_symbols_to_the_codewords(strategy, model):
    trace = traced(strategy, model)
    for user, streams in enumerate(trace["sent_streams"]):
        mixed = trace["spreading"][:, streams] @ on_grid(trace["symbols"][user])
        close(trace["uplink_sent"][user][..., : mixed.shape[-1]], mixed)
    combined = np.einsum("jq,sjlr->sqlr", trace["combining"], trace["uplink_heard"])
    close(trace["codewords"], np.einsum("sql,sqlr->sqr", trace["receive_beams"], combined))


@every(FORWARDING + DECODING)
def test_both_hops(strategy, model):
    trace = traced(strategy, model)
    beamed = (trace[name] for name in ("downlink_mixing", "transmit_beams", "codewords"))
    close(trace["downlink_sent"], np.einsum("jq,sql,sqr->sjlr", *beamed))
    up = np.einsum("slk,ksjr->jrslk", trace["uplink_channel"], trace["uplink_sent"])
    down = np.einsum("slk,sjlr->kjrs", trace["downlink_channel"], trace["downlink_sent"])
    hops = (
        (up.reshape(*up.shape[:2], -1, up.shape[-1]), trace["uplink_heard"].transpose(1, 3, 0, 2)),
        (down[..., None], trace["downlink_heard"].transpose(0, 2, 3, 1)),
    )
    for senders, heard in hops:
        heard = heard.reshape(*senders.shape[:-1], 1)
        if model == "ideal":
            assert is_unit_noise(heard - senders.sum(axis=-1, keepdims=True))
        else:
            # In each OFDM symbol, every sender's radio adds a gain and a phase of its own.
            left = heard - senders @ (np.linalg.pinv(senders) @ heard)
            assert np.linalg.norm(left) < 0.2 * np.linalg.norm(heard)


@every(FORWARDING + DECODING)
def test_from_what_is_heard_to_the_estimates(strategy, model):
    trace = traced(strategy, model)
    for user, (wanted, held) in enumerate(
        zip(trace["wanted_streams"], trace["held_streams"], strict=True)
    ):
        estimates = on_grid(trace["estimates"][user])
        rows = estimates.shape[-1]
        unmixed = trace["equaliser"][user] @ trace["downlink_heard"][user][..., :rows]
        if strategy in FORWARDING:
            cached = on_grid(by_stream(trace, "symbols"))
            drift = trace["drift"][user][..., :rows] if model == "radio" else np.ones(cached.shape)
            unmixed -= trace["cancellation"][user] @ (cached * drift)[:, held]
            unmixed /= drift[:, wanted]
        close(estimates, unmixed, 1e-3)
        variance = on_grid(trace["noise_variance"][user])
        close(variance, np.broadcast_to(1 / trace["sinr"][user][..., None], variance.shape))


@every(FORWARDING + DECODING)
def test_from_the_estimates_to_the_bits(strategy, model):
    trace, wanted = traced(strategy, model), traced(strategy, model)["wanted_streams"]
    if strategy in FORWARDING:
        scrambler, info = (by_stream(trace, name)[wanted] for name in ("scrambler", "info_bits"))
    else:
        groups = trace["stream_group"][wanted]
        scrambler, info = trace["sum_scrambler"][groups], trace["sum_info_bits"][groups]
    expected = llrs_of(trace["estimates"][0], trace["noise_variance"][0], 16, scrambler[0])
    np.testing.assert_allclose(trace["llrs"][0], expected, atol=0.05)
    assert trace["crc_ok"].all()
    np.testing.assert_array_equal(trace["decoded_bits"], info)


@pytest.mark.parametrize("strategy", FORWARDING)
def test_the_equaliser_and_the_sinr_follow_from_the_channels_and_the_beams(strategy):
    trace = traced(strategy, "ideal")
    senders = np.argsort(trace["sent_streams"].ravel()) // trace["sent_streams"].shape[1]
    beams, combining = trace["receive_beams"], trace["combining"]
    content = (beams @ trace["uplink_channel"])[..., senders] * (combining.T @ trace["spreading"])
    forwarded = np.einsum("jq,sql->sqjl", combining, beams).reshape(*beams.shape[:2], -1)
    for user, (wanted, held) in enumerate(
        zip(trace["wanted_streams"], trace["held_streams"], strict=True)
    ):
        gains = np.einsum(
            "sql,sl->sq", trace["transmit_beams"], trace["downlink_channel"][..., user]
        )
        equaliser = trace["equaliser"][user]
        through = equaliser @ (trace["downlink_mixing"] * gains[:, None])
        left = through @ content
        close(trace["cancellation"][user], left[..., held], 1e-3)
        left[..., held] = 0
        left[..., wanted] -= np.eye(len(wanted))
        error = np.concatenate([left, through @ forwarded, equaliser], axis=-1)
        np.testing.assert_allclose(1 / np.sum(np.abs(error) ** 2, -1), trace["sinr"][user], 1e-3)


@every(["a"])
def test_a_decoding_relay_from_its_estimates_to_its_sums(strategy, model):
    trace = traced(strategy, model)
    error = np.abs(trace["relay_estimates"] - trace["symbols"]) ** 2 / trace["relay_noise_variance"]
    assert error.mean() == pytest.approx(1, abs=0.05 if model == "ideal" else 0.9)
    estimates, variance = trace["relay_estimates"][0], trace["relay_noise_variance"][0]
    expected = llrs_of(estimates, variance, 16, trace["scrambler"][0])
    np.testing.assert_allclose(trace["relay_llrs"][0], expected, atol=0.05)
    np.testing.assert_array_equal(trace["relay_decoded_bits"], trace["info_bits"])
    for group, total in enumerate(trace["sum_subpackets"]):
        terms = by_stream(trace, "subpackets")[trace["stream_group"] == group]
        np.testing.assert_array_equal(total, np.bitwise_xor.reduce(terms))


@every(DECODING)
def test_a_decoding_relay_from_its_sums_to_its_codewords(strategy, model):
    trace = traced(strategy, model)
    check_coding(trace, "sum_")
    grid = on_grid(trace["sum_symbols"])
    close(trace["codewords"][..., : grid.shape[-1]], grid)


def test_the_manual_lists_every_name_with_its_shape():
    page = (ROOT / "docs" / "trace.md").read_text()
    shapes = dict(re.findall(r"^\| `(\w+)` \| \((.*?)\) \|", page, re.MULTILINE))
    seen = set()
    for strategy in ("tuned", *DECODING):
        sizes = {"2": 2}
        for name, values in traced(strategy, "radio").items():
            plain = re.sub("^(sum|relay)_", "", name)
            seen.add(plain)
            axes = re.findall(r"\w+", shapes[plain])[name.startswith("sum_") :]
            assert len(axes) == values.ndim, name
            if strategy == "tuned":
                for axis, size in zip(axes, values.shape, strict=True):
                    assert sizes.setdefault(axis, size) == size, name
    assert seen == set(shapes)


@pytest.mark.parametrize("model", MODELS)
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


def test_the_size_does_not_grow_with_the_files():
    sizes = []
    for length in (100_000, 600_000):
        trace = run_exchange(random_files(*[length] * 3), Settings(qam=4), trace=True).trace
        assert trace["symbols"].size <= 1 << 16
        assert all(
            values.base is None or values.base.size == values.size for values in trace.values()
        )
        sizes.append(sum(values.nbytes for values in trace.values()))
    assert sizes[1] < 1.1 * sizes[0] < 8e6


@pytest.mark.parametrize("options", [{"snr_db": -40, "model": "radio"}, {"network": (3, 3, 2)}])
def test_where_nothing_is_sent_the_trace_has_only_its_version(options):
    result = run_exchange(random_files(50, 50, 50), Settings(**options), trace=True)
    assert result.trace == {"format_version": 1}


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


def test_the_golden_vectors(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["golden_vectors.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "golden_vectors.py"))
    read = {path.stem: np.loadtxt(path) for path in tmp_path.iterdir()}
    info, scrambler = read["info_bits"].astype(np.uint8), read["scrambler"].astype(np.uint8)
    assert np.packbits(info).tobytes() == coding.with_crc(bytes(read["payload"].astype(np.uint8)))
    coded = coding.ldpc_encode(info, Fraction(1, 2), 4)
    np.testing.assert_array_equal(read["coded_bits"], coded)
    close(read["symbols"] @ [1, 1j], coding.qam(coded ^ scrambler, 4))
    expected = llrs_of(read["estimates"] @ [1, 1j], read["noise_variance"], 16, scrambler)
    np.testing.assert_allclose(read["llrs"], expected, atol=0.05)
    assert ((read["llrs"] < 0) != coded).any()
    np.testing.assert_array_equal(read["decoded_bits"], info)
