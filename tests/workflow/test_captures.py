"""Captures as they really come."""

import json
import shutil
import tracemalloc

import numpy as np
import pytest
from scipy.signal import resample_poly

from baseband.frames.scan import scan
from phy.channel.air import ArraySource
from tests.support import random_files, rayleigh
from waveforms.writer import Writer


def noise(count, level=0.005):
    return level * rayleigh(np.random.default_rng(count), count)


def starts(samples):
    return [round(frame.acquisition.timing.start) for frame in scan(ArraySource(samples[None]))]


def save(samples, path):
    np.asarray(samples, np.complex64).tofile(path)
    return path


def joined(*pieces):
    return np.concatenate(pieces)


def trimmed(x):
    """From the first sample of the first frame to the last of the last data frame."""
    first, *_, last = starts(x)
    return x[first + 6 : last + 6]


def tone(count, cycles):
    return np.exp(2j * np.pi * cycles * np.arange(count))


DIRT = {
    "clean": lambda x: x,
    "tiny gain": lambda x: x * np.float32(1e-30),
    "huge gain": lambda x: x * np.float32(1e36),
    "noise around": lambda x: joined(noise(3_000_000), x, noise(1_000_000)),
    "loud stale samples": lambda x: joined(noise(5000, 1e6), x[-70_000:-9000], x, x[:30_000]),
    "a tone before": lambda x: joined(0.3 * tone(500_000, 0.013), x),
    "first and last sample": trimmed,
    "NaN before a frame": lambda x: joined(x[:1200], [np.nan, np.inf], x[1202:]),
    "DC spike": lambda x: x + (0.9 - 0.5j),
    "DC spike at the edges": lambda x: trimmed(x) + 0.9,
    "I and Q swapped": lambda x: x.imag + 1j * x.real,
    "inverted": np.conj,
    "repeating": lambda x: np.tile(x, 3)[len(x) * 3 // 7 : -len(x) // 4],
    "mistuned": lambda x: x * tone(len(x), 0.07),
}


@pytest.fixture
def receive(cmir, flight, tmp_path):
    def run(capture, *options, user=1, plan=None):
        if isinstance(capture, np.ndarray):
            capture = save(capture, tmp_path / "capture.cf32")
        out = ("--out", tmp_path / "got")
        done = cmir("receive", plan or flight.plan, capture, "--user", user, *out, *options)
        name, content = list(flight.files.items())[user - 1]
        path = tmp_path / "got" / name
        assert path.read_bytes() == content if done.status == 0 else not path.exists()
        return done

    return run


@pytest.mark.parametrize("dirt", DIRT)
def test_a_dirty_downlink_gives_the_file(receive, flight, dirt):
    done = receive(DIRT[dirt](flight.samples("down-rx-user1-0")), "--json")
    assert (done.status, done.json["ok"], done.json["lost_frames"]) == (0, True, [])


@pytest.mark.parametrize("dirt", [d for d in DIRT if "edges" not in d and "last" not in d])
def test_a_dirty_uplink_is_relayed(cmir, receive, flight, tmp_path, dirt):
    captures = [
        save(DIRT[dirt](flight.samples(f"up-rx-{n}"))[: -100 * n or None], tmp_path / f"{n}.CF32")
        for n in range(2)
    ]
    assert cmir("relay", flight.plan, *captures, "--out", tmp_path / "d").status == 0
    cmir("air", flight.plan, "downlink", tmp_path / "d", "--out", tmp_path / "rx", "--seed", 1)
    assert receive(tmp_path / "rx-user2", user=2).status == 0


@pytest.mark.parametrize("dirt", ["tiny gain", "DC spike", "I and Q swapped", "repeating"])
def test_a_dirty_beacon_gives_the_same_uplink(cmir, flight, tmp_path, dirt):
    capture = save(DIRT[dirt](flight.samples("beacon-rx-user1-0")), tmp_path / "beacon.cf32")
    offsets = [
        cmir("uplink", flight.plan, path, "--user", 1, "--out", tmp_path / "u", "--json").json
        for path in (capture, flight.folder / "beacon-rx-user1-0.cf32")
    ]
    assert offsets[0]["offset_hz"] == pytest.approx(offsets[1]["offset_hz"], abs=1)
    assert offsets[0]["snr_db"] == pytest.approx(offsets[1]["snr_db"], abs=0.5)


def test_a_stale_run_through_another_channel_is_passed_over(cmir, receive, flight, flyer, tmp_path):
    stale = flyer(tmp_path / "stale", flight.files, "--qam", 4, seed=2)
    captures = [
        save(
            joined(stale.samples(f"up-rx-{n}")[-90_000:], flight.samples(f"up-rx-{n}")),
            tmp_path / f"{n}.cf32",
        )
        for n in range(2)
    ]
    assert cmir("relay", flight.plan, *captures, "--out", tmp_path / "d").status == 0
    cmir(
        "air",
        flight.plan,
        "downlink",
        tmp_path / "d",
        "--out",
        tmp_path / "rx",
        "--seed",
        1,
        "--format",
        "cf32",
    )
    fresh = np.fromfile(tmp_path / "rx-user1-0.cf32", np.complex64)
    assert receive(joined(stale.samples("down-rx-user1-0")[-90_000:], fresh)).status == 0


@pytest.mark.parametrize("share", [0.5, 1])
def test_stale_frames_with_their_own_report_do_not_replace_fresh_ones(
    cmir, receive, flight, flyer, tmp_path, share
):
    stale = flyer(tmp_path / "stale", flight.files, "--qam", 4, seed=2)
    pieces = [(stale.samples(f"up-rx-{n}"), flight.samples(f"up-rx-{n}")) for n in range(2)]
    captures = [
        save(joined(old[-int(share * len(old)) :], new, old[:200_000]), tmp_path / f"{n}.cf32")
        for n, (old, new) in enumerate(pieces)
    ]
    assert cmir("relay", flight.plan, *captures, "--out", tmp_path / "d").status == 0
    cmir("air", flight.plan, "downlink", tmp_path / "d", "--out", tmp_path / "rx", "--seed", 1)
    for user in (1, 2, 3):
        assert receive(tmp_path / f"rx-user{user}", user=user).status == 0


def test_a_receiver_tuned_aside_as_its_metadata_states(cmir, flight, tmp_path):
    clean = flight.folder / "beacon-rx-user1-0.cf32"
    wide = resample_poly(np.fromfile(clean, np.complex64), 2, 1)
    with Writer(tmp_path / "aside", "sigmf", 1, 20e6, 2.446e9) as writer:
        writer.write(wide * tone(len(wide), 4 / 20))
    aside, centred = (
        cmir("uplink", flight.plan, path, "--user", 1, "--out", tmp_path / "u", "--json").json
        for path in (tmp_path / "aside", clean)
    )
    assert aside["offset_hz"] == pytest.approx(centred["offset_hz"], abs=2)


@pytest.mark.parametrize(("gain", "words"), [(0, "antenna 1 of"), (0.5j, "antennas 0 and 1")])
def test_a_dead_or_doubled_antenna_is_named(cmir, flight, tmp_path, gain, words):
    second = save(gain * flight.samples("up-rx-0"), tmp_path / "second.cf32")
    first = flight.folder / "up-rx-0.cf32"
    assert words in cmir("relay", flight.plan, first, second, "--out", tmp_path / "d").err


def test_another_sample_rate(receive, flight):
    faster = resample_poly(flight.samples("down-rx-user1-0"), 5, 4)
    assert receive(faster).status == 1
    assert "too slowly" in receive(faster, "--in-rate", "2M").err
    assert receive(faster, "--in-rate", "12.5M").status == 0


def test_a_file_cut_in_the_middle_of_a_sample(receive, flight, tmp_path):
    (tmp_path / "cut.cf32").write_bytes(flight.samples("down-rx-user1-0").tobytes()[:-1003])
    assert receive(tmp_path / "cut.cf32").status == 0


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda x, at: np.delete(x, slice(at, at + 500)), "damaged"),
        (lambda x, at: np.delete(x, slice(at, at + 3)), "damaged"),
        (lambda x, at: np.delete(x, slice(at, at + 288 * 25)), "damaged"),
        (lambda x, at: np.insert(x, at, np.zeros(700)), "damaged"),
        (lambda x, at: joined(x[:at], np.full(40_000, np.nan), x[at + 40_000 :]), "NaN samples"),
        (lambda x, at: np.delete(x, slice(at - 19_900, at - 19_000)), "not found"),
    ],
)
def test_a_gap_costs_only_its_frame_and_is_named(receive, flight, harm, cause):
    samples = flight.samples("down-rx-user1-0")
    done = receive(harm(samples, starts(samples)[2] + 20_000), "--json")
    assert done.status == 1
    assert done.json["lost_frames"] == [{"frame": 2, "cause": cause}]
    assert "Lost frame: 2" in done.err
    assert "user 1" in done.err


