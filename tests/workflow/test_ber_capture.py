"""`ber capture` and `receive --plot`: what a bench measures from recordings of a downlink."""

import csv
import hashlib
import math
import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from baseband import CmirError, Sweep, ber_capture, ber_link, plot_results
from baseband.cli.main import main
from baseband.frames.scan import scan
from baseband.measure.capture_passes import Passes
from baseband.plots import reception
from baseband.scheme.strategy import STRATEGIES
from baseband.workflow.plan_files import load_plan
from phy.channel.air import ArraySource
from phy.numerology import BINS, FFT_SIZE, SUBCARRIERS, SYMBOL
from tests import gnuradio_channel
from tests.support import random_files, rayleigh, written

COUNTS = ("frames", "frame_errors", "bits", "bit_errors")
needs_gnuradio = pytest.mark.skipif(
    not gnuradio_channel.available(), reason=gnuradio_channel.ABSENT
)


@dataclass
class Bench:
    """A QPSK downlink from one antenna. `frames` has the samples of each of its data frames."""

    folder: Path
    library: list
    samples: np.ndarray
    frames: list

    def measure(self, *recordings, user=1):
        paths = [self.folder / f"recording{n}.cf32" for n in range(len(recordings))]
        for path, samples in zip(paths, recordings, strict=True):
            np.asarray(samples, np.complex64).tofile(path)
        return ber_capture(self.folder, paths, user=user, reference=self.library[user - 1])

    def noise_variance(self, snr_db):
        """For that Es/N0, from the power of the data symbols alone."""
        start = self.frames[0].start + 7 * SYMBOL
        power = np.mean(np.abs(self.samples[start : start + 16 * SYMBOL]) ** 2)
        return power * FFT_SIZE / SUBCARRIERS / 10 ** (snr_db / 10)

    def noisy(self, samples, snr_db):
        noise = rayleigh(np.random.default_rng(0), len(samples))
        return samples + noise * self.noise_variance(snr_db) ** 0.5


def make_bench(folder, sizes, *options):
    def run(*arguments):
        assert main([str(argument) for argument in arguments]) == 0

    library = written(folder / "library", random_files(*sizes))
    run("plan", *library, "--in-turn", "-L", 1, "--qam", 4, "--out", folder, *options)
    uplinks = [folder / f"up{user}" for user in range(1, len(sizes) + 1)]
    for user, uplink in enumerate(uplinks, 1):
        run("uplink", folder, "--user", user, "--out", uplink)
    run("relay", folder, *uplinks, "--out", folder / "down", "--format", "cf32")
    samples = np.fromfile(folder / "down-0.cf32", np.complex64)
    frames = [
        slice(start := round(frame.acquisition.timing.start), start + frame.header.symbols * SYMBOL)
        for frame in scan(ArraySource(samples[None]))
        if frame.header.blocks
    ]
    return Bench(folder, library, samples, frames)


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """Five data frames of one block, which has 1000 bytes."""
    options = ("-t", 2, "--strategy", "xor", "--parity", 0.2)
    made = make_bench(tmp_path_factory.mktemp("bench"), [12_000] * 3, *options)
    assert len(made.frames) == 5
    return made


