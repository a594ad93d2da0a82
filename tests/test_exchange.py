"""Files in, the same files out."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baseband import Fading, Network, Settings, run_exchange
from baseband.scheme.ndt import downlink_ndt, uplink_ndt
from baseband.scheme.strategy import STRATEGIES
from baseband.sim.links import deliver
from baseband.store import storage
from phy.channel.settings import KINDS
from tests.support import place, random_files, rayleigh, written

FLAT = Fading("rayleigh")


def exchanged(files, **options):
    """Runs an exchange and checks every byte."""
    result = run_exchange(files, Settings(**options))
    contents = list(files.values())
    wants = options.get("want") or range(1, len(files) + 1)
    assert result.problem is None
    assert [file.data for file in result.files] == [contents[number - 1] for number in wants]
    assert result.ok
    return result


@pytest.mark.parametrize(
    ("size", "ndt"),
    [
        ((2, 1, 1), "1/2"),
        ((3, 1, 2), "2/3"),
        ((4, 1, 1), "3/2"),
        ((4, 3, 4), "1/4"),
        ((5, 2, 3), "3/5"),
        ((5, 2, 8), "3/5"),
        ((6, 1.5, 2), "4/3"),
        ((8, 3, 3), "5/6"),
        ((10, 2, 4), "4/3"),
        ((10, 4, 4), "3/4"),
        ((12, 1, 2), "11/3"),
        ((3, 3, 2), "0"),
        ((3, 2.5, 2), "1/6"),
    ],
    ids=str,
)
def test_networks_are_bit_exact_at_the_theorems_ndt(size, ndt):
    files = random_files(*range(9000, 9000 + size[0]))
    result = exchanged(files, network=Network(*size), strategy="balanced", channel=FLAT, snr_db=70)
    assert result.ndt == {"uplink": Fraction(ndt), "downlink": Fraction(ndt)}


@pytest.mark.parametrize(
    ("size", "strategy", "slots", "uplink"),
    [
        ((5, 2, 3), "paper", 6, "3/5"),
        ((5, 2, 3), "tuned", 6, "3/5"),
        ((5, 2, 3), "a", 10, "1"),
        ((5, 2, 3), "b", 10, "1"),
        ((10, 2, 4), "paper", 2100, "4/3"),
        ((7, 2, 4), "a", 105, "5/4"),
        ((7, 2, 4), "b", 140, "5/3"),
        ((4, 3, 4), "a", 1, "1/4"),
        ((5, 3, 3), "a", 7, "2/3"),
    ],
    ids=str,
)
def test_each_strategy_sends_its_own_count_of_slots(size, strategy, slots, uplink):
    files, options = random_files(*[3000] * size[0]), {"channel": FLAT, "snr_db": np.inf, "qam": 4}
    result = exchanged(files, network=Network(*size), strategy=strategy, **options)
    assert (result.transmissions["uplink"], result.ndt["uplink"]) == (slots, Fraction(uplink))
    users, cache, antennas = size
    assert result.ndt["downlink"] == Fraction(users - cache, min(users, cache + antennas))


@settings(max_examples=40)
@given(st.data())
def test_any_network_demand_and_size_ends_bit_exact(data):
    users = data.draw(st.integers(2, 5))
    cache = Fraction(data.draw(st.integers(4, 4 * users)), 4)
    antennas = data.draw(st.integers(1, 4))
    network = Network(users, cache, antennas, data.draw(st.integers(1, antennas)))
    sizes = data.draw(st.lists(st.integers(0, 40) | st.integers(0, 40_000), min_size=1, max_size=6))
    want = data.draw(st.tuples(*[st.integers(1, len(sizes))] * users))
    strategy, seed = data.draw(st.sampled_from(list(STRATEGIES))), data.draw(st.integers(0, 2**32))
    result = exchanged(
        random_files(*sizes, seed=seed),
        network=network,
        want=want,
        strategy=strategy,
        code=data.draw(st.sampled_from(["ldpc", "conv"])),
        field_bits=data.draw(st.sampled_from([4, 8, 16])),
        channel=Fading(data.draw(st.sampled_from(KINDS))),
        snr_db=90 if strategy == "paper" else 50,
        seed=seed,
    )
    size = (users, cache, network.max_streams)
    at_once = antennas if strategy == "xor" else network.max_streams
    assert result.ndt["uplink"] == uplink_ndt(users, cache, at_once, STRATEGIES[strategy])
    assert result.ndt["downlink"] == downlink_ndt(*size)


@pytest.mark.parametrize("strategy", ["tuned", "a"])
@pytest.mark.parametrize("contents", [[b""] * 3, [bytes(20_000)] * 3, [b"ab" * 9000, b"", b"\0"]])
def test_empty_zero_and_identical_files(strategy, contents):
    exchanged(dict(zip("xyz", contents, strict=True)), strategy=strategy, qam=16, rounds=1)


@pytest.mark.parametrize("qam", [2, 4, 16, 64, 256])
@pytest.mark.parametrize("code", ["ldpc", "conv", "none"])
def test_every_code_and_constellation_without_noise(code, qam):
    exchanged(random_files(2000, 900, 1), code=code, qam=qam, snr_db=np.inf, rounds=1)


def test_megabyte_files_need_no_repair_at_30_db():
    options = {"strategy": "balanced", "qam": 16, "rate": 0.5, "rounds": 1}
    exchanged(random_files(*[1_000_000] * 5), **options)


@pytest.mark.parametrize("strategy", ["tuned", "a", "b"])
@pytest.mark.parametrize("field_bits", [4, 8, 16])
def test_repair_mends_a_rate_that_is_too_high(strategy, field_bits):
    files = random_files(60_000, 41_000, 60_000)
    options = {
        "strategy": strategy,
        "field_bits": field_bits,
        "qam": 64,
        "rate": 0.75,
        "snr_db": 18,
    }
    assert not run_exchange(files, Settings(**options, rounds=1)).ok
    assert exchanged(files, **options).rounds > 1


def test_repair_sends_only_for_the_stages_that_need_it():
    files, fading = random_files(*[30_000] * 5), Fading(gains_db=(0, 0, 0, 0, -25))
    options = {"network": Network(5, 1, 1), "channel": fading, "snr_db": 35, "qam": 16}
    first = run_exchange(files, Settings(**options, rounds=1))
    received = []
    placed = place(files, **options)
    deliver(
        placed.caches, placed.channel, placed.settings, [None] * 5, [lambda *e: received.append(e)]
    )
    repairs = [
        burst
        for _, burst, *_ in received
        if burst.blocks.start >= placed.plan.segmentations[0].blocks
    ]
    assert not first.ok
    assert repairs
    assert all(4 in burst.stage.users for burst in repairs)
    assert all(burst.mcs.bits_per_symbol * burst.mcs.rate < 2 for burst in repairs)


def test_adaptation_follows_the_snr_and_each_hop_of_strategy_a():
    files = random_files(*[20_000] * 5)
    slow, fast = (exchanged(files, snr_db=snr_db) for snr_db in (12, 30))
    assert slow.airtime_s > 3 * fast.airtime_s
    even, weak_up = (exchanged(files, strategy="a", snr_up_db=snr_db) for snr_db in (30, 15))
    assert weak_up.modulations["downlink"] == even.modulations["downlink"]
    assert weak_up.modulations["uplink"] != even.modulations["uplink"]


@pytest.mark.parametrize("model", ["ideal", "radio"])
@pytest.mark.parametrize("strategy", ["tuned", "a"])
def test_a_hopeless_channel_ends_at_once_and_writes_nothing(model, strategy, tmp_path):
    options = Settings(snr_db=-25, model=model, strategy=strategy)
    result = run_exchange(random_files(*[50_000] * 3), options, out=tmp_path)
    assert not result.ok
    assert result.rounds == 0
    assert "user 3 (32 blocks lost)" in result.problem
    assert not list(tmp_path.rglob("*"))


def test_a_relay_that_cannot_decode_spoils_what_it_sends():
    options = Settings(strategy="a", qam=64, snr_up_db=0, snr_down_db=np.inf, rounds=1)
    result = run_exchange(random_files(*[3000] * 3), options)
    assert [file.lost_blocks for file in result.files] == [2, 2, 2]


def test_a_user_out_of_reach_does_not_hold_back_the_others(tmp_path):
    up = rayleigh(np.random.default_rng(1), 2, 3)
    np.savez(tmp_path / "h.npz", up=up, down=up * [1, 1, 1e-4])
    result = run_exchange(random_files(*[5000] * 3), Settings(channel_file=tmp_path / "h.npz"))
    assert [file.ok for file in result.files] == [True, True, False]
    assert "3's channel is" in result.problem


@pytest.mark.parametrize("strategy", ["tuned", "a", "b"])
@pytest.mark.parametrize("taps", [1, 4])
def test_no_loss_on_one_downlink_costs_the_others_their_files(strategy, taps, tmp_path):
    up = np.fft.fft(rayleigh(np.random.default_rng(2), taps, 2, 3) / taps**0.5, 128, axis=0)
    settings = Settings(strategy=strategy, channel_file=tmp_path / "h.npz")
    served = []
    for loss_db in range(34, 60, 3):
        np.savez(tmp_path / "h.npz", up=up, down=up * [1, 1, 10 ** (-loss_db / 20)])
        *others, weak = run_exchange(random_files(*[500] * 3), settings).files
        assert all(file.ok for file in others), loss_db
        served.append(weak.ok)
    assert (served[0], served[-1]) == (True, False)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_twin_users_are_named_and_no_file_is_wrong(strategy, tmp_path, caplog):
    channel = rayleigh(np.random.default_rng(2), 3, 5)
    channel[:, 3] = channel[:, 1]
    np.save(tmp_path / "h.npy", channel)
    files = random_files(*[4000] * 5)
    result = run_exchange(files, Settings(strategy=strategy, channel_file=tmp_path / "h.npy"))
    assert "users 2 and 4" in caplog.text
    assert np.isfinite(result.worst_sinr_db)
    for file, content in zip(result.files, files.values(), strict=True):
        assert file.data == (content if file.ok else None)


def test_files_larger_than_a_chunk_stream_through_the_disk(tmp_path):
    files = random_files(5 * storage.CHUNK_BYTES, 777)
    options = Settings(qam=256, rate=Fraction(5, 6), snr_db=70, channel=FLAT)
    result = run_exchange(written(tmp_path / "in", files), options, out=tmp_path / "out")
    assert [file.path.read_bytes() for file in result.files] == list(files.values())
    assert len([path for path in (tmp_path / "out").rglob("*") if path.is_file()]) == 2


def test_one_seed_gives_one_result():
    files, options = random_files(*[5000] * 3), Settings(snr_db=12, qam=16, rounds=1, seed=4)
    assert run_exchange(files, options) == run_exchange(files, options)
    assert run_exchange(files, options) != run_exchange(files, replace(options, seed=5))
