import io
import json
import struct
import tarfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from waveforms.errors import WaveformError
from waveforms.reader import ArrayCapture, open_capture
from waveforms.recording import files_kept_open
from waveforms.writer import Annotation, Writer

RAMP = (np.arange(1, 41) / 128).astype("<f4").view(np.complex64)
RAMP16 = (np.arange(1, 41) * 256).astype("<i2")


def whole(*arguments, **options):
    capture = open_capture(*arguments, **options)
    return capture.read(0, capture.length)


def refused(cause, *arguments, **options):
    with pytest.raises(WaveformError, match=cause):
        open_capture(*arguments, **options)


@given(st.integers(-30, 30), st.integers(0, 60))
def test_reads_are_zero_outside_the_capture(start, count):
    expected = np.pad(RAMP, (30, 90))[30 + start :][:count]
    np.testing.assert_array_equal(ArrayCapture(RAMP).read(start, count), [expected])


@pytest.mark.parametrize("name", ["a.cf32", "a.CFILE", "a.Fc64", "a.SC16", "a.c16", "a.c8"])
def test_usual_extensions_in_any_case_and_a_cut_last_sample(name):
    stored = {"32": RAMP, "LE": RAMP, "64": RAMP.astype("<c16"), "16": RAMP16}
    Path(name).write_bytes(stored.get(name[-2:], np.arange(1, 41, dtype="i1")).tobytes()[:-1])
    np.testing.assert_array_equal(whole(name), [RAMP[:-1]])


def test_unequal_antennas_end_in_zeros_and_threads_agree():
    RAMP[:5].tofile("a.cf32")
    RAMP16.tofile("b.cs16")
    with open_capture(["a.cf32", "b.cs16"]) as capture, ThreadPoolExecutor(4) as pool:
        columns = list(pool.map(lambda start: capture.read(start, 1), range(-2, 22)))
    expected = [np.pad(RAMP[:5], (2, 17)), np.pad(RAMP, 2)]
    np.testing.assert_array_equal(np.hstack(columns), expected)


@pytest.mark.parametrize("gain", [1e-30, 1e30])
def test_floats_come_back_as_they_are(gain):
    samples = np.append(RAMP * np.float32(gain), np.complex64([np.nan, np.inf]))
    samples.tofile("a.cf32")
    assert whole("a.cf32").tobytes() == samples.tobytes()


@pytest.mark.parametrize("gain", [1e-310, 1e-60, 1e60, 1e308])
def test_doubles_beyond_float32_get_one_scale_for_all_antennas(gain):
    np.append(RAMP.astype("c16") * gain, np.nan).tofile("a.cf64")
    (RAMP.astype("c16") * gain / 8).tofile("b.cf64")
    samples = whole(["a.cf64", "b.cf64"])
    scale = samples[0, 0].real / RAMP[0].real
    assert 1 < scale < 4
    np.testing.assert_allclose(samples[:, :-1], [scale * RAMP, scale * RAMP / 8], rtol=1e-5)
    assert np.isnan(samples[0, -1])


@pytest.mark.parametrize("noise", [0, 0.3, 3])
@pytest.mark.parametrize("level", [1.5, 20, 50])
@pytest.mark.parametrize("unsigned", [False, True])
def test_the_wrong_sign_is_named_even_for_one_short_burst(unsigned, level, noise):
    rng = np.random.default_rng(0)
    values = noise * rng.standard_normal(600_000, np.float32)
    values[304_000:306_000] += level * rng.normal(size=2000)
    stored = np.clip(np.rint(values + 127.5 * unsigned), 128 * unsigned - 128, 127 + 128 * unsigned)
    stored.astype("u1" if unsigned else "i1").tofile("a.iq")
    right, wrong = ("cu8", "cs8") if unsigned else ("cs8", "cu8")
    assert open_capture("a.iq", right).length == 300_000
    refused(f"holds {'un' * unsigned}signed bytes.*--in-format {right}", "a.iq", wrong)