@needs_gnuradio
def test_the_whole_bench_with_gnu_radio_for_its_cable(cmir, bench, tmp_path):
    levels = [4, 6, 8, 10, 12]
    jobs = [
        gnuradio_channel.Job(
            np.tile(bench.samples, 3),
            frequency_offset=-1.7e-3,
            noise_variance=bench.noise_variance(snr_db),
            seed=snr_db,
        )
        for snr_db in levels
    ]
    paths = [tmp_path / f"att{20 - snr_db}.cu8" for snr_db in levels]
    for path, samples in zip(paths, gnuradio_channel.channel_model(jobs), strict=True):
        values = samples.view(np.float32)
        (127.5 + 25 * values / values.std()).round().clip(0, 255).astype(np.uint8).tofile(path)
    measured, simulated = tmp_path / "bench.csv", tmp_path / "simulated.csv"
    chosen = ("--user", 1, "--reference", bench.library[0], "--out", measured)
    rows = cmir("ber", "capture", bench.folder, *paths, *chosen, "--json").json["rows"]
    for snr_db, row in zip(levels, rows, strict=True):
        assert row["snr_db"] == pytest.approx(snr_db, abs=0.3)
        assert 20 * math.log10(norm.isf(row["raw_ber"])) == pytest.approx(snr_db - 0.4, abs=0.55)
        assert 10 * math.log10(row["evm"] ** -2 - 1) == pytest.approx(snr_db - 0.5, abs=0.5)
        assert row["cfo_hz"] == pytest.approx(-17e3, abs=100)
        assert (row["passes"], row["frames"], row["frame_errors"]) == (3, 15, 0)

    link = ("--ebn0", "0:2:1", "--qam", 4, "--block", 512, "--max-frames", 50, "--workers", 1)
    assert cmir("ber", "link", *link, "--out", simulated).status == 0
    assert cmir("plot", measured, simulated, "--out", tmp_path / "bench.png").status == 0
    axes = plot_results([measured, simulated], metric="fer").axes[0]
    drawn = [line.get_xdata() for line in axes.lines]
    for curve in ([row["snr_db"] for row in rows], [0, 1, 2]):
        assert any(len(xs) == len(curve) and np.allclose(xs, curve) for xs in drawn)


def test_below_the_waterfall_it_counts_as_the_simulated_link_does(bench):
    (row,) = bench.measure(bench.noisy(np.tile(bench.samples, 2), 0.5))
    assert row["snr_db"] == pytest.approx(0.5, abs=0.3)
    assert row["fer"] == 1
    assert row["ber_low"] < row["ber"] < row["ber_high"] <= 1
    worse, ideal = ber_link([-1.5, 0.5], qam=4, block=8032, max_frames=4, sweep=Sweep(workers=1))
    assert ideal["ber"] < row["ber"] < worse["ber"]


@pytest.mark.parametrize(
    "options",
    [
        *(f"-t 1 --strategy {strategy} --parity 0.3" for strategy in STRATEGIES),
        "-t 1.5 --strategy xor",
        "-t 1.5 --strategy a --want 2,2,1,4 --code conv",
        "-t 2 --cohort 2 --strategy xor",
        "-t 2 --cohort 2",
    ],
)
def test_cache_and_reference_give_every_bit_that_was_sent(tmp_path, options):
    bench = make_bench(tmp_path, [900, 700, 31, 800], *options.split())
    (row,) = bench.measure(bench.noisy(np.tile(bench.samples, 2), 40), user=4)
    assert (row["passes"], row["frame_errors"], row["bit_errors"], row["raw_ber"]) == (2, 0, 0, 0)
    assert row["bits"] >= 2 * 8 * 800 * (1 - float(options.split()[1]) / 2)
    assert row["evm"] < 0.05


def test_beams_and_forwarded_noise_count_as_receive_finds_them(cmir, flight):
    recording, wanted = flight.folder / "down-rx-user2", flight.folder / "library" / "file2.dat"
    (row,) = ber_capture(flight.plan, recording, user=2, reference=wanted)
    assert (row["frame_errors"], row["passes"], row["antennas"]) == (0, 1, 2)
    assert 24_000 <= row["bits"] / 8 < 24_100
    assert 0 <= row["snr_db"] - 10 * math.log10(row["evm"] ** -2 - 1) < 2


def test_passes_that_are_cut_count_only_their_frames_inside(bench):
    looped, period, frames = np.tile(bench.samples, 3), len(bench.samples), bench.frames
    head, tail = frames[1].start + 3000, 2 * period + frames[3].stop - 3000
    whole, cut = bench.measure(*(bench.noisy(x, 20) for x in (looped, looped[head:tail])))
    assert [whole[name] for name in COUNTS] == [15, 0, 15 * 8000, 0]
    assert [cut[name] for name in COUNTS] == [3 + 5 + 3, 0, 11 * 8000, 0]
    assert whole["fer_high"] == pytest.approx(1 - 0.025 ** (1 / 15))


