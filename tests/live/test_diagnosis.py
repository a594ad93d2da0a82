"""A node that gives up names the cause, and no other."""

import numpy as np
import pytest

from baseband import Fading, Network
from baseband.frames.control import control_frame
from baseband.frames.header import Kind
from baseband.live import station, user
from baseband.live.drivers.stream import no_faults
from baseband.live.meter import LevelMeter
from baseband.live.transceiver import Transceiver
from baseband.nodes.user import User
from baseband.radio.station import Station
from baseband.radio.terminal import Terminal
from baseband.relays.interface import Policy
from phy.ofdm import Modulator
from tests.live.network import LiveNetwork, ended
from tests.support import place, random_files, rayleigh

CAUSES = {"is clipping", "too slow", "another plan", "too fast"}
OURS, THEIRS = (place(random_files(10, size)) for size in (10, 11))


class Repeating:
    """A stream that hears the same samples again and again."""

    latency = 2000

    def __init__(self, samples, **faults):
        self._samples, self.faults = samples.astype(np.complex64), no_faults() | faults
        self.antennas, self.received, self._free = len(samples), 0, 0

    @property
    def earliest(self):
        return max(self._free, self.received + self.latency)

    def receive(self, until=0):
        self.received += self._samples.shape[1]
        return self._samples.copy()

    def send(self, start, samples):
        self._free = start + samples.shape[1]
        return True

    def rest(self, seconds):
        pass


def air(antennas, cause):
    samples = 0.01 * rayleigh(np.random.default_rng(0), antennas, 20_000)
    if cause == "is clipping":
        samples = np.clip(100 * samples.view(float), -1, 1).view(complex)
    if cause == "another plan":
        frame = 0.1 * Modulator()(control_frame(THEIRS.plan, Kind.GRANT, b"a")[1])[0]
        samples[:, 9000 : 9000 + len(frame)] += frame
    return Repeating(samples, overflows=7 if cause == "too slow" else 1)


def station_alone(cause):
    plan = OURS.plan
    stream = air(plan.network.antennas, cause)
    radio = Transceiver(stream, [plan.tag], station.HEARD_KINDS, meter=LevelMeter(1e4))
    policy = Policy(True)
    return station.serve(plan, lambda p: Station(p, "fast", policy), radio, 0.01, print).problem


def user_alone(cause):
    radio = Transceiver(air(1, cause), [OURS.plan.tag], user.HEARD_KINDS, meter=LevelMeter(1e4))
    return user.UserDriver(Terminal(User(OURS.caches[0])), radio, None, 0.05, print).run().trouble


def named(problem):
    return {cause for cause in CAUSES if cause in problem}


@pytest.mark.parametrize("alone", [station_alone, user_alone])
@pytest.mark.parametrize("cause", [None, "is clipping", "too slow", "another plan"])
def test_a_node_that_hears_no_peer(monkeypatch, alone, cause):
    monkeypatch.setattr("baseband.radio.polled_station._LEAST_POLLS", 4)
    problem = alone(cause)
    assert "Nothing was heard from" in problem
    assert named(problem) == {cause} - {None}
    assert cause or problem.endswith("The receive level is -40 dBFS.")


@pytest.mark.parametrize(("rate_hz", "telling"), [(10e6, 3), (1e6, 1)], ids=["cycle", "beacon"])
def test_a_channel_that_changes_too_fast(tmp_path, monkeypatch, rate_hz, telling):
    """Where even a beacon is too long, a user may hear too little to tell why."""
    monkeypatch.setattr("baseband.radio.polled_station._TRIGGER_TRIES", 1)
    options = {"network": Network(3, 1, 2), "sample_rate_hz": rate_hz}
    files, fading = random_files(*[12_000] * 3), Fading(doppler_hz=100)
    net = LiveNetwork(files, tmp_path, channel=fading, **options)
    (served, _), *users, _ = ended(net.station(rounds=2), *net.users(), net.air())
    problems = [served.problem, *(joined.trouble for joined, _ in users if joined.trouble)]
    assert len(problems) > telling
    assert all(named(problem) == {"too fast"} for problem in problems)
    assert not any("more gain" in problem or "--rounds" in problem for problem in problems)
