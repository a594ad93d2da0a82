"""Speed of the simulated channel on one core, in CPU time."""

import time
from collections.abc import Callable, Iterable

import numpy as np
from threadpoolctl import threadpool_limits

from phy.arrays import Complex
from phy.channel.air import BASE, CHUNK, Air, ArraySource
from phy.channel.fading import draw_channel
from phy.channel.noise import add_noise
from phy.channel.settings import Fading, Impairments
from phy.channel.stream import AirStream
from phy.numerology import CARRIER_HZ, SAMPLE_RATE_HZ

SAMPLES = 64 * CHUNK
ANTENNAS, USERS = 3, 5
RADIOS = Impairments(iq_imbalance_db=0.5, phase_noise_hz=10, clip_db=9, leak_db=-30)
ROOM = Impairments(
    tone_db=0, tones=3, interference_db=-6, neighbour_db=20, burst_db=0, gain_step_db=6, skew=100
)
CASES = {
    "defaults": (Fading(), Impairments()),
    "10 Hz Doppler": (Fading(doppler_hz=10), Impairments()),
    "radios' faults": (Fading(), RADIOS),
    "room's faults": (Fading(), ROOM),
}


def report(name: str, work: Callable[..., Iterable[object] | None], *arguments: object) -> None:
    """The best of five runs; the first may compile."""
    times = []
    for _ in range(5):
        start = time.process_time()
        for _ in work(*arguments) or ():
            pass
        times.append(time.process_time() - start)
    print(f"{name:32}{SAMPLES / min(times) / 1e6:7.1f} MS/s")


def stream(air: Air, chunk: Complex) -> None:
    """Every node sends this chunk again and again, and listens."""
    live, nodes = AirStream(air), range(BASE, USERS)
    for node in nodes:
        live.join(node)
    for _ in range(SAMPLES // CHUNK):
        for node in nodes:
            live.send(node, chunk if node == BASE else chunk[:1])
        for node in nodes:
            live.receive(node, 2 * CHUNK)


def main() -> None:
    rng = np.random.default_rng(0)
    samples = np.zeros((ANTENNAS, SAMPLES), np.complex64)
    report("add_noise", add_noise, samples[0], 0.2, rng)
    report("NumPy's normals", lambda: [rng.standard_normal(2 * SAMPLES, np.float32)])
    add_noise(samples[1:], 1.0, rng)
    for name, (fading, impairments) in CASES.items():
        channel, seed = draw_channel(fading, ANTENNAS, USERS, rng), np.random.SeedSequence(0)
        air = Air(channel, impairments, 30, 30, SAMPLE_RATE_HZ, CARRIER_HZ, seed)
        report(f"uplink, {name}", air.uplink, [ArraySource(samples[:1])] * USERS, 0)
        report(f"downlink, {name}", air.downlink, ArraySource(samples), 0, 0)
        if name == "defaults":
            report("live, all sending", stream, air, samples[:, :CHUNK])
            report("live, all silent", stream, air, 0 * samples[:, :CHUNK])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
