"""Delivery through the faults of real rooms: `python -m benchmarks.rooms [--limits] [FAULT...]`.

A draw is one pass through the file workflow at (3, 1, 2), with 20 kB files, 16-QAM at rate 1/2,
parity 0.15 and 35 dB, on a fresh channel and fresh radios. The fault is drawn anew for each of the
seven captures that it can affect, and the draw counts if all three files arrive. The faults are
written here in plain NumPy, apart from those of the simulated air.
"""

import argparse
import logging
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.fft
from scipy.signal import resample_poly

from baseband import Settings
from baseband.frames.header import HEAD_SYMBOLS, Header
from baseband.frames.scan import scan
from baseband.nodes.user import User
from baseband.plan.library import originals
from baseband.plan.plan import make_plan
from baseband.sim.channel.environment import make_air, true_channel
from baseband.store.cache import fill_cache
from baseband.workflow import roles
from phy.arrays import Complex
from phy.channel.air import ArraySource
from phy.errors import CmirError
from phy.numerology import SYMBOL
from waveforms.capture import ArrayCapture
from waveforms.dsp.resample import ResampledCapture
from waveforms.dsp.retune import RetunedCapture

RATE_HZ, EDGE_HZ = 10e6, 2.5e6
DRAWS, NEEDED = 20, 19

Generator = np.random.Generator
Fault = Callable[[Complex, float, Generator], Complex]
"""Spoils a capture, (antennas, samples), at some level."""