def test_a_few_nans_and_a_lost_first_bulletin_cost_nothing(receive, flight):
    samples = flight.samples("down-rx-user1-0")
    samples[100_000:100_003] = [np.nan, np.inf, -np.inf]
    assert receive(np.delete(samples, slice(6000, 6500))).status == 0


def test_the_relay_names_the_frame_that_it_lost(cmir, flight, tmp_path):
    at = starts(flight.samples("up-rx-0"))[3] + 9000
    captures = [
        save(np.delete(flight.samples(f"up-rx-{n}"), slice(at, at + 500)), tmp_path / f"{n}.cf32")
        for n in range(2)
    ]
    done = cmir("relay", flight.plan, *captures, "--out", tmp_path / "d", "--json")
    assert (done.status, done.json["lost_frames"]) == (1, [{"frame": 3, "cause": "damaged"}])


def test_parity_mends_three_gaps_in_megabyte_files(cmir, flyer, tmp_path):
    big = flyer(tmp_path, random_files(*[1_000_000] * 5), "--parity", "0.1")
    samples = big.samples("down-rx-user4-0")
    # In the data of one frame, in the head of another, and in the data of a parity frame.
    gaps = np.take(starts(samples), [8, 20, 52]) + np.array([50_000, 600, 9000])
    capture = save(np.delete(samples, np.add.outer(gaps, range(500))), tmp_path / "gaps.cf32")
    done = cmir("receive", big.plan, capture, "--user", 4, "--out", tmp_path / "got", "--json")
    assert done.status == 0
    assert [lost["frame"] for lost in done.json["lost_frames"]] == [8, 20, 51]
    assert (tmp_path / "got" / "file4.dat").read_bytes() == big.files["file4.dat"]
    for path in tmp_path.glob("*.cf32"):
        path.unlink()


