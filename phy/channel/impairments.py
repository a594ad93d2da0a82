"""The radios' own faults: what each node draws, and what that does to its samples."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from phy.arrays import Complex, Real
from phy.channel.settings import Impairments

HEADROOM_DB = 15.0
FULL_SCALE = math.pow(10, HEADROOM_DB / 20)
"""The ADC's limit on I and on Q, where the power expected over all antennas is 1."""


@dataclass(frozen=True, eq=False)
class Nodes:
    """The truth about every radio. A user has one antenna."""

    base_ppm: float
    user_ppm: Real
    """(users,)"""
    drift_hz: Real
    """(users,): the step in each user's carrier after the beacon."""
    delays: Real
    """(users,), in the base station's samples, on both hops."""
    base_dc: Complex
    """(antennas,), against the RMS of the signal expected at one antenna."""
    user_dc: Complex
    """(users,)"""
    base_image: Complex
    """(antennas,): the b of x + b conj(x), in sending and in receiving."""
    user_image: Complex
    """(users,)"""

    def of_users(self, users: Sequence[int]) -> "Nodes":
        """The base station and these users, in this order."""
        names = ("user_ppm", "drift_hz", "delays", "user_dc", "user_image")
        return replace(self, **{name: getattr(self, name)[list(users)] for name in names})


def draw_nodes(
    impairments: Impairments, antennas: int, users: int, rng: np.random.Generator
) -> Nodes:
    """Each value is uniform within its bound. Changing one bound leaves the others' draws alone."""

    def in_disc(radius: float, count: int) -> Complex:
        area, turn = rng.random((2, count))
        return np.asarray(radius * np.sqrt(area) * np.exp(2j * np.pi * turn))

    dc = 0.0 if impairments.dc_db is None else 10 ** (impairments.dc_db / 20)
    return Nodes(
        base_ppm=impairments.ppm * rng.uniform(-1, 1),
        user_ppm=impairments.ppm * rng.uniform(-1, 1, users),
        drift_hz=impairments.drift_hz * rng.uniform(-1, 1, users),
        delays=impairments.timing * rng.random(users),
        base_dc=in_disc(dc, antennas),
        user_dc=in_disc(dc, users),
        base_image=in_disc(impairments.image, antennas),
        user_image=in_disc(impairments.image, users),
    )


def unbalance(samples: Complex, image: Complex) -> Complex:
    """IQ imbalance at constant power. samples: (antennas, n). image: (antennas,)."""
    if not image.any():
        return samples
    direct = 1 / np.sqrt(1 + np.abs(image[:, None]) ** 2)
    mirrored = (direct * image[:, None]).astype(np.complex64)
    return np.asarray(direct.astype(np.float32) * samples + mirrored * samples.conj())


def clip(samples: Complex, clip_db: float | None) -> Complex:
    """An amplifier that limits the envelope and keeps the phase. samples: (antennas, n)."""
    if clip_db is None:
        return samples
    limit = math.sqrt(10 ** (clip_db / 10) / len(samples))
    return np.asarray(samples * (limit / np.maximum(np.abs(samples), limit)))


def quantise(samples: Complex, bits: int | None) -> None:
    """Rounds and saturates I and Q as a two's-complement ADC does, in place."""
    if bits is None:
        return
    levels = 2 ** (bits - 1)
    rails = samples.view(np.float32)
    rails *= levels / FULL_SCALE
    if bits == 1:
        # A comparator has no zero, and the rule below would leave only zero and minus one.
        np.copysign(0.5, rails, out=rails)
    else:
        np.rint(rails, out=rails).clip(-levels, levels - 1, out=rails)
    rails *= FULL_SCALE / levels


class PhaseNoise:
    """A free-running oscillator: its phase is a random walk and its line a Lorentzian."""

    def __init__(self, linewidth: float, seed: Callable[[], np.random.SeedSequence]) -> None:
        """linewidth: the full width at half power, in cycles a sample."""
        self._deviation = math.sqrt(2 * math.pi * linewidth)
        self._seed = seed
        self._rng: np.random.Generator | None = None
        self._start = 0
        self._phases: Real = np.zeros(1)

    def __call__(self, samples: Complex, start: int) -> Complex:
        """Turns samples (antennas, n), the first being number `start`, which never goes back."""
        if not self._deviation:
            return samples
        self._rng = self._rng or np.random.default_rng(self._seed())
        # The walk begins at sample 0, so it is the same however it is read.
        count, before = samples.shape[1], min(max(-start, 0), samples.shape[1] - 1)
        first, end = max(start, 0) - self._start, max(start + count, 1) - self._start
        steps = self._rng.normal(0, self._deviation, max(end - len(self._phases), 0))
        walk = np.concatenate([self._phases, self._phases[-1] + steps.cumsum()])
        self._start, self._phases = self._start + first, walk[first:]
        turns = walk[first:end] / (2 * np.pi)
        phases = np.zeros(count, np.float32)
        phases[before:] = 2 * np.pi * (turns - np.rint(turns))
        turned = np.empty(count, np.complex64)
        turned.real, turned.imag = np.cos(phases), np.sin(phases)
        return np.asarray(samples * turned)