@pytest.mark.parametrize("level", [100, 127, 300, 1e4, 1e9])
def test_an_overdriven_capture_is_not_taken_for_the_wrong_sign(level):
    noise = np.random.default_rng(0).normal(size=40_000)
    for values in (noise, np.exp(0.1234j * np.arange(20_000)).view(float)):
        np.clip(level * values, -128, 127).astype("i1").tofile("a.cs8")
        assert open_capture("a.cs8").length == 20_000


def test_in_format_mends_wrong_metadata_and_keeps_the_rate(recording):
    meta = recording(np.resize(np.arange(-9, 10, dtype="i1"), 400), "cu8", sample_rate=2e6)
    refused("--in-format cs8", meta)
    capture = open_capture(meta, "cs8")
    assert (capture.read(0, 1)[0, 0], capture.sample_rate_hz) == ((-9 - 8j) / 128, 2e6)


def test_each_unusable_file_gets_its_own_message(recording, export):
    for name in ("a.iq", "a.BIN", "a", "b.wav", "b.sigmf", "b.sigmf-data", "b.cf32.gz"):
        RAMP.tofile(name)
    Path("empty.cf32").touch()
    Path("cut.cf32").write_bytes(b"1234")
    wavfile.write("mono.wav", 8000, RAMP16)
    export(RAMP[None], "cf32")
    export(RAMP[None], "cs16")
    for name, cause in {
        "a.iq": r"\.iq says nothing.*--in-format",
        "a.BIN": "says nothing",
        "a": "no extension",
        "b.wav": "no WAV header",
        "b.sigmf": "tar file",
        "b.sigmf-data": "no b.sigmf-meta",
        "b.cf32.gz": "compressed",
        "empty.cf32": "empty",
        "cut.cf32": "no samples",
        "mono.wav": "real-valued",
        recording(RAMP16, "ri16_le", num_channels=2): "real-valued",
        "absent": "does not exist",
        ".": "folder",
        "tx": "could mean tx-0.cf32 or tx-0.cs16",
    }.items():
        refused(cause, name)
    assert open_capture("tx", "cs16").paths == (Path("tx-0.cs16"),)
    refused("unknown", "a.iq", "mp3")
    refused("1 to 256", "a.iq", "cs16:0")


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_wav_types_as_scipy_writes_them(dtype):
    scale, zero = {"u1": (2**7, 128), "<i2": (2**15, 0), "<i4": (2**31, 0)}.get(dtype, (1, 0))
    wavfile.write("a.WAV", 48000, (RAMP.view("f4") * scale + zero).astype(dtype).reshape(-1, 2))
    np.testing.assert_array_equal(whole("a.WAV"), [RAMP])
    assert open_capture("a.WAV").sample_rate_hz == 48000


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


@pytest.mark.parametrize(
    ("before", "size", "after"),
    [
        (b"", 0, b""),
        (b"", 8, b""),
        (b"", 0xFFFFFFFF, b""),
        (chunk(b"LIST", b"odd") + b"\0", 80, chunk(b"id3 ", bytes(16))),
        (chunk(b"LIST", b"odd"), 80, b""),
        (chunk(b"ds64", struct.pack("<3Q", 0, 80, 20)), 0xFFFFFFFF, chunk(b"LIST", bytes(8))),
    ],
)
def test_wav_sizes_and_extra_chunks(before, size, after):
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 8000, 32000, 4, 16))
    auxi = chunk(b"auxi", bytes(32) + struct.pack("<I", 433_920_000) + bytes(128))
    data = chunk(b"data", RAMP16.tobytes(), size)
    Path("a.wav").write_bytes(chunk(b"RIFF", b"WAVE" + layout + auxi + before + data + after, 0))
    np.testing.assert_array_equal(whole("a.wav"), [RAMP])
    assert open_capture("a.wav").carrier_hz == 433.92e6