@pytest.mark.parametrize("blanked", [[0], [7], [14], [4, 5], [5, 6, 7, 8, 9]])
def test_a_frame_that_is_never_found_has_half_its_bits_wrong(bench, blanked):
    looped = np.tile(bench.samples, (3, 1))
    for number in blanked:
        looped[number // 5, bench.frames[number % 5]] = 0
    quiet = np.zeros(2 * len(bench.samples))
    (row,) = bench.measure(bench.noisy(np.r_[quiet, looped.ravel(), quiet], 20))
    assert [row[name] for name in COUNTS] == [15, len(blanked), 120_000, 4000 * len(blanked)]
    assert (row["raw_ber"], row["snr_db"]) == (0, pytest.approx(20, abs=0.3))


def test_dropped_samples_cost_their_frame_and_leave_the_snr(bench):
    at = bench.frames[2].start + 5000
    (row,) = bench.measure(bench.noisy(np.delete(bench.samples, slice(at, at + 700)), 20))
    assert (row["frames"], row["frame_errors"]) == (5, 1)
    assert row["snr_db"] == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("seed", range(40))
def test_passes_are_counted_from_whichever_frames_are_found(bench, seed):
    rng = np.random.default_rng(seed)
    period = (len(bench.samples) + rng.choice([0, 0, 9000, 2_000_001])) * (1 + 4e-5)
    cut, length = rng.integers(bench.frames[3].start), int(rng.uniform(3, 7) * period)
    sent = [
        (n, start, start + frame.stop - frame.start <= length)
        for loop in range(8)
        for n, frame in enumerate(bench.frames)
        if 0 <= (start := loop * period + frame.start - cut) < length - 2000
    ]
    # The first two passes and the last are seen. Of the others, most frames are missed.
    seen = {int((sent[-1][1] + cut) // period), 0, 1}
    passes = Passes(load_plan(bench.folder), length)
    for n, start, _ in sent:
        loop = int((start + cut) // period)
        if rng.random() < 0.2 or (loop in seen and n in (0 if loop else 4, 3)):
            passes.note(n, start)
    inside = [n for n, _, whole in sent if whole]
    assert [passes.inside()[n] for n in range(5)] == [inside.count(n) for n in range(5)]


def test_a_pause_between_two_plays_is_no_missed_pass(bench):
    (row,) = bench.measure(bench.noisy(np.r_[bench.samples, np.zeros(400_000), bench.samples], 20))
    assert (row["passes"], row["frames"], row["frame_errors"]) == (2, 10, 0)


def test_a_recording_without_frames_gets_a_row_that_says_so(cmir, bench, flight, tmp_path):
    noise = tmp_path / "=noise.cf32"
    bench.noisy(np.zeros(50_000), 0).astype(np.complex64).tofile(noise)
    headless = tmp_path / "headless.cf32"
    bench.samples[bench.frames[0].start - 100 : bench.frames[2].stop + 100].tofile(headless)
    others = (flight.folder / "down-rx-user1", headless, bench.folder / "down")
    chosen = ("--user", 1, "--reference", bench.library[0], "--out", tmp_path / "out.csv")
    done = cmir("ber", "capture", bench.folder, noise, *others, *chosen)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert done.status == 0
    assert [(row["frames"], row["fer"]) for row in rows] == [
        *[("0", "nan")] * 2,
        ("3", "1.0"),
        ("5", "0.0"),
    ]
    for row, words in zip(rows, ["No cmir frame", "another plan", "CSI broadcast"], strict=False):
        assert words in row["note"]
        assert words in done.err
    assert cmir("ber", "capture", bench.folder, noise, *chosen, "--json").status == 1


def test_bad_input_is_refused_before_any_work(cmir, bench, tmp_path):
    first, second, _ = bench.library
    (tmp_path / first.name).write_bytes(first.read_bytes()[:-1] + b"?")
    before = hashlib.sha256(first.read_bytes()).digest()
    for reference, more, words in [
        (second, (), "it is the plan's file2.dat"),
        (tmp_path / first.name, (), "SHA-256"),
        (tmp_path / "absent", (), "no such file"),
        (tmp_path, (), "is a folder"),
        (first, (tmp_path / "absent.cu8",), "absent.cu8"),
        (first, ("--user", 4), "--user"),
        (first, ("--out", first), "overwrite an input"),
    ]:
        chosen = ("--user", 1, "--reference", reference, "--out", tmp_path / "out.csv", *more)
        done = cmir("ber", "capture", bench.folder, bench.folder / "down", *chosen)
        assert (done.status, words in done.err) == (2, True), done.err
    assert not (tmp_path / "out.csv").exists()
    assert hashlib.sha256(first.read_bytes()).digest() == before
    with pytest.raises(CmirError, match="at least one"):
        ber_capture(bench.folder, [], user=1, reference=first)


def test_memory_does_not_grow_with_the_passes(bench, tmp_path):
    peaks = []
    for loops in (2, 8):
        np.tile(bench.samples, loops).tofile(tmp_path / "long.cf32")
        tracemalloc.start()
        ber_capture(bench.folder, tmp_path / "long.cf32", user=1, reference=bench.library[0])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e6


@pytest.fixture
def drawn(cmir, bench, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(reception, "save_figure", lambda figure, path: figures.append(figure))

    def receive(samples):
        samples.astype(np.complex64).tofile(tmp_path / "rx.cf32")
        chosen = ("--user", 1, "--out", tmp_path, "--plot", tmp_path / "rx.png")
        status = cmir("receive", bench.folder, tmp_path / "rx.cf32", *chosen).status
        return status, figures.pop().axes

    return receive


def test_receive_draws_the_evm_where_and_when_it_is_high(bench, drawn):
    samples = bench.noisy(bench.samples, 20)
    spectrum = np.fft.fft(samples)
    near = np.abs(np.fft.fftfreq(len(samples)) * FFT_SIZE - 20) < 2
    noise = np.fft.fft(bench.noisy(0 * samples, 10))
    samples = np.fft.ifft(spectrum + near * noise)
    loud = slice(bench.frames[3].start + 8 * SYMBOL, bench.frames[3].start + 18 * SYMBOL)
    samples[loud] = bench.noisy(samples[loud], 10)
    status, (_, constellation, by_subcarrier, by_time) = drawn(samples)
    assert status == 0
    assert (constellation.get_xlabel(), constellation.get_ylabel()) == ("I", "Q")
    evm = by_subcarrier.lines[0].get_ydata()
    assert BINS[evm.argmax()] == pytest.approx(20, abs=2)
    times_ms, evm = by_time.lines[0].get_data()
    assert loud.start - 2000 < 1e4 * times_ms[np.nanargmax(evm)] < loud.stop + 2000
    assert np.nanmedian(evm) == pytest.approx(100 * (1.25 * 0.01 * (1 + 10 * 4 / 128)) ** 0.5, 0.1)


def test_receive_draws_every_pass_and_a_bad_repeat_costs_nothing(bench, drawn):
    status, (*_, by_time) = drawn(
        np.r_[bench.noisy(bench.samples, 20), bench.noisy(bench.samples, 1)]
    )
    first, second = np.split(by_time.lines[0].get_ydata(), 2)
    assert (status, np.nanmedian(first) < 15, np.nanmedian(second) > 40) == (0, True, True)


def test_receive_draws_also_when_the_file_is_lost(bench, drawn):
    status, (*_, by_time) = drawn(bench.noisy(bench.samples, 1))
    assert (status, by_time.lines[-1].get_label()) == (1, "failed CRC")
    status, (spectrum, constellation, *_) = drawn(bench.noisy(0 * bench.samples, 0))
    assert (status, len(spectrum.lines), constellation.texts[0].get_text()) == (
        1,
        1,
        "no data received",
    )
