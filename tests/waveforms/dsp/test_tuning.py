"""Receivers that were tuned aside or retuned."""

import json
from pathlib import Path

import numpy as np
import pytest

from waveforms.capture import ArrayCapture
from waveforms.convert import convert_capture
from waveforms.dsp.dc import dc_levels
from waveforms.dsp.retune import RetunedCapture
from waveforms.formats import PADDING
from waveforms.reader import open_capture

CARRIER = 2.45e9


def tone(count, cycles):
    return np.exp(2j * np.pi * cycles * np.arange(count))


def power_db(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2))


def tunings(*pairs):
    return [{"core:sample_start": start, "core:frequency": hz} for start, hz in pairs]


@pytest.mark.parametrize(("rate", "aside"), [(10e6, 1e6), (20e6, 3e6), (15.36e6, -4.1e6)])
def test_dc_10_db_over_the_signal_does_not_become_a_tone(rate, aside, recording):
    count, wanted = 300_000, 1.23e6
    heard = tone(count, (wanted - aside) / rate) + np.sqrt(10) * np.exp(1j)
    meta = recording(heard.astype("c8"), sample_rate=rate, captures=tunings((0, CARRIER + aside)))
    capture = open_capture(meta, sample_rate_hz=10e6, carrier_hz=CARRIER)
    error = capture.read(0, capture.length)[0] - tone(capture.length, wanted / 10e6)
    assert power_db(error[100:-100]) < -60
    assert capture.carrier_hz == CARRIER


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_dc_is_followed_through_gain_steps(seed, scale, signal):
    rng, count = np.random.default_rng(seed), 1 << 17
    lengths = np.diff([0, *np.sort(rng.choice(count // 3001, 4, replace=False)) * 3001, count])
    gain = scale * np.repeat([1, 2, 1, 0.5, 1], lengths)
    starts, levels = zip(*dc_levels((gain * (signal(1, count)[0] + 3j)).astype("c8")), strict=True)
    assert power_db(np.repeat(levels, np.diff([*starts, count])) / gain - 3j) < -27


def test_neither_a_burst_nor_a_slow_tone_is_taken_for_a_step(signal):
    burst = np.pad(signal(1, 3000)[0], (50_000, 70_000)) + np.complex64(0.5)
    assert dc_levels(burst) == [(0, pytest.approx(0.5, abs=2e-3))]
    assert len(dc_levels(tone(1 << 17, 5e-4).astype("c8"))) == 1


@pytest.mark.parametrize("count", [1, 100, 700, 300_000])
def test_overlapping_reads_agree_and_a_nan_stays_alone(count, signal):
    samples = signal(2, 300_000)[:, :count] + 2
    samples[0, -1] = np.nan
    capture = RetunedCapture(ArrayCapture(samples), 1.1e6, 10e6)
    whole = capture.read(0, count)
    assert np.argwhere(np.isnan(whole)).tolist() == [[0, count - 1]]
    np.testing.assert_allclose(np.hstack(list(capture.chunks(9999))), whole, atol=1e-5)


def test_each_segment_is_shifted_by_its_own_frequency(recording):
    asides = {0: -3e6, 20_000: 0, 30_000: 1e6, 50_000: 400e6}
    offsets = np.repeat([-3e6, 0, 1e6, 0], [20_000, 10_000, 20_000, 10_000])
    heard = tone(60_000, (2e6 - offsets) / 10e6) + offsets / 1e6
    captures = tunings(*((start, CARRIER + hz) for start, hz in asides.items()))
    meta = recording(heard.astype("c8"), sample_rate=10e6, captures=captures)
    moved = open_capture(meta, carrier_hz=CARRIER).read(0, 60_000)[0]
    assert power_db(moved - tone(60_000, 0.2)) < -60


def test_convert_keeps_every_segment_or_says_that_it_cannot(recording, signal):
    captures = tunings((0, 915e6), (1000, 916e6))
    captures[0] |= {"core:global_index": 2**60 + 1, "core:datetime": "2026-01-01T12:00:00.5Z"}
    captures[1] |= {"core:global_index": 2**60 + 1501}
    meta = recording(signal() / 10, sample_rate=8e6, captures=captures)

    def kept(capture, format):
        paths = convert_capture(capture, Path(format), format).paths
        return json.loads(paths[1].read_text())["captures"]

    assert kept(open_capture(meta), "sigmf") == captures
    padding, *padded = kept(open_capture(meta), "usrp")
    assert padding == tunings((0, 915e6))[0] | {"core:global_index": 2**60 + 1 - PADDING}
    assert padded == [c | {"core:sample_start": c["core:sample_start"] + PADDING} for c in captures]
    slower = open_capture(meta, sample_rate_hz=4e6)
    slower.carrier_hz = 100e6
    assert kept(slower, "sigmf")[1] == tunings((500, 101e6))[0] | {"core:global_index": 2**59 + 750}
    assert "later tunings, timestamps" in convert_capture(slower, Path("raw"), "cf32").notes[0]