@pytest.mark.parametrize("datatype", ["ci16_be", "cu16_le", "cu8", "ci32_le", "cf32_be", "cf64_le"])
def test_sigmf_types_and_channels_agree_with_the_package(datatype, recording):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    values = RAMP.view("f4") * (1 if kind == "f" else 2 ** (bits - 1))
    order = ">" if datatype.endswith("be") else "<"
    stored = (values + (kind == "u") * 2 ** (bits - 1)).astype(f"{order}{kind}{bits // 8}")
    meta = recording(stored, datatype, num_channels=2)
    np.testing.assert_array_equal(whole(meta), RAMP.reshape(-1, 2).T)
    np.testing.assert_array_equal(whole(meta), sigmf.fromfile(meta).read_samples().T)


def test_sigmf_headers_trailer_and_offset(recording):
    captures = [
        {"core:sample_start": 100, "core:header_bytes": 3},
        {"core:sample_start": 107, "core:header_bytes": 5},
    ]
    stored = b"abc" + RAMP[:7].tobytes() + b"defgh" + RAMP[7:].tobytes() + bytes(16)
    marks = [{"core:sample_start": 104, "core:label": "rest"}, {"core:sample_start": 900}]
    meta = recording(stored, captures=captures, annotations=marks, trailing_bytes=16, offset=100)
    np.testing.assert_array_equal(whole(meta), [RAMP])
    np.testing.assert_array_equal(open_capture(meta).read(9, 2), [RAMP[9:11]])
    assert open_capture(meta).annotations == (Annotation(4, 3, "rest"),)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_metadata_as_windows_saves_it(encoding, signal, export):
    paths = export(signal(2)).paths
    clean = whole("tx")
    for path in paths:
        if path.suffix != ".sigmf-data":
            path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
        path.rename(path.with_suffix(path.suffix.upper()))
    np.testing.assert_array_equal(whole("tx"), clean)
    np.testing.assert_array_equal(whole(sorted(Path().iterdir())), clean)


def test_a_collections_order_wins_over_a_globs(signal, export):
    paths = export(signal(12, 64)).paths
    np.testing.assert_array_equal(whole(sorted(paths)), whole("tx.sigmf-collection"))


def test_archives_from_the_package_and_from_tar(recording, signal, export):
    sigmf.fromfile(recording(RAMP, sample_rate=2e6)).archive("packed.sigmf")
    np.testing.assert_array_equal(whole("packed.sigmf"), [RAMP])
    paths = export(signal(3)).paths
    with tarfile.open("all.SIGMF", "w") as tar:
        tar.addfile(tarfile.TarInfo("tx/._tx-0.sigmf-meta"), io.BytesIO())
        for path in reversed(paths):
            tar.add(path, f"tx/{path}")
    np.testing.assert_array_equal(whole("all.SIGMF"), whole("tx"))
    Path("cut.sigmf").write_bytes(Path("all.SIGMF").read_bytes()[:-30_001])
    np.testing.assert_array_equal(whole("cut.sigmf")[:, :2000], whole("tx")[:, :2000])


def test_metadata_cannot_lead_out_of_its_folder(tmp_path, recording):
    recording(RAMP, name="other")
    Path("in").mkdir()
    Path("in/link").symlink_to("../other.sigmf-data")
    for name in ("../other.sigmf-data", str(tmp_path / "other.sigmf-data"), "link", "a\0b"):
        refused("outside its folder", recording(b"", name="in/rx", dataset=name))
    listing = {"collection": {"core:streams": [{"name": "../other"}]}}
    Path("in/all.sigmf-collection").write_text(json.dumps(listing))
    refused("outside its folder", "in/all")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"sample_rate": "fast"}, "core:sample_rate must be a number"),
        ({"sample_rate": 0}, "core:sample_rate"),
        ({"sample_rate": 10**400}, "core:sample_rate"),
        ({"num_channels": 10**9}, "1 to 256"),
        ({"num_channels": 1.5}, "whole number"),
        ({"datatype": "complex"}, "core:datatype"),
        ({"captures": [1]}, "list of objects"),
        ({"version": "2.0.0"}, "core:version 2.*Upgrade"),
        ({"dataset": "gone.cf32"}, "gone.cf32 is missing"),
        ({"hw": json.loads("[" * 40 + "]" * 40)}, "nested deeper"),
    ],
)
def test_damaged_metadata_is_named(fields, cause, recording):
    refused(cause, recording(RAMP, **fields))