def _amplitude(x: Complex, level_db: float) -> Complex:
    """Against each antenna's signal while it is on. Returns (antennas, 1)."""
    power = (np.abs(x[:, : x.shape[1] // SYMBOL * SYMBOL]) ** 2).reshape(len(x), -1, SYMBOL).mean(2)
    on = power > power.max(axis=1, keepdims=True) / 50
    return np.sqrt(power.mean(axis=1, where=on, keepdims=True) * 10 ** (level_db / 10))


def _phases(x: Complex, rng: Generator) -> Complex:
    return np.exp(2j * np.pi * rng.random((len(x), 1)))


def _tone(count: int, hz: float, rate_hz: float = RATE_HZ) -> Complex:
    angles = (2 * np.pi * (hz / rate_hz * np.arange(count) % 1)).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def _noise(count: int, low_hz: float, high_hz: float, rng: Generator) -> Complex:
    frequencies = np.fft.fftfreq(scipy.fft.next_fast_len(count), 1 / RATE_HZ)
    inside = (frequencies >= low_hz) & (frequencies < high_hz)
    spectrum = np.zeros(len(inside), np.complex64)
    spectrum[inside] = rng.normal(size=(inside.sum(), 2)) @ [1, 1j]
    noise = scipy.fft.ifft(spectrum)[:count]
    return np.asarray(noise / noise.std())


def tones(x: Complex, level_db: float, rng: Generator) -> Complex:
    """Three tones, each at the level. One lies on a subcarrier."""
    frequencies = [rng.integers(-64, 65) * RATE_HZ / 256, *rng.uniform(-EDGE_HZ, EDGE_HZ, 2)]
    waves = sum(_phases(x, rng) * _tone(x.shape[1], hz) for hz in frequencies)
    return x + _amplitude(x, level_db) * waves


def dc_aside(x: Complex, level_db: float, rng: Generator) -> Complex:
    """A receiver at twice the rate, tuned 3 to 6 MHz aside, with DC at the level."""
    shift_hz = rng.uniform(3e6, 6e6) * rng.choice([-1, 1])
    wide = resample_poly(x, 2, 1, axis=1, window=("kaiser", 10))
    wide = wide * _tone(wide.shape[1], -shift_hz, 2 * RATE_HZ)
    recorded = ArrayCapture(wide + _amplitude(x, level_db) * _phases(x, rng))
    moved = RetunedCapture(recorded, shift_hz, 2 * RATE_HZ)
    return ResampledCapture(moved, 2 * RATE_HZ, RATE_HZ).read(0, x.shape[1])


def narrow_noise(x: Complex, level_db: float, rng: Generator) -> Complex:
    """Gaussian noise 100 kHz wide, anywhere in the band."""
    low_hz = rng.uniform(-EDGE_HZ, EDGE_HZ - 1e5)
    noise = _noise(x.shape[1], low_hz, low_hz + 1e5, rng)
    return x + _amplitude(x, level_db) * _phases(x, rng) * noise


def neighbour(x: Complex, level_db: float, rng: Generator) -> Complex:
    """Gaussian noise from 1 MHz beyond either edge of the band, 0.2 to 1.5 MHz wide."""
    edges_hz = rng.choice([-1, 1]) * (EDGE_HZ + 1e6 + np.array([0, rng.uniform(2e5, 1.5e6)]))
    noise = _noise(x.shape[1], edges_hz.min(), edges_hz.max(), rng)
    return x + _amplitude(x, level_db) * _phases(x, rng) * noise


def burst(x: Complex, level_db: float, rng: Generator) -> Complex:
    """White noise for 150 us: on a frame's head, in the first control frame, or anywhere."""
    frames = list(scan(ArraySource(x)))
    starts = [int(frame.acquisition.timing.start) for frame in frames]
    places = (
        rng.choice(starts) + rng.integers(-750, HEAD_SYMBOLS * SYMBOL - 750),
        starts[0] + rng.integers(frames[0].header.symbols * SYMBOL - 750),
        rng.integers(x.shape[1]),
    )
    start, spoiled = np.clip(places[rng.integers(3)], 0, x.shape[1] - 1500), x.copy()
    noise = rng.normal(size=(len(x), 1500, 2)) @ [1, 1j] / np.sqrt(2)
    spoiled[:, start : start + 1500] += _amplitude(x, level_db) * noise
    return spoiled


def gain_steps(x: Complex, size_db: float, rng: Generator) -> Complex:
    """Three steps on each antenna, up or down, at any times."""
    steps_db = np.zeros(x.shape, np.float32)
    for line in steps_db:
        line[rng.integers(len(line), size=3)] = size_db * rng.choice([-1, 1], 3)
    return x * 10 ** (steps_db.cumsum(axis=1) / 20)


def skew(x: Complex, samples: float, rng: Generator) -> Complex:
    """Either antenna starts early by up to that much, drawn on a logarithmic scale or at it."""
    if len(x) == 1:
        return x
    lag = round(samples ** min(rng.uniform(0.2, 1.4), 1))
    lags = rng.permutation([lag] + [0] * (len(x) - 1))
    quiet = np.resize(x[:, :500].T, (lag, len(x))).T
    return np.array([np.r_[q[:n], line, q[n:]] for line, q, n in zip(x, quiet, lags, strict=True)])


@dataclass(frozen=True)
class Row:
    """`levels` starts with the one that must deliver, and goes on to harder ones."""

    fault: Fault
    levels: tuple[float, ...]
    unit: str = "dB"


ROWS = {
    "clean": Row(lambda x, *_: x, (0,)),
    "tones": Row(tones, (10, 20, 30, 40)),
    "dc": Row(dc_aside, (10, 70, 100)),
    "narrow": Row(narrow_noise, (-6, 0, 10, 20, 30, 40, 50)),
    "neighbour": Row(neighbour, (20, 40, 50, 60, 70)),
    "burst": Row(burst, (0, 3, 6, 9)),
    "gain": Row(gain_steps, (6, 10, 15, 20)),
    "skew": Row(skew, (10_000, 16_000, 20_000), "samples"),
}


def delivers(fault: Fault, level: float, seed: int, size: int = 20_000) -> bool:
    """Whether all three files of one draw arrive, bit for bit."""
    rng, settings = np.random.default_rng(seed), Settings(snr_db=35, seed=seed)
    files = {f"file{user}": rng.bytes(size) for user in range(3)}
    library = originals(files)
    plan = make_plan([file.entry() for file in library], settings, 0.15)
    users = [User(fill_cache(plan, user, library, None)) for user in range(3)]
    air = make_air(true_channel(plan.network, settings), settings)

    def sent(signal: Iterable[tuple[Header, Complex]]) -> ArraySource:
        return ArraySource(np.hstack([samples for _, samples in signal]))

    def received(chunks: Iterable[Complex]) -> ArrayCapture:
        return ArrayCapture(fault(np.hstack(list(chunks)), level, rng))

    beacon = sent(roles.beacon(plan))
    try:
        radios = [roles.lock(u, received(air.downlink(beacon, u.index, 0, True))) for u in users]
        uplink = received(air.uplink([sent(roles.uplink(radio)) for radio in radios], 1))
        downlink = sent(roles.relay(plan, uplink, "fast", roles.Losses.of(plan)))
        with tempfile.TemporaryDirectory() as folder:
            for user, (name, content) in zip(users, files.items(), strict=True):
                path = Path(folder) / name
                roles.receive(user, received(air.downlink(downlink, user.index, 2)), path, _ignore)
                if not (path.exists() and path.read_bytes() == content):
                    return False
    except CmirError:
        return False
    return True


def _ignore(done: int, total: int) -> None:
    pass


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.rooms", description=__doc__)
    parser.add_argument("faults", nargs="*", metavar="FAULT", help=", ".join(ROWS))
    parser.add_argument("--limits", action="store_true", help="raise each level until it fails")
    chosen = parser.parse_args()
    if unknown := set(chosen.faults) - ROWS.keys():
        parser.error(f"there is no fault {unknown.pop()}. Choose from {', '.join(ROWS)}.")
    logging.getLogger("cmir").setLevel(logging.ERROR)
    status = 0
    for name in chosen.faults or ROWS:
        row = ROWS[name]
        for level in row.levels if chosen.limits else row.levels[:1]:
            count = sum(delivers(row.fault, level, seed) for seed in range(DRAWS))
            print(f"{name:10}{level:7g} {row.unit:8}{count:3} of {DRAWS}", flush=True)
            if count < NEEDED:
                status |= level == row.levels[0]
                break
    return status


if __name__ == "__main__":
    sys.exit(main())
