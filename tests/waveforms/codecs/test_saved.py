"""Recordings as other programs save them."""

import gzip
import hashlib
import json
import lzma
import shutil
import struct
import subprocess
import tarfile
import tracemalloc
import wave
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scipy.io
import sigmf

from tests import gnuradio_channel
from waveforms.errors import WaveformError
from waveforms.formats import PADDING
from waveforms.reader import open_capture
from waveforms.segments import Segment

RAMP = (np.arange(1, 41) / 128).astype("<f4").view(np.complex64)
PAIR = np.stack([RAMP, -1j * RAMP])


def whole(*arguments, **options):
    capture = open_capture(*arguments, **options)
    return capture.read(0, capture.length)


def stated(*arguments):
    capture = open_capture(*arguments)
    return capture.sample_rate_hz, capture.carrier_hz


def refused(cause, *arguments):
    with pytest.raises(WaveformError, match=cause):
        open_capture(*arguments)


def save_wav(name, values, width):
    with wave.open(name, "wb") as file:
        file.setparams((2, width, 2_400_000, 0, "NONE", ""))
        stored = (values.view("f4").astype(float) * 2**31).astype("<i4")
        file.writeframes(stored.view("u1").reshape(-1, 4)[:, 4 - width :].tobytes())


def save_sdriq(name, bits):
    head = struct.pack("<IQQII", 2_400_000, 5_800_000_000, 1_700_000_000_250, bits, 0)
    values = (RAMP.view("f4") * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    Path(name).write_bytes(head + struct.pack("<I", zlib.crc32(head)) + values.tobytes())


def save_v73(name, samples):
    """As MATLAB does: axes reversed, and a header in HDF5's user block."""
    with h5py.File(name, "w", userblock_size=512) as file:
        pairs = np.ascontiguousarray(samples.T, "c16").view([("real", "f8"), ("imag", "f8")])
        file.create_dataset("rx", data=pairs, compression="gzip")
        file["Fs"] = [[2e6]]
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gqrx_20260101_120000_2450000000_20000000_fc.raw", (20e6, 2.45e9)),
        ("roof_20190319_201219_437505000_48000_fc (1).RAW", (48e3, 437.505e6)),
        ("name-f2.411200e+09-s5.000000e+06-t20160807180210.cfile", (5e6, 2.4112e9)),
        ("gqrx_20260101_120000_2450000000_20000000_fc-0.cf32", (None, None)),
        ("run_915000000Hz.cf32", (None, None)),
    ],
)
def test_rate_and_carrier_from_the_name_of_a_raw_file(name, expected):
    RAMP.tofile(name)
    assert stated(name) == stated(name, "cf32") == expected
    np.testing.assert_array_equal(whole(name), [RAMP])


@pytest.mark.parametrize(
    ("name", "carrier"),
    [
        ("baseband_2454000000Hz_12-00-00_01-01-2026.wav", 2454e6),
        ("SDRSharp_20170821_180000Z_7086000Hz_IQ.wav", 7086e3),
        ("SDRSharp_20140728_132746Z_227360kHz_IQ.wav", 227.36e6),
        ("take_2400000Hz.wav", None),
    ],
)
@pytest.mark.parametrize("width", [2, 3])
def test_wav_of_16_and_24_bits_with_the_carrier_in_its_name(name, carrier, width):
    values = -RAMP + np.float32(2.0 ** (1 - 8 * width))
    save_wav(name, values, width)
    assert stated(name) == (2.4e6, carrier)
    np.testing.assert_array_equal(whole(name), [values])


@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangel(bits):
    save_sdriq("a.sdriq", bits)
    np.testing.assert_array_equal(whole("a.sdriq"), [RAMP])
    assert stated("a.sdriq") == (2.4e6, 5.8e9)
    assert open_capture("a.sdriq").segments[0].datetime == "2023-11-14T22:13:20.250000000Z"
    Path("b.sdriq").write_bytes(b"?" + Path("a.sdriq").read_bytes()[1:])
    refused("damaged SDRangel header", "b.sdriq")


@pytest.mark.skipif(not gnuradio_channel.available(), reason=gnuradio_channel.ABSENT)
def test_the_real_output_of_gnu_radios_file_meta_sink():
    RAMP.tofile("samples.cf32")
    script = Path(__file__).with_name("file_meta_sink.py")
    subprocess.run([gnuradio_channel.PYTHON, "-I", script], check=True, timeout=120)
    for names in ("inline.dat", "shorts.dat", "detached.dat", sorted(Path().glob("detached*"))):
        np.testing.assert_array_equal(whole(names), [RAMP])
        capture = open_capture(names)
        assert (capture.sample_rate_hz, capture.carrier_hz) == (1e6, 915e6)
        assert capture.segments[0] == Segment(0, 915e6, None, "2023-11-14T22:13:20.250000000Z")
        later = [(s.start, s.carrier_hz, s.global_index) for s in capture.segments[1:]]
        assert later == [(12, 916e6, None), (15, 916e6, 18)]
    # A flowgraph that is killed never fills in its last header's size.
    stored = Path("inline.dat").read_bytes()
    size = stored.rindex(b"bytes") + 6
    Path("killed.dat").write_bytes(stored[:size] + bytes(8) + stored[size + 8 :])
    np.testing.assert_array_equal(whole("killed.dat"), [RAMP])
    survives_damage("inline.dat")