def test_a_newer_cmir_namespace_is_refused(signal, export):
    meta = export(signal()).paths[1]
    meta.write_text(meta.read_text().replace('"cmir:version": 1', '"cmir:version": 2'))
    refused("cmir:version 2", meta)


def test_rates_must_agree_unless_the_user_states_one(recording):
    metas = [recording(RAMP, name=f"r{rate}", sample_rate=rate) for rate in (1000, 2000)]
    refused("share one sample rate", metas)
    assert open_capture(metas, stated_rate_hz=5e6).sample_rate_hz == 5e6
    refused("over 1024 times", metas[0], sample_rate_hz=10e6)


@pytest.mark.parametrize("rate", [12.5e6, 15.36e6, 8e6, 61.44e6, 5.6e6, 10e6 + np.pi, 1e9 / 7])
def test_resampled_tones_match_the_closed_form(rate, recording):
    tones = np.array([-2.6e6, 0.3e6, 2.6e6])[:, None]
    samples = np.exp(2j * np.pi * tones * np.arange(40_000) / rate)
    if rate > 15e6:
        samples += np.exp(2j * np.pi * 7.4e6 * np.arange(40_000) / rate)  # It would alias in.
    meta = recording(samples.T.astype("c8", order="C"), num_channels=3, sample_rate=rate)
    capture = open_capture(meta, sample_rate_hz=10e6)
    assert (capture.sample_rate_hz, capture.length) == (10e6, np.ceil(40_000 * 10e6 / rate))
    times = np.arange(301, capture.length - 300)
    pieces = [capture.read(part[0], len(part)) for part in np.array_split(times, 3)]
    error = np.hstack(pieces) - np.exp(2j * np.pi * tones * times / 10e6)
    assert 20 * np.log10(abs(error).max()) < -65


def test_the_ratio_is_still_exact_after_minutes():
    rate, start = 12_345_678.9, 2_000_000_000
    first = round(start * rate / 10e6) - 500
    with Path("long.cf32").open("wb") as file:  # Sparse: it takes no room on disk.
        file.seek(8 * first)
        file.write(np.exp(2j * np.pi * 2e6 * (first + np.arange(1000)) / rate).astype("c8"))
    samples = open_capture("long.cf32", sample_rate_hz=10e6, stated_rate_hz=rate).read(start, 100)
    np.testing.assert_allclose(samples[0], np.exp(0.4j * np.pi * np.arange(100)), atol=1e-3)


def test_a_nan_spoils_only_its_neighbours_when_resampled():
    samples = np.ones(5000, np.complex64)
    samples[2500] = np.nan
    samples.tofile("a.cf32")
    (spoilt,) = np.nonzero(np.isnan(whole("a.cf32", None, 10e6, 12.5e6)[0]))
    assert 1950 < spoilt.min() <= 2000 <= spoilt.max() < 2050


def test_memory_does_not_grow_with_length(signal):
    samples = signal(1, 1 << 16)

    def peak(repeats):
        tracemalloc.start()
        with Writer("tx", "hackrf", 1, 12.5e6, None) as writer:
            for _ in range(repeats):
                writer.write(samples)
        for _ in open_capture("tx", sample_rate_hz=10e6).chunks():
            pass
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(40) < 1.2 * peak(4)


def test_files_stay_open_only_in_the_block(tmp_path):
    def held():
        return sum(Path(file.path).parent == tmp_path for file in psutil.Process().open_files())

    paths = [tmp_path / f"{number}.cf32" for number in range(40)]
    for number, path in enumerate(paths):
        (RAMP + number).tofile(path)
    capture = open_capture(paths)
    with files_kept_open(), ThreadPoolExecutor(4) as pool:
        pieces = list(pool.map(lambda start: capture.read(start, 1), range(len(RAMP))))
        assert 0 < held() < len(paths)
    assert np.array_equal(np.hstack(pieces), RAMP + np.arange(40)[:, None])
    capture.read(0, 1)
    assert not held()
