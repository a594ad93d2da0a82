"""docs/reference/trace.md: each signal of a trace follows from those before it, in plain NumPy."""

import re
import runpy
import sys
from fractions import Fraction
from functools import cache
from itertools import combinations, permutations

import numpy as np
import pytest

from baseband import Settings, run_exchange
from tests.support import ROOT, random_files
from tests.workflow.from_the_manual import coding

FILES = random_files(*[18_000] * 4)
FORWARDING = ("paper", "balanced", "tuned", "b")
DECODING = ("a", "xor")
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
    for senders, received in hops:
        received = received.reshape(*senders.shape[:-1], 1)
        if model == "ideal":
            assert is_unit_noise(received - senders.sum(axis=-1, keepdims=True))
        else:
            # In each OFDM symbol, every sender's radio adds a gain and a phase of its own.
            left = received - senders @ (np.linalg.pinv(senders) @ received)
            assert np.linalg.norm(left) < 0.2 * np.linalg.norm(received)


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


def mmse(channel, received):
    """The first column's unbiased estimate. channel: (S, L, users). heard: (S, L, rows)."""
    covariance = np.eye(channel.shape[1]) + channel @ channel.conj().mT
    weights = np.linalg.solve(covariance, channel[..., :1]).conj().mT
    return (weights @ received / (weights @ channel[..., :1]))[:, 0]


def test_strategy_a_deals_its_symbols_and_parts_the_users_by_mmse():
    trace = traced("a", "ideal")
    active = trace["uplink_sent"].any(axis=(1, 3))
    for user, own in enumerate(active):
        parted = []
        for slot in np.flatnonzero(own):
            senders = [user, *set(np.flatnonzero(active[:, slot])) - {user}]
            parted.append(
                mmse(trace["uplink_channel"][..., senders], trace["uplink_heard"][:, slot])
            )
        sent = trace["uplink_sent"][user][:, own].mT
        for dealt, name in ((sent, "symbols"), (np.stack(parted, -1), "relay_estimates")):
            first = on_grid(trace[name][user])[:, 0]
            close(dealt.reshape(128, -1)[:, : first.shape[1]], first, 1e-3)


def test_xor_subtracts_each_decoded_user_before_the_next():
    trace = traced("xor", "ideal")
    channel, sent = trace["uplink_channel"], trace["uplink_sent"][:, :, 0]
    symbols, estimates = (on_grid(trace[name][:, 0]) for name in ("symbols", "relay_estimates"))
    rows = symbols.shape[-1]
    close(sent.transpose(1, 0, 2)[..., :rows], symbols)

    def error(order):
        left, worst = trace["uplink_heard"][:, 0], 0
        for place, user in enumerate(order):
            found = mmse(channel[..., order[place:]], left)[:, :rows]
            worst = max(worst, np.abs(found - estimates[:, user]).max())
            left = left - channel[..., user, None] * sent[user][:, None]
        return worst

    assert min(map(error, permutations(range(len(sent))))) < 1e-3


@pytest.mark.parametrize("model", MODELS)
def test_xor_from_the_files_to_the_sums_and_the_messages(model):
    trace, packets = traced("xor", model), list(combinations(range(4), 2))
    pieces = np.frombuffer(b"".join(FILES.values()), np.uint8).reshape(4, 6, 2, 1500)

    def total(sender, group):
        held = {k: tuple(np.setdiff1d(group, k)) for k in group if k != sender}
        terms = [pieces[k, packets.index(own), own.index(sender)] for k, own in held.items()]
        return np.bitwise_xor.reduce(terms)

    groups = [np.flatnonzero(member) for member in trace["member"]]
    for user, sent in zip(trace["uplink_users"], trace["subpackets"], strict=True):
        sums = b"".join(total(user, group).tobytes() for group in groups if user in group)
        assert sent.tobytes()[: len(sums)] in sums
    for group, sent in zip(groups, trace["sum_subpackets"], strict=True):
        message = [total(user, group) ^ total(group[-1], group) for user in group[:-1]]
        np.testing.assert_array_equal(sent.ravel(), np.ravel(message)[: sent.size])
    check_coding(trace)


def test_xor_senders_each_keep_their_own_setting():
    settings = Settings(network=(4, 2, 2), strategy="xor", snr_db=15)
    trace = run_exchange(FILES, settings, trace=True).trace
    assert len({(qam, *rate) for qam, rate in zip(trace["qam"], trace["rate"], strict=True)}) > 1
    assert trace["relay_crc_ok"][:, 0, 0].all()
    np.testing.assert_array_equal(trace["relay_decoded_bits"][:, 0, 0], trace["info_bits"][:, 0, 0])


@pytest.mark.parametrize("model", MODELS)
def test_a_sum_is_the_xor_of_its_groups_subpackets(model):
    trace = traced("a", model)
    for group, total in enumerate(trace["sum_subpackets"]):
        terms = by_stream(trace, "subpackets")[trace["stream_group"] == group]
        np.testing.assert_array_equal(total, np.bitwise_xor.reduce(terms))


@every(DECODING)
def test_a_decoding_relay_from_its_estimates_to_its_bits(strategy, model):
    trace = traced(strategy, model)
    error = np.abs(trace["relay_estimates"] - trace["symbols"]) ** 2 / trace["relay_noise_variance"]
    assert error.mean() == pytest.approx(1, abs=0.05 if model == "ideal" else 0.9)
    estimates, variance = trace["relay_estimates"][0], trace["relay_noise_variance"][0]
    expected = llrs_of(estimates, variance, 16, trace["scrambler"][0])
    np.testing.assert_allclose(trace["relay_llrs"][0], expected, atol=0.05)
    np.testing.assert_array_equal(trace["relay_decoded_bits"], trace["info_bits"])


@every(DECODING)
def test_a_decoding_relay_from_its_sums_to_its_codewords(strategy, model):
    trace = traced(strategy, model)
    check_coding(trace, "sum_")
    grid = on_grid(trace["sum_symbols"])
    close(trace["codewords"][..., : grid.shape[-1]], grid)


def test_the_manual_lists_every_name_with_its_shape():
    page = (ROOT / "docs" / "reference" / "trace.md").read_text()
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
