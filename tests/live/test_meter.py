import numpy as np
import pytest

from baseband.live.meter import LevelMeter

RATE_HZ = 40_000


def tone(*amplitudes, count=RATE_HZ):
    return np.outer(amplitudes, np.exp(0.37j * np.arange(count))).astype(np.complex64)


def fed(meter, samples, start=0, block=777):
    for at in range(0, samples.shape[1], block):
        meter.feed(start + at, samples[:, at : at + block])
    return meter


def test_the_level_is_that_of_the_strongest_antenna():
    shown = []
    meter = LevelMeter(RATE_HZ, lambda meter: shown.append(str(meter)))
    assert (meter.level_dbfs, str(meter)) == (None, "")
    assert fed(meter, tone(0.01, 0.1)).level_dbfs == pytest.approx(-20, abs=1e-3)
    assert shown == ["-20 dBFS"] * 3


def test_clipping_shows_for_a_while_but_a_stray_peak_does_not():
    samples = tone(0.1)
    samples[0, 5000] = -1
    assert not fed(LevelMeter(RATE_HZ), samples).clipping
    samples[0, 5000:5100] = -1j
    meter = fed(LevelMeter(RATE_HZ), samples)
    assert str(meter) == "-20 dBFS, clipping"
    assert not fed(meter, tone(0.1, count=5 * RATE_HZ), RATE_HZ).clipping


@pytest.mark.parametrize("block", [100, 777, 30_000])
def test_a_node_does_not_measure_its_own_bursts(block):
    samples, meter = tone(0.01), LevelMeter(RATE_HZ)
    for start, count in ((0, 50), (3000, 2000), (5000, 10), (29_000, 4000)):
        samples[0, start + 100 : start + 100 + count] = 1
        meter.blank(start, count)
    assert str(fed(meter, samples, block=block)) == "-40 dBFS"
