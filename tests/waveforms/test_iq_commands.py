import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf

from waveforms.capture import ArrayCapture
from waveforms.convert import convert_capture
from waveforms.dsp.measure import measure
from waveforms.formats import PADDING
from waveforms.reader import open_capture


def samples_of(name):
    capture = open_capture(name)
    return capture.read(0, capture.length)


def test_convert_keeps_rate_carrier_annotations_and_level(recording, signal):
    mark = {
        "core:sample_start": 5,
        "core:sample_count": 9,
        "core:label": "burst",
        "core:comment": "seen on the roof",
    }
    start = {"core:sample_start": 0, "core:frequency": 915e6}
    meta = recording(signal() / 10, sample_rate=8e6, captures=[start], annotations=[mark])
    convert_capture(open_capture(meta), Path("same"), "sigmf")
    assert Path("same.sigmf-data").read_bytes() == Path("rx.sigmf-data").read_bytes()
    done = convert_capture(open_capture(meta), Path("radio"), "usrp")
    theirs = sigmf.fromfile(done.paths[1])
    assert theirs.get_annotations() == [mark | {"core:sample_start": PADDING + 5}]
    assert (theirs.get_captures(), theirs.sample_rate) == ([start], 8e6)
    np.testing.assert_allclose(theirs.read_samples(PADDING, 4096), signal()[0] / 10, atol=3e-5)


@pytest.mark.parametrize("format", ["hackrf", "bladerf", "cs16"])
def test_converting_an_export_equals_exporting_directly(format, signal, export):
    export(signal(3))
    export(signal(3), format, "direct")
    convert_capture(open_capture("tx"), Path("converted"), format)
    np.testing.assert_array_equal(samples_of("converted"), samples_of("direct"))


def test_bytes_survive_a_trip_through_other_types():
    codes = np.r_[-128:128, np.zeros(2000)].astype("i1")
    codes.tofile("a-0.cs8")
    for source, target, format in zip("abcd", "bcde", ("cu8", "cs8", "cs16", "cs8"), strict=True):
        assert convert_capture(open_capture(source), Path(target), format).clipped == 0
    assert Path("e-0.cs8").read_bytes() == codes.tobytes()


@pytest.mark.parametrize("gain", [1e-38, 1e-4, 5, 1e30])
@pytest.mark.parametrize(("format", "error_db"), [("cs8", -33), ("cs16", -80)])
def test_convert_rescales_all_antennas_alike(gain, format, error_db, signal):
    burst = signal(2) * [[1], [0.5]]
    samples = np.pad(gain * burst, ((0, 0), (0, 70_000)))
    samples[0, -1] = np.nan
    done = convert_capture(ArrayCapture(samples), Path("out"), format)
    assert (done.clipped, done.peak_dbfs) == (0, pytest.approx(-1))
    assert "Scaled all antennas" in done.notes[0]
    assert "1 NaN" in done.notes[-1]
    expected = burst * 10 ** (-1 / 20) / abs(burst).max()
    error = np.linalg.norm(samples_of("out")[:, :4096] - expected) / np.linalg.norm(expected)
    assert 20 * np.log10(error) < error_db


@pytest.mark.parametrize("gain", [1e-30, 0.1, 1e30])
def test_levels_match_their_closed_forms(gain):
    samples = gain * (np.exp(2j * np.pi * np.arange(80_000) / 8) + 0.1)
    samples[8:16] = np.nan
    result = measure(ArrayCapture(samples))
    (levels,) = result.antennas
    gain_db = 20 * np.log10(gain)
    assert levels.level_dbfs == pytest.approx(gain_db + 10 * np.log10(1.01), abs=1e-3)
    assert levels.peak_dbfs == pytest.approx(gain_db + 20 * np.log10(1.1), abs=1e-3)
    assert levels.dc_dbfs == pytest.approx(gain_db - 20, abs=1e-3)
    assert (levels.nan_count, levels.clipped) == (8, 0)
    assert result.spectra.sum() == pytest.approx(1.01 * gain**2, rel=0.01, abs=0)
    assert np.mean(result.band) == pytest.approx(1 / 8, abs=0.002)


