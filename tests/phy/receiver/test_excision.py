"""Interference comes out, and the signal stays."""

import numpy as np
import pytest

from benchmarks import rooms
from phy.channel.air import ArraySource
from phy.ofdm import Modulator
from phy.receiver.excision import Excised
from tests.support import rayleigh

SIGNAL = Modulator()(rayleigh(np.random.default_rng(0), 1, 300, 128))
INNER = slice(9000, -9000)


def excised(samples, **options):
    return Excised(ArraySource(samples.astype(np.complex64)), **options).read(0, samples.shape[1])


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples[:, INNER]) ** 2))


@pytest.mark.parametrize("dc", [0, 3 - 2j])
def test_a_clean_capture_passes_bit_for_bit(dc):
    samples = (SIGNAL + dc).astype(np.complex64)
    np.testing.assert_array_equal(excised(samples), samples)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize(
    ("fault", "level_db", "left_db"),
    [(rooms.tones, 10, -22), (rooms.narrow_noise, 0, -14), (rooms.neighbour, 20, -27)],
)
def test_little_is_left_of_an_interferer(fault, level_db, left_db, scale):
    spoiled = fault(SIGNAL, level_db, np.random.default_rng(1))
    assert power_db(excised(scale * spoiled) / scale - SIGNAL) < left_db


def test_out_of_band_work_leaves_the_band_alone():
    rng = np.random.default_rng(2)
    with_tones = rooms.tones(SIGNAL, 0, rng)
    assert power_db(excised(rooms.neighbour(with_tones, 10, rng), in_band=False) - with_tones) < -27


def test_reads_agree_wherever_they_start_and_keep_nans():
    samples = rooms.tones(SIGNAL, 10, np.random.default_rng(3)).astype(np.complex64)
    samples[0, 40_000] = np.nan
    whole, view = np.pad(excised(samples), ((0, 0), (500, 500))), Excised(ArraySource(samples))
    assert np.flatnonzero(np.isnan(whole)).tolist() == [40_500]
    for start in (70_000, -500, 8191, samples.shape[1] - 400):
        np.testing.assert_allclose(view.read(start, 900), whole[:, 500 + start :][:, :900], 1e-5)