def parts(samples):
    return np.stack([samples.real, samples.imag], axis=-1)


ARRAYS = {
    "vector": (RAMP, [RAMP]),
    "column of doubles": (RAMP[:, None].astype("c16"), [RAMP]),
    "big-endian": (RAMP.astype(">c8"), [RAMP]),
    "rows": (PAIR, PAIR),
    "columns": (PAIR.T.copy(), PAIR),
    "Fortran's order": (PAIR.T, PAIR),
    "a batch of one": (PAIR[None], PAIR),
    "I and Q as columns": (parts(RAMP), [RAMP]),
    "I and Q as rows": (parts(RAMP).T.copy(), [RAMP]),
    "int16 for two antennas": ((32768 * parts(PAIR)).astype("i2"), PAIR),
}
SAVERS = {
    "a.npy": lambda values: np.save("a.npy", values),
    "a.npz": lambda values: np.savez_compressed("a.npz", rx=values, fs=2e6, note="text"),
    "6.mat": lambda values: scipy.io.savemat("6.mat", {"s": {"a": 1}, "rx": values, "Fs": 2e6}),
    "7.mat": lambda values: scipy.io.savemat(
        "7.mat", {"Fs": 2_000_000, "note": "text", "received": values}, do_compression=True
    ),
}


@pytest.mark.parametrize("layout", ARRAYS)
@pytest.mark.parametrize("name", SAVERS)
def test_arrays_in_every_usual_layout(name, layout):
    values, expected = ARRAYS[layout]
    SAVERS[name](values)
    np.testing.assert_array_equal(whole(name), expected)
    np.testing.assert_array_equal(
        open_capture(name, "cf32").read(7, 3), np.array(expected)[:, 7:10]
    )
    assert stated(name) == (None if name == "a.npy" else 2e6, None)


@pytest.mark.parametrize("samples", [RAMP[:, None], PAIR, PAIR.T])
def test_matlabs_hdf5(samples):
    save_v73("a.mat", samples)
    np.testing.assert_array_equal(whole("a.mat"), PAIR[: min(samples.shape)])
    assert stated("a.mat") == (2e6, None)


def test_arrays_that_are_not_plain_samples():
    np.save("pickle.npy", np.array([{}, 1j]))
    refused("pickled", "pickle.npy")
    np.save("real.npy", RAMP.view("f4"))
    refused("real-valued", "real.npy")
    np.testing.assert_array_equal(whole("real.npy", "cf32"), [RAMP])
    np.save("grid.npy", np.ones((3, 4, 5), complex))
    refused("3 x 4 x 5", "grid.npy")
    scipy.io.savemat("two.mat", {"tx": RAMP, "rx": -RAMP, "t": np.arange(20.0)})
    refused("holds tx, rx. Name the samples, as in two.mat:tx", "two.mat")
    np.testing.assert_array_equal(whole(["two.mat:rx", "two.mat:tx"]), [-RAMP, RAMP])
    scipy.io.savemat("struct.mat", {"s": {"rx": RAMP}})
    refused("not in a struct", "struct.mat")
    Path("octave.mat").write_text("# Created by Octave 8\n")
    refused("-v7", "octave.mat")


@pytest.mark.parametrize("channels", [1, 3])
def test_numpy_and_scipy_load_what_is_written(channels, signal, export):
    samples = signal(channels, 70_001)
    for format in ("npy", "mat"):
        export(samples, format, backoff_db=0)
    padded = np.pad(samples, ((0, 0), (PADDING, PADDING)))
    np.testing.assert_array_equal(np.load("tx.npy"), padded.squeeze(), strict=True)
    saved = scipy.io.loadmat("tx.mat")
    np.testing.assert_array_equal(saved["samples"], padded.T, strict=True)
    assert (saved["sample_rate_hz"], saved["carrier_hz"]) == stated("tx.mat") == (10e6, 2.45e9)
    assert open_capture("tx.npy", sample_rate_hz=3e6).sample_rate_hz == 3e6


@pytest.mark.parametrize("kind", ["gz", "xz", "zip"])
def test_compressed_archives_from_the_sigmf_package(kind, recording):
    sigmf.fromfile(recording(RAMP, sample_rate=2e6)).archive(f"a.sigmf.{kind}")
    np.testing.assert_array_equal(whole(f"a.sigmf.{kind}"), [RAMP])
    assert stated(f"a.sigmf.{kind}") == (2e6, None)
    survives_damage(f"a.sigmf.{kind}")