def test_bandwidth_is_that_of_a_burst_amid_noise_and_dc(signal):
    noise = np.random.default_rng(1).normal(size=(600_000, 2)) @ [0.15, 0.15j]
    assert np.diff(measure(ArrayCapture(noise)).band) == pytest.approx(0.99, abs=0.01)
    noise[70_000:74_096] += signal()[0]
    result = measure(ArrayCapture(noise + 2))
    assert result.band == pytest.approx((-0.25, 0.25), abs=0.01)
    assert len(result.spectrogram) <= 800
    assert measure(ArrayCapture(np.full(3000, 0.3))).band is None


@pytest.mark.parametrize("format", ["cs8", "cu8", "cs16", "bladerf"])
def test_clipping_is_counted_at_each_types_own_ends(format, export):
    export(np.array([[0.9, 2, -2j, 2 + 2j, -0.9j]]), format, backoff_db=0)
    assert measure(open_capture("tx")).antennas[0].clipped == 3


@pytest.fixture
def frames(monkeypatch):
    """What the frame search finds at 10 MS/s; the search itself is tested with the radio link."""
    found = []
    module = SimpleNamespace(survey=lambda c: found if c.sample_rate_hz in (None, 10e6) else [])
    monkeypatch.setitem(sys.modules, "baseband.inspection.survey", module)
    return found


def frame(start):
    header = {"kind": "uplink", "plan": "1f2e", "round": 0, "stage": 1, "sequence": 7}
    return header | {"start": start, "offset_hz": -1234.56, "snr_db": 21.0, "inverted": False}


@pytest.mark.usefixtures("frames")
def test_convert_prints_levels_and_commands(cmir, signal):
    (signal() / 8).tofile("my rx.iq")
    common = "convert", "my rx.iq", "--in-format", "CF32", "--out", "my tx", "--format", "HackRF"
    run = cmir(*common, "--in-rate", "16M", "--sample-rate", "8M", "--carrier", "915MHz")
    assert "peak-to-average ratio" in run.out
    assert "0 clipped" in run.out
    assert "Replay: hackrf_transfer -t 'my tx-0.cs8' -f 915000000 -s 8000000" in run.out
    run = cmir(*common, "--json")
    assert (run.status, run.json["paths"][0]) == (0, "my tx-0.cs8")
    assert "taken to be 10 MS/s" in run.err
    for extra, cause in (("1M", "2 to 20 MS/s"), ("quick", "not a frequency")):
        run = cmir(*common, "--in-rate", extra)
        assert run.status == 2
        assert cause in run.err
    assert "also an input" in cmir("convert", "my tx", "--out", "my tx", "--format", "cs8").err


def test_inspect_reports_the_rest_when_it_finds_no_frame(cmir, frames, signal, export):
    export(signal(2))
    run = cmir("inspect", "tx", "--json")
    assert (run.status, run.json["ok"], run.json["frames"]) == (1, False, frames)
    assert run.json["bandwidth_hz"] == pytest.approx(5e6, rel=0.03)
    assert len(run.json["antennas"]) == 2
    assert "noise or a foreign signal" in run.err
    assert cmir("inspect", "tx", "--plot", "tx.doc").status == 2


def test_inspect_lists_and_plots_frames_in_the_files_own_samples(cmir, frames, signal, export):
    export(signal(), prefix="$tx_$", rate=20e6)
    frames += [frame(start) for start in range(0, 3000, 30)]
    run = cmir("inspect", "$tx_$", "--plot", "tx.PNG")
    assert run.status == 0
    assert "Frames found: 100" in run.out
    assert 20 < run.out.count("-1234.6") < 30
    assert Path("tx.PNG").read_bytes().startswith(b"\x89PNG")
    assert cmir("inspect", "$tx_$", "--json").json["frames"][-1] == frame(2 * 2970)


def test_air_names_an_antenna_left_from_an_earlier_export(cmir):
    for name in "abc":
        Path(name).write_text(name)
    cmir("plan", "a", "b", "c", "-L", "2")
    cmir("beacon", "plan", "--format", "cf32", "--out", "beacon")
    Path("beacon-2.cf32").write_bytes(Path("beacon-1.cf32").read_bytes())
    run = cmir("air", "plan", "beacon", "beacon", "--out", "heard")
    assert run.status == 2
    assert "beacon is sent from 2. If beacon-2.cf32 is left from an earlier export" in run.err
