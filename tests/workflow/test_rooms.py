"""Files arrive through a real room, and a failure names its cause."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from baseband.frames.scan import scan
from baseband.inspection.diagnosis import describe, examine
from baseband.inspection.findings import Finding, gain_steps, interferers
from baseband.scheme.strategy import STRATEGIES
from benchmarks import rooms
from phy.channel.air import ArraySource
from phy.ofdm import Clock
from tests.support import random_files, rayleigh


@pytest.fixture(scope="module")
def room(tmp_path_factory, flyer):
    return flyer(tmp_path_factory.mktemp("room"), random_files(*[9000] * 3))


@pytest.fixture
def saved(tmp_path):
    def save(samples):
        paths = [tmp_path / f"{n}.cf32" for n in range(len(np.atleast_2d(samples)))]
        for path, line in zip(paths, np.atleast_2d(samples), strict=True):
            line.astype(np.complex64).tofile(path)
        return paths

    return save


def uplink(room):
    return np.stack([room.samples(f"up-rx-{n}") for n in range(2)])


def tone(count, cycles):
    return np.exp(2j * np.pi * cycles * np.arange(count))


def first_start(samples):
    return int(next(scan(ArraySource(np.atleast_2d(samples)))).acquisition.timing.start)


@pytest.mark.parametrize("name", [name for name in rooms.ROWS if name != "clean"])
def test_files_arrive_through_a_fault_in_every_capture(name):
    assert rooms.delivers(rooms.ROWS[name].fault, rooms.ROWS[name].levels[0], seed=100)


def test_a_beacon_is_found_under_a_burst_on_any_part_of_its_head(room):
    clean, rng = room.samples("beacon-rx-user1-0"), np.random.default_rng(0)
    start = first_start(clean)
    for at in range(start - 300, start + 1500, 100):
        spoiled = clean.copy()
        spoiled[at : at + 1500] += clean[start:][:864].std() * rayleigh(rng, 1500)
        assert first_start(spoiled) == pytest.approx(start, abs=6)


def test_a_beams_loud_subcarrier_is_not_taken_for_interference(room):
    samples = room.samples("down-rx-user1-0")
    frames = list(scan(ArraySource(samples[None])))
    rng = np.random.default_rng(0)
    loud = rooms.narrow_noise(samples[None], 0, rng)[0]
    for frame in frames:
        head = slice(
            int(frame.acquisition.timing.start), int(frame.acquisition.timing.start) + 6 * 288 + 40
        )
        loud[head] = samples[head]
    found = list(scan(ArraySource(loud[None])))
    assert len(found) == len(frames)
    for frame in found:
        np.testing.assert_array_equal(frame.capture.read(0, len(loud))[0], loud.astype("c8"))


@pytest.mark.parametrize("lag", [3, -20, 45, -9000])
def test_skewed_antennas_read_as_aligned_ones(room, lag):
    aligned = uplink(room)
    reference = list(scan(ArraySource(aligned)))[1]
    skewed = np.stack(
        [
            np.pad(aligned[0], (10_000, 0)),
            np.pad(aligned[1], (10_000 + lag, 10_000))[: aligned.shape[1] + 10_000],
        ]
    )
    frame = list(scan(ArraySource(skewed)))[1]
    clock = Clock(reference.acquisition.timing.clock.cfo)
    ours, theirs = (f.body(clock, reference.acquisition.channel)[0] for f in (frame, reference))
    assert abs(np.vdot(ours, theirs)) > 0.995 * np.linalg.norm(ours) * np.linalg.norm(theirs)


def test_inspect_lists_each_fault_where_it_is(cmir, room, saved, tmp_path):
    samples, rng = uplink(room), np.random.default_rng(0)
    assert cmir("inspect", *saved(samples), "--json").json["findings"] == []
    count, level = samples.shape[1], samples[:, 30_000:40_000].std()
    spoiled = rooms.neighbour(samples, 10, rng) + level * tone(count, 0.1234)
    spoiled[:, 12_000:13_500] += level * rayleigh(rng, 2, 1500)
    spoiled[0, 36_000:] *= 2
    spoiled[1] = np.roll(spoiled[1], 300)
    found = cmir("inspect", *saved(spoiled), "--json").json["findings"]
    assert [each["kind"] for each in found] == ["tone", "neighbour", "burst", "gain step", "skew"]
    line, neighbour, burst, step, skew = found
    assert line["frequency_hz"] == pytest.approx(1.234e6, abs=1e3)
    assert line["level_db"] == pytest.approx(-1, abs=3)
    assert abs(neighbour["frequency_hz"]) - neighbour["width_hz"] / 2 == pytest.approx(3.5e6, 0.02)
    assert (burst["start"], burst["samples"]) == pytest.approx((12_000, 1500), abs=300)
    assert (step["antenna"], step["level_db"]) == (0, pytest.approx(6, abs=0.4))
    assert step["start"] == pytest.approx(36_000, abs=300)
    assert (skew["antenna"], skew["samples"]) == (1, pytest.approx(300, abs=4))
    assert "a tone of" in cmir("inspect", *saved(spoiled)).out


def findings(samples):
    source = ArraySource(np.atleast_2d(samples).astype(np.complex64))
    return examine(source, source, 1.0, 0.0)


@pytest.mark.parametrize(("seed", "strategy"), list(enumerate(STRATEGIES)))
def test_clean_captures_of_every_strategy_give_no_finding(flyer, tmp_path, seed, strategy):
    options = ("--strategy", strategy, "--qam", 4, "--parity", 0.1)
    flown = flyer(tmp_path, random_files(*[4000] * 3), *options, seed=seed)
    down = [flown.samples(f"down-rx-user{user}-0") for user in (1, 2, 3)]
    for samples in (
        flown.samples("beacon-rx-user1-0"),
        flown.samples("up1-0"),
        uplink(flown),
        *down,
    ):
        assert findings(samples) == []


@pytest.mark.parametrize("seed", range(4))
def test_no_channel_passes_for_a_fault_or_hides_one(room, seed):
    rng, sent = np.random.default_rng(seed), np.tile(room.samples("down-0"), 2)
    # These taps lift one edge of the band, whose sidelobes then fill the empty subcarriers.
    taps = np.hanning(14) * tone(14, 0.25 * (-1) ** seed) + 0.2 * rayleigh(rng, 14)
    fading_db = 5 * np.sin(2 * np.pi * (30 * np.arange(len(sent)) / 10e6 + rng.random()))
    samples = np.convolve(sent, taps, "same") * 10 ** (fading_db / 20)
    level = samples.std()
    samples += 0.003 * level * rayleigh(rng, len(sent))
    assert findings(samples) == []
    samples[30_000:30_600] += 2 * level * rayleigh(rng, 600)
    samples[55_000:] *= 2
    burst, step = findings(samples)
    assert (burst.kind, step.kind) == ("burst", "gain step")
    assert (burst.start, burst.samples) == pytest.approx((30_000, 600), abs=200)


def test_noise_does_not_shrink_a_gain_step(room):
    clean, rng = room.samples("down-rx-user1-0"), np.random.default_rng(0)
    for at in range(10_000, 100_000, 10_000):
        samples = clean + 0.4 * clean.std() * rayleigh(rng, len(clean))
        samples[at:] /= 2
        (step,) = gain_steps(list(scan(ArraySource(samples[None].astype(np.complex64)))), [])
        assert step.level_db == pytest.approx(-6, abs=1)


def test_a_signal_that_repeats_its_symbols_shows_no_tone_but_a_real_one(room):
    samples = np.tile(room.samples("down-rx-user1-0"), 4)
    comb = sum(np.roll(samples, 288 * slot) for slot in range(3))[None]

    def tones(added):
        found = interferers(ArraySource(comb + added), (-0.252, 0.252), comb.var(), humps=False)
        return [each.frequency for each in found]

    assert tones(0) == []
    assert tones(0.2 * comb.std() * tone(len(samples), 0.1)) == [pytest.approx(0.1, abs=1e-4)]


def test_inspect_finds_a_signal_that_is_tuned_aside(cmir, room, saved):
    clean = room.samples("beacon-rx-user1-0")
    (centred,) = cmir("inspect", *saved(clean), "--json").json["frames"]
    wide = resample_poly(clean, 2, 1)
    aside = saved(wide * tone(len(wide), -0.3) + 1)
    (frame,) = cmir("inspect", *aside, "--in-rate", "20M", "--json").json["frames"]
    assert frame["offset_hz"] == pytest.approx(centred["offset_hz"] - 6e6, abs=100)


def clipped(samples):
    rail = 0.5 * samples.std()
    return np.clip(samples.real, -rail, rail) + 1j * np.clip(samples.imag, -rail, rail)


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (clipped, "Lower the receiver's gain"),
        (lambda x: x.real + 1j * np.roll(x.imag, 1), "Q is one sample behind I"),
        (lambda x: x.real + 1j * np.roll(x.imag, -1), "Q is one sample ahead of I"),
    ],
)
def test_distortion_is_named(cmir, room, saved, tmp_path, harm, words):
    capture = saved(harm(room.samples("down-rx-user1-0")))
    done = cmir("receive", room.plan, *capture, "--user", 1, "--out", tmp_path / "got")
    assert (done.status, words in done.err, "Capture the start" in done.err) == (1, True, False)


@pytest.fixture
def relay(cmir, room, tmp_path):
    def run(*options, late=0):
        sent = [room.folder / f"up{user}" for user in (1, 2, 3)]
        sent[1] = tmp_path / "late.cf32"
        np.pad(room.samples("up2-0"), (late, 0)).tofile(sent[1])
        cmir("air", room.plan, "uplink", *sent, "--out", tmp_path / "rx", "--seed", 1, *options)
        return cmir("relay", room.plan, tmp_path / "rx", "--out", tmp_path / "d", "--json")

    return run


def test_a_late_user_is_named(relay):
    done = relay(late=50)
    assert "user 2 arrives 5" in done.err.lower()
    assert done.status == 1


def test_frames_too_noisy_to_decode_are_no_success(relay):
    done = relay("--snr", 6)
    assert (done.status, done.json["ok"], "too little for 16-QAM" in done.err) == (1, False, True)
    assert {lost["cause"] for lost in done.json["lost_frames"]} == {"too noisy"}


def test_a_silent_first_user_is_blamed_alone(relay):
    for snr_db in range(30, 36):
        assert "CSI feedback from user 1." in relay("--gains-db=-90,0,0", "--snr", snr_db).err


def test_a_spoiled_report_gives_way_to_the_next(cmir, room, saved, tmp_path):
    samples = uplink(room)
    first, second, *_ = scan(ArraySource(samples))
    # One antenna's gain changes exactly between two users' sections, where no pilot sees it.
    end = int(second.acquisition.timing.start)
    samples[1, end - (first.header.symbols - 6) // 3 * 288 + 4 : end] *= 1.5
    assert cmir("relay", room.plan, *saved(samples), "--out", tmp_path / "d").status == 0
    cmir("air", room.plan, "downlink", tmp_path / "d", "--out", tmp_path / "rx", "--seed", 1)
    for user in (1, 2, 3):
        capture, out = tmp_path / f"rx-user{user}", tmp_path / "got"
        assert cmir("receive", room.plan, capture, "--user", user, "--out", out).status == 0


def test_a_beacon_whose_header_cannot_be_read_is_known_by_it(cmir, room, saved, tmp_path):
    samples, rng = room.samples("beacon-rx-user1-0"), np.random.default_rng(0)
    start = first_start(samples)
    level = samples[start:][:864].std()
    samples[start + 870 : start + 1728] += 3 * level * rayleigh(rng, 858)
    assert not list(scan(ArraySource(samples[None])))
    done = cmir("uplink", room.plan, *saved(samples), "--user", 1, "--out", tmp_path / "u")
    assert done.status == 0


@pytest.mark.parametrize("seed", range(12))
def test_any_wreck_of_a_capture_can_be_examined(room, seed):
    rng = np.random.default_rng(seed)
    samples = [uplink(room), room.samples("beacon-rx-user1-0")[None]][seed % 2]
    samples = samples[:, : rng.choice([3, 300, 4500, 9000, 50_000])]
    samples = rooms.gain_steps(samples, 20, rng)
    samples[:, rng.integers(samples.shape[1]) :][:, :2000] *= rng.choice([0, np.nan, 1e30])
    for finding in examine(ArraySource(samples), ArraySource(samples), 1.0, 0.0):
        assert "nan" not in describe(finding, 10e6)


def test_a_beacon_with_one_usable_symbol_shows_no_gain_step(room):
    samples = room.samples("beacon-rx-user1-0")[None]
    frames = list(scan(ArraySource(samples)))
    burst = Finding("burst", 0.0, start=int(frames[0].acquisition.timing.start), samples=1500)
    assert not list(gain_steps(frames, [burst]))


def test_a_relay_that_could_not_decode_a_user_says_so(cmir, flyer, saved, tmp_path):
    flown = flyer(tmp_path / "xor", random_files(*[3000] * 3), "--strategy", "xor")
    samples = uplink(flown)
    # The data is wiped out between the pilots, which show nothing wrong.
    start = int(list(scan(ArraySource(samples)))[1].acquisition.timing.start)
    samples[:, start + 7 * 288 + 20 : start + 23 * 288] = 0
    done = cmir("relay", flown.plan, *saved(samples), "--out", tmp_path / "d", "--json")
    assert (done.status, done.json["lost_frames"]) == (1, [{"frame": 1, "cause": "failed CRC"}])
    assert "did not decode" in done.err
