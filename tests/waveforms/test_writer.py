import errno
import json
import shlex
import subprocess
import sys
import wave
from pathlib import Path

import numpy as np
import pytest
import sigmf

from waveforms import writer
from waveforms.codecs import wav
from waveforms.errors import WaveformError
from waveforms.formats import PADDING
from waveforms.reader import open_capture
from waveforms.writer import FORMATS, Annotation, Writer, check_format, file_bytes

GAIN = 10 ** (-15 / 20)
# Component type, full scale and zero, from each tool's own documentation.
STORED = {
    "cf32": ("<f4", 1, 0),
    "cs16": ("<i2", 32768, 0),
    "cs8": ("i1", 128, 0),
    "cu8": ("u1", 128, 127.5),
    "usrp": ("<i2", 32768, 0),
    "hackrf": ("i1", 128, 0),
    "bladerf": ("<i2", 2048, 0),
    "pluto": ("<i2", 32768, 0),
    "lime": ("<i2", 32768, 0),
}


def folder():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("channels", [1, 2, 3])
@pytest.mark.parametrize("format", FORMATS)
def test_every_export_reads_back_by_prefix_and_by_glob(format, channels, signal, export):
    samples = signal(channels)
    done = export(samples, format, "run.v1.2")
    assert sorted(done.paths) == sorted(Path().iterdir())
    for names in ("run.v1.2", sorted(done.paths)):
        capture = open_capture(names)
        assert (capture.channels, capture.length) == (channels, done.samples)
        assert set(capture.paths) == set(done.paths)
        expected = np.pad(GAIN * samples, ((0, 0), (PADDING, PADDING)))
        error = (capture.read(0, expected.shape[1]) - expected).view(np.float32)
        assert abs(error).max() <= FORMATS[format].sample_type.step / 2 + 1e-6
    data = [path for path in done.paths if path.suffix == FORMATS[format].extension]
    headers = sum(path.stat().st_size for path in data) - file_bytes(format, channels, 4096)
    assert headers == {"wav": 216 * channels, "npy": 128, "mat": 440}.get(format, 0)


@pytest.mark.parametrize("format", STORED)
def test_values_are_rounded_and_saturated_in_the_tools_own_units(format, export):
    dtype, full_scale, zero = STORED[format]
    wanted = np.array([[0.2537 - 0.5011j, 3 - 3j, 0.1 + 1.5j]])
    done = export(wanted, format, backoff_db=0)
    stored = np.fromfile(done.paths[0], dtype)[2 * PADDING :][:6]
    exact = wanted.view(float)[0] * full_scale + zero
    if format == "cf32":
        assert (stored, done.clipped) == (pytest.approx(exact), 0)
    else:
        low, high = (0, 255) if zero else (-full_scale, full_scale - 1)
        assert (list(stored), done.clipped) == (list(np.clip(np.rint(exact), low, high)), 2)


def test_names(signal, export):
    def names(channels, format):
        return " ".join(map(str, export(signal(channels), format, "a.b").paths))

    assert names(1, "cf32") == "a.b-0.cf32"
    assert names(1, "SigMF") == "a.b.sigmf-data a.b.sigmf-meta"
    assert names(2, "sigmf").split()[2:] == [
        "a.b-0.sigmf-meta",
        "a.b-1.sigmf-meta",
        "a.b.sigmf-collection",
    ]
    assert names(2, "bladerf") == "a.b.bin a.b.bin.sigmf-meta"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("format", ["sigmf", "usrp", "hackrf", "bladerf", "pluto", "lime"])
def test_the_sigmf_package_validates_and_reads_the_same_samples(format, signal, export):
    for meta in (p for p in export(signal(2), format).paths if p.suffix == ".sigmf-meta"):
        theirs, ours = sigmf.fromfile(meta), open_capture(meta)
        theirs.validate()
        # The package takes every int16 to end at 32768; the bladeRF's ends at 2048.
        samples = np.atleast_2d(theirs.read_samples().T) * (16 if format == "bladerf" else 1)
        np.testing.assert_array_equal(samples, ours.read(0, ours.length))
        assert theirs.get_global_field("core:sample_rate") == ours.sample_rate_hz == 10e6
        assert theirs.get_captures()[0]["core:frequency"] == ours.carrier_hz == 2.45e9
        assert theirs.get_annotations()[0]["core:sample_start"] == PADDING
        assert ours.annotations == (Annotation(PADDING, 4096, "frame"),)


def test_the_sigmf_package_checks_a_collections_hashes(signal, export):
    listing = sigmf.fromfile(export(signal(3), rate=np.float32(10e6)).paths[-1])
    assert listing.get_stream_names() == ["tx-0", "tx-1", "tx-2"]
    samples = listing.get_SigMFFile(stream_index=2).read_samples(PADDING, 4096)
    np.testing.assert_allclose(samples, GAIN * signal(3)[2], atol=1e-6)


def test_the_standard_library_reads_the_wav(signal, export):
    done = export(signal(), "wav")
    with wave.open("tx-0.wav") as file:
        assert file.getparams()[:4] == (2, 2, 10_000_000, done.samples)
        stored = np.frombuffer(file.readframes(done.samples), "<i2")
    capture = open_capture("tx-0.wav")
    np.testing.assert_array_equal(stored / 32768, capture.read(0, done.samples)[0].view("f4"))
    assert capture.carrier_hz == 2.45e9


