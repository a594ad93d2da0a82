"""Bursts and timestamps on the test driver's profiles of real radios."""

from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from baseband.live.drivers.device import DeviceStream
from baseband.live.drivers.stream import no_faults
from phy.errors import CmirError
from tests.live.drivers.test_device import BACKOFF, heard_until
from tests.live.radios import PROFILES, in_real_time, lost_samples, roomy_tuning

RATE_HZ = 600e3
LATENCY = 150_000


class Loop(closing):
    """A radio that hears itself, and all that it was given to send."""

    def __init__(self, tuning, antennas=1, latency=LATENCY):
        super().__init__(DeviceStream(tuning, antennas, 20.0, latency))
        self.stream, self._frames, self._rng = self.thing, [], np.random.default_rng(0)
        self._name = tuning.arguments

    def __enter__(self):
        return self

    def send(self, start, count):
        samples = np.exp(2j * np.pi * self._rng.random((self.stream.antennas, count)))
        assert self.stream.send(start, samples.astype(np.complex64))
        self._frames.append((start, samples))
        return start + count

    def check(self):
        start, samples = self._frames[-1]
        heard = heard_until(self.stream, start + samples.shape[1] + 5000)
        for start, samples in self._frames:
            heard[:, start : start + samples.shape[1]] -= BACKOFF * samples
        assert abs(heard).max() < 1e-3, self._name
        assert self.stream.faults == no_faults(), self._name


@contextmanager
def every_family(radio, antennas=1):
    """One radio of each, side by side, since most of a test is waiting. Users hear no other."""
    with ExitStack() as stack:
        loops = []
        for node, profile in enumerate(PROFILES, 1):
            tuning = roomy_tuning(radio, node, profile, RATE_HZ, loop=1, antennas=2)
            loops.append(stack.enter_context(Loop(tuning, antennas)))
        yield loops
        for loop in loops:
            loop.check()


@pytest.mark.parametrize("antennas", [1, 2])
@in_real_time
def test_frames_at_any_spacing_go_out_whole(radio, tmp_path, antennas):
    rng = np.random.default_rng(antennas)
    gaps = [0, 1, 2, 63, 64, 2103, 2104, 2107, 2108, 4064, 4159, 4160, *rng.integers(0, 5000, 8)]
    with every_family(radio, antennas) as loops:
        for loop in loops:
            end = loop.stream.earliest + LATENCY
            for gap in rng.permutation(gaps).tolist():
                end = loop.send(end + gap, int(rng.integers(1, 5000)))
    assert [lost_samples(tmp_path, node) for node in (1, 2, 3)] == [0, 0, 0]


@in_real_time
def test_the_earliest_time_after_an_ended_burst_is_safe(radio):
    with every_family(radio) as loops:
        for loop in loops:
            end = loop.send(loop.stream.earliest + LATENCY // 2, 4100)
            while loop.stream.earliest == end:
                loop.stream.rest(0.005)
            loop.send(loop.stream.earliest, 3000)


@in_real_time
def test_a_bladerf_whose_buffers_are_full_is_waited_for(radio):
    tuning = roomy_tuning(radio, 0, "bladerf", RATE_HZ, loop=1)
    with Loop(replace(tuning, stream_args={"buffers": "48"})) as loop:
        end = loop.stream.earliest + LATENCY
        for _ in range(60):
            end = loop.send(end + 4200, 100)
        loop.check()


def test_two_channels_of_a_bladerf_without_timestamps_are_refused(radio):
    tuning = roomy_tuning(radio, 0, "bladerf", RATE_HZ, antennas=2)
    with Loop(replace(tuning, stream_args={"meta": "auto"}), 2) as loop:  # noqa: SIM117
        with pytest.raises(CmirError, match="has no timestamps"):
            heard_until(loop.stream, 10**6)


@in_real_time
def test_a_limesdr_that_has_waited_keeps_its_time_and_its_latency(radio):
    """Its clock gains as many samples in these two seconds as a real one's does in two minutes."""
    tuning = roomy_tuning(radio, 0, "lime", 1e6, loop=1, rate_error=9.9e-7)
    with Loop(tuning) as loop:
        while loop.stream.received < 1_500_000:
            loop.stream.receive()
        loop.send(loop.send(loop.stream.earliest + LATENCY, 3000) + 200_000, 3000)
        loop.check()
        assert loop.stream.latency == LATENCY
