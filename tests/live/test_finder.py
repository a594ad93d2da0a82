"""Frames in a stream, however it is cut into pieces."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baseband.frames import scan
from baseband.frames.control import control_frame, read_sections
from baseband.frames.header import Kind
from baseband.live.finder import Finder
from baseband.live.squelch import IDLE
from phy.ofdm import Modulator, phasors
from phy.receiver import excision
from tests.support import place, random_files, rayleigh

PLAN = place(random_files(10, 10)).plan
OTHER = place(random_files(10, 11)).plan
WANTED = ([PLAN.tag], [Kind.GRANT])


def samples(message, plan=PLAN, kind=Kind.GRANT, late=0.0):
    _, grid = control_frame(plan, kind, message)
    return Modulator()(grid * phasors(np.zeros(1), np.array([late])))[:1]


def noisy(signal, seed=0):
    noise = 0.05 * rayleigh(np.random.default_rng(seed), *signal.shape)
    return (signal + noise).astype(np.complex64)


@settings(max_examples=15)
@given(
    gaps=st.lists(st.sampled_from([0, 1, 500, 1729, 7000]), min_size=3, max_size=3),
    piece=st.integers(900, 30_000),
    late=st.floats(-0.5, 0.5),
)
def test_each_frame_is_found_once_at_its_time(gaps, piece, late):
    parts, starts = [], []
    for number, gap in enumerate(gaps):
        parts.append(np.zeros((1, gap)))
        starts.append(sum(part.shape[1] for part in parts) + late)
        parts.append(samples(bytes([number]) * 20, late=late))
    stream = noisy(np.hstack([*parts, np.zeros((1, 200))]))
    finder, found = Finder(1, *WANTED), []
    for at in range(0, stream.shape[1], piece):
        found += finder.feed(stream[:, at : at + piece])
    assert [read_sections(PLAN, a.frame)[0].message[0] for a in found] == [0, 1, 2]
    assert np.allclose([arrival.time for arrival in found], starts, atol=0.1)


def test_other_plans_and_kinds_pass_by():
    parts = [samples(b"a", OTHER), samples(b"", kind=Kind.BEACON), samples(b"b")]
    finder = Finder(1, *WANTED)
    (found,) = finder.feed(noisy(np.hstack([*parts, np.zeros((1, 200))])))
    assert read_sections(PLAN, found.frame)[0].message == b"b"
    assert finder.foreign == OTHER.tag


def test_a_skipped_stretch_is_not_searched_and_keeps_the_count():
    first, gap = samples(b"a"), np.zeros((1, 5000))
    stream, finder = noisy(np.hstack([first, gap, samples(b"b"), gap])), Finder(1, *WANTED)
    finder.feed(stream[:, :700])
    finder.skip_to(first.shape[1] + 4000)
    (found,) = [*finder.feed(stream[:, 700:3000]), *finder.feed(stream[:, 3000:])]
    assert round(found.time) == first.shape[1] + 5000


def test_noise_is_not_kept():
    finder, noise = Finder(1, *WANTED), noisy(np.zeros((1, 50_000)))
    finder.feed(noise)
    tracemalloc.start()
    assert not any(finder.feed(noise) for _ in range(40))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 6 * noise.nbytes


def fed(finder, stream, piece):
    pieces = (stream[:, at : at + piece] for at in range(0, stream.shape[1], piece))
    return [found for samples in pieces for found in finder.feed(samples)]


@pytest.mark.parametrize("tone_from", [0, 100_000])
@pytest.mark.parametrize("cfo", [0, 0.1])
def test_a_tone_is_excised_whenever_it_starts(tone_from, cfo):
    gap = np.zeros((1, 170_000))
    signal = np.hstack([samples(b"a"), gap, samples(b"b"), samples(b"c"), gap[:, :9000]])
    time = np.arange(signal.shape[1])
    signal += 3 * np.exp(0.4j * time) * (time >= tone_from)
    found = fed(Finder(1, *WANTED), noisy(signal * np.exp(2j * np.pi * cfo * time)), 9000)
    assert [read_sections(PLAN, a.frame)[0].message for a in found] == [b"a", b"b", b"c"]


def test_each_head_is_read_once_and_noise_is_seldom_probed(monkeypatch):
    calls = Counter()
    for module, name in ((scan, "acquire"), (excision, "_findings")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=real, n=name: calls.update([n]) or f(*a))
    signal = np.hstack([np.zeros((1, 300_000)), *[samples(b"a" * 300)] * 5, np.zeros((1, 5000))])
    assert len(fed(Finder(1, *WANTED), noisy(signal), 5000)) == 5
    assert calls["acquire"] == 5
    assert calls["_findings"] <= 2 * (signal.shape[1] // excision.PROBE_SPACING + 1)


def test_antennas_out_of_step_are_aligned():
    signal = np.hstack([np.zeros((1, 3000)), samples(b"a"), samples(b"b"), np.zeros((1, 9000))])
    found = fed(Finder(2, *WANTED), noisy(np.vstack([signal, np.roll(signal, 60)])), 9000)
    assert [a.frame.skew for a in found] == [pytest.approx((0, 60), abs=2)] * 2


def found_in(stream, piece=5000):
    finder = Finder(len(stream), *WANTED)
    pieces = (stream[:, at : at + piece] for at in range(0, stream.shape[1], piece))
    return [round(arrival.time) for part in pieces for arrival in finder.feed(part)]


@pytest.mark.parametrize("antennas", [1, 2])
def test_long_noise_is_hardly_searched(monkeypatch, antennas):
    searches, search = [], Finder._first_frame
    monkeypatch.setattr(Finder, "_first_frame", lambda *a: searches.append(a[0]._end) or search(*a))
    assert not found_in(noisy(np.full((antennas, 3 * IDLE), 0.5)), 20_000)
    assert 1 <= sum(end > IDLE + 20_000 for end in searches) <= 4


@pytest.mark.parametrize("masker", ["none", "dc", "tone"])
def test_the_squelch_loses_no_frame_that_a_search_finds(monkeypatch, masker):
    """The frames are as weak as a header allows, and far under the DC offset or the tone."""
    monkeypatch.setattr("baseband.live.squelch.IDLE", 30_000)
    frame, gap = samples(b"a"), np.zeros((1, 70_123))
    frame *= 0.05 / frame.std()
    stream = noisy(
        np.hstack([part for db in range(-6, 2) for part in (gap, frame * 10 ** (db / 20))])
    )
    stream += {"none": 0, "dc": 1, "tone": np.exp(0.3j * np.arange(stream.shape[1]))}[masker]
    squelched = found_in(stream)
    monkeypatch.setattr("baseband.live.squelch.IDLE", 1 << 40)
    assert squelched == found_in(stream)
    assert 2 < len(squelched) < 8