def test_a_bladerf_file_is_interleaved_and_reads_back_without_its_sidecar(export):
    done = export(np.array([[0.25, 0.5], [0.25j, -0.5j]]), "bladerf", backoff_db=0)
    assert list(np.fromfile("tx.bin", "<i2")[4 * PADDING :][:8]) == [
        512,
        0,
        0,
        512,
        1024,
        0,
        0,
        -1024,
    ]
    assert "channel=1,2" in done.replay[0]
    Path("tx.bin.sigmf-meta").unlink()
    assert open_capture("tx.bin", "bladeRF:2").read(PADDING, 1).tolist() == [[0.25], [0.25j]]


def test_levels_leave_out_silence(export):
    done = export(np.array([[1, 1j, -1, 0, 0, 3j]]))
    assert done.papr_db == pytest.approx(10 * np.log10(9 / 3))
    assert done.peak_dbfs == pytest.approx(20 * np.log10(3) - 15)


def test_nothing_clips_by_default_and_a_hackrf_file_fills_whole_blocks(signal, export):
    done = export(signal(1, 1 << 18), "hackrf")
    assert done.clipped == 0
    assert done.paths[0].stat().st_size == 3 * 256 * 1024


@pytest.mark.parametrize(
    ("format", "rate", "channels", "cause"),
    [
        ("mp3", 1e6, 1, "unknown; use sigmf"),
        ("hackrf", 1e6, 1, "2 to 20 MS/s"),
        ("hackrf", 25e6, 1, "2 to 20 MS/s"),
        ("pluto", 0.5e6, 1, "0.521 to 61.44"),
        ("usrp", 40e6, 2, "30.72 MS/s with two channels"),
        ("wav", 1000.5, 1, "whole sample rates"),
        ("lime", None, 1, "needs a sample rate"),
        ("cf32", float("nan"), 1, "above 0"),
        ("cf32", 1e6, 0, "1 to 256 antennas"),
    ],
)
def test_what_a_format_lacks_is_refused_at_once(format, rate, channels, cause):
    with pytest.raises(WaveformError, match=cause):
        Writer("tx", format, channels, rate, None)
    assert check_format(" USRP", 40e6) == "usrp"


def test_too_few_channels_give_a_file_each_and_a_note(signal, export):
    done = export(signal(3), "hackrf")
    assert len(done.replay) == 3
    assert "1 of the 3 antennas" in done.notes[0]


def test_an_input_is_never_overwritten(signal, export):
    export(signal(), "cf32")
    Path("link").symlink_to("tx-0.cf32")
    with pytest.raises(WaveformError, match="also an input"):
        Writer("tx", "cf32", 1, 1e6, None, protect=[Path("link")])


@pytest.mark.parametrize("format", ["usrp", "hackrf", "pluto", "lime"])
def test_names_in_commands_stay_names(format, signal, export):
    done = export(signal(), format, "-my 'tx'; $(date)")
    assert f"./{done.paths[0]}" in shlex.split(done.replay[0])


def test_names_survive_bladerf_clis_own_parser(signal, export):
    steps = shlex.split(export(signal(), "bladerf", "my tx").replay[0])
    assert 'tx config file="my tx-0.bin" channel=1 format=bin' in steps
    done = export(signal(), "bladerf", "a;b")
    assert ";" not in done.replay[0]
    assert "Rename" in done.notes[0]


def test_leftovers_of_an_earlier_export_do_not_mislead(signal, export):
    export(signal(3), "hackrf", rate=8e6)
    done = export(signal(2), "cs8")
    assert open_capture(done.paths).sample_rate_hz is None
    assert "tx-2.cs8 is left from an earlier export" in done.notes[0]


def test_limits_on_wav_size_and_annotations(monkeypatch, signal, export):
    monkeypatch.setattr(wav, "MAX_DATA_BYTES", 10_000)
    with pytest.raises(WaveformError, match="at most 4 GiB"):
        export(signal(), "wav")
    assert not folder()
    monkeypatch.setattr(writer, "MAX_ANNOTATIONS", 0)
    assert "annotations" in export(signal()).notes[0]
    assert json.loads(Path("tx.sigmf-meta").read_text())["annotations"] == []


def test_ctrl_c_harms_no_earlier_output(signal, export):
    export(signal(2))
    before = folder()

    def interrupted():
        with Writer("tx", "sigmf", 2, 1e6, None) as out:
            out.write(signal(2, 100))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert folder() == before


@pytest.mark.parametrize("room", [100, 20_000, 49_000])
def test_a_full_disk_is_named_and_harms_no_earlier_output(room, signal, export):
    resource = pytest.importorskip("resource")
    export(signal(2, 100))
    before = folder()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match="tx") as failure:
            export(signal(2))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert failure.value.errno == errno.EFBIG
    assert folder() == before


def test_a_kill_leaves_only_hidden_drafts_and_nothing_heavy_is_imported(signal, export):
    export(signal())
    before = folder()
    script = """
import os, sys, numpy, waveforms.reader, waveforms.writer
print(*{"sigmf", "scipy", "matplotlib", "numba", "phy", "baseband"} & set(sys.modules), flush=True)
with waveforms.writer.Writer("tx", "sigmf", 1, 1e6, None) as out:
    out.write(numpy.ones((1, 99999)))
    os._exit(9)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout.strip()) == (9, "")
    assert {name: data for name, data in folder().items() if name[0] != "."} == before