def foreign_ofdm():
    """Bursts with the periodic training and the short symbols of a wireless LAN."""
    rng = np.random.default_rng(0)
    short, long = np.tile(rayleigh(rng, 16), 10), np.tile(rayleigh(rng, 64), 3)[32:]
    bodies = rayleigh(rng, 40, 64)
    burst = joined(short, long, np.hstack([bodies[:, -16:], bodies]).ravel(), np.zeros(900))
    return np.tile(burst, 30) + noise(30 * len(burst))


def lookalike():
    """Repeats and flips as our preamble does, with another sequence."""
    period = rayleigh(np.random.default_rng(1), 256)
    return np.tile(
        joined(np.tile(period, 3)[:576], -np.tile(period, 3)[64:352], noise(2000, 1)), 50
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: noise(2_000_000),
        foreign_ofdm,
        lookalike,
        lambda: np.zeros(9000),
        lambda: np.full(9, np.nan),
    ],
)
def test_noise_and_foreign_signals_give_no_frame(receive, make):
    done = receive(make(), "--json")
    assert (done.status, done.json["ok"]) == (1, False)
    assert "noise or a foreign signal" in done.err


def test_the_wrong_role_plan_or_antennas_are_named(cmir, receive, flight, tmp_path):
    assert "beacon, not its downlink" in receive(flight.folder / "beacon-rx-user1-0.cf32").err
    assert "too many antennas" in receive(flight.folder / "down").err
    one = cmir("relay", flight.plan, flight.folder / "up-rx-0.cf32", "--out", tmp_path / "d")
    assert (one.status, "too few antennas" in one.err) == (2, True)
    cmir("plan", *sorted((flight.folder / "library").iterdir()), "--out", tmp_path / "other")
    other = receive(flight.folder / "down-rx-user1-0.cf32", plan=tmp_path / "other")
    assert (other.status, "another plan" in other.err) == (2, True)
    assert not list(tmp_path.glob("d*"))


def test_a_silent_user_is_named(cmir, flight, tmp_path):
    sent = [flight.folder / f"up{user}" for user in (1, 2, 3)]
    cmir(
        "air",
        flight.plan,
        "uplink",
        *sent,
        "--gains-db",
        "0,-90,0",
        "--out",
        tmp_path / "rx",
        "--seed",
        1,
    )
    done = cmir("relay", flight.plan, tmp_path / "rx", "--out", tmp_path / "d")
    assert (done.status, "CSI feedback from user 2." in done.err) == (1, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_plan_saved_by_an_editor(receive, flight, tmp_path, encoding):
    plan = shutil.copytree(flight.plan, tmp_path / "plan")
    document = json.loads((plan / "plan.json").read_text()) | {"sample_rate_hz": 10_000_000}
    (plan / "plan.json").unlink()
    text = json.dumps(document, indent=4, sort_keys=True).replace("\n", "\r\n")
    (plan / "PLAN.JSON").write_bytes(text.encode(encoding))
    assert receive(flight.folder / "down-rx-user1-0.cf32", plan=plan).status == 0


def test_memory_does_not_grow_with_the_capture(receive, flight, tmp_path):
    peaks = []
    for copies in (2, 24):
        with (tmp_path / "long.cf32").open("wb") as file:
            file.write(noise(500_000).astype(np.complex64).tobytes() * copies)
            file.write(flight.samples("down-rx-user1-0").tobytes())
        tracemalloc.start()
        assert receive(tmp_path / "long.cf32").status == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 10e6


def test_inspect_lists_the_frames(cmir, flight, tmp_path):
    done = cmir(
        "inspect", flight.folder / "down-rx-user1-0.cf32", "--json", "--plot", tmp_path / "p.png"
    )
    frames = done.json["frames"]
    assert [frame["kind"] for frame in frames] == ["bulletin", *["downlink"] * 4, "bulletin"]
    assert [frame["sequence"] for frame in frames[1:-1]] == [1, 2, 3, 4]