def test_compressed_files_take_bounded_memory_and_disk(recording, monkeypatch):
    zeros = np.zeros(3 << 20, np.complex64)
    files = [recording(zeros.tobytes()), Path("rx.sigmf-data")]
    with tarfile.open("a.sigmf", "w") as tar, zipfile.ZipFile("a.zip", "w", 8) as zipped:
        for file in files:
            tar.add(file, file.name)
            zipped.write(file, file.name)
    Path("a.tar.gz").write_bytes(gzip.compress(Path("a.sigmf").read_bytes(), 1))
    Path("a.sigmf.xz").write_bytes(lzma.compress(Path("a.sigmf").read_bytes(), preset=0))
    scipy.io.savemat("a.mat", {"rx": zeros}, do_compression=True)
    for name in ("a.tar.gz", "a.sigmf.xz", "a.zip", "a.mat"):
        tracemalloc.start()
        assert sum(chunk.size for chunk in open_capture(name).chunks()) == zeros.size
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < zeros.nbytes / 3, name
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=zeros.nbytes))
    refused("half the free space", "a.tar.gz")


def survives_damage(name):
    """A cut or changed file is read, or refused with a message. It raises nothing else."""
    clean, rng = Path(name).read_bytes(), np.random.default_rng(0)
    for _ in range(100):
        stored = bytearray(clean[: rng.integers(len(clean))] if rng.random() < 0.2 else clean)
        for at in rng.integers(len(stored), size=2) if stored else ():
            stored[at] = rng.choice([0, 255, rng.integers(256)])
        Path(f"bad-{name}").write_bytes(stored)
        with suppress(WaveformError):
            capture = open_capture(f"bad-{name}")
            assert capture.read(0, 50).shape == (capture.channels, 50)


@pytest.mark.parametrize("name", SAVERS)
def test_damaged_arrays_raise_no_traceback(name):
    SAVERS[name](PAIR)
    survives_damage(name)


def test_a_collection_notices_a_recording_of_another_export(signal, export):
    export(signal(2))
    export(-signal(2), prefix="other/tx")
    for file in Path("other").glob("tx-1.*"):
        shutil.copy(file, ".")
    refused("tx-1.sigmf-meta lacks the hash", "tx")
    assert open_capture(["tx-0", "tx-1"]).channels == 2


def test_the_hash_of_the_samples_is_checked(recording):
    digest = hashlib.sha512(RAMP.tobytes()).hexdigest()
    assert open_capture(recording(RAMP, sha512=digest.upper())).length == 20
    refused("do not match their core:sha512", recording(RAMP[:-1], sha512=digest))


@pytest.mark.parametrize("listed", [["ch1/rec", "ch0/rec"], ["rec", "rec"], []])
def test_archived_recordings_may_share_a_name(listed, recording):
    listing = {"collection": {"core:streams": [{"name": name} for name in listed]}}
    Path("all.sigmf-collection").write_text(json.dumps(listing))
    with tarfile.open("a.sigmf", "w") as tar:
        for number, samples in enumerate(PAIR):
            tar.add(recording(samples), f"top/ch{number}/rec.sigmf-meta")
            tar.add("rx.sigmf-data", f"top/ch{number}/rec.sigmf-data")
        if listed:
            tar.add("all.sigmf-collection", "top/all.sigmf-collection")
    np.testing.assert_array_equal(whole("a.sigmf"), PAIR[::-1] if "ch0/rec" in listed else PAIR)


def test_a_node_gets_each_sample_where_the_global_index_has_it(recording):
    def counted(name, indices):
        captures = [{"core:sample_start": n, "core:global_index": i} for n, i in indices.items()]
        return recording(RAMP, name=name, captures=captures)

    metas = [counted("a", {0: 1000, 5: 1008, 9: 1013, 15: 10**9}), counted("b", {0: 1002})]
    np.testing.assert_array_equal(whole(metas), [RAMP, RAMP])
    expected = [np.insert(RAMP, [5, 5, 5, 9], 0), np.pad(RAMP, 2)]
    capture = open_capture(metas, carrier_hz=2.45e9)
    for size in (1, 7, 24):
        np.testing.assert_array_equal(np.hstack(list(capture.chunks(size))), expected)


def test_a_capture_past_the_data_is_ignored(recording):
    captures = [{"core:sample_start": 0}, {"core:sample_start": 20, "core:header_bytes": 64}]
    np.testing.assert_array_equal(whole(recording(RAMP, captures=captures)), [RAMP])


def test_only_an_extension_that_is_needed_is_refused(recording):
    extension = {"name": "scrambled", "version": "1.0.0", "optional": True}
    assert open_capture(recording(RAMP, extensions=[extension])).length == 20
    refused("extension 'scrambled'", recording(RAMP, extensions=[extension | {"optional": False}]))
