"""What a receiver hears in a room besides the signal: tones, a band of noise, a neighbour, bursts.

Each comes from one place, so it reaches every antenna equally strong, at a random phase.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
import scipy.fft

from phy.arrays import Complex
from phy.channel.filters import tone
from phy.channel.noise import add_noise
from phy.channel.settings import Impairments
from phy.errors import CmirError
from phy.numerology import FFT_SIZE, SUBCARRIERS

EDGE = SUBCARRIERS / FFT_SIZE / 2
"""Of the band, in cycles a sample."""
NEIGHBOUR_WIDTH = 0.1
"""In cycles a sample: 1 MHz at 10 MS/s."""
_NARROWEST = 1e-4
_SHORTEST_INTERVAL = 100

Wave = Callable[[int, int], Complex]
"""Reads (count,) samples of unit power from a start that is 0 or more and never goes back."""
Seed = Callable[[], np.random.SeedSequence]
"""Made when it is needed: most never are, and each costs as much as a thousand samples."""

_TONES, _BAND, _NEIGHBOUR, _BURSTS = range(4)


class Interference:
    """All the interference at one receiver, for a wanted signal of unit power at each antenna.

    `place` selects the frequencies and directions, and `time` the waveforms and the bursts' times.
    The samples are `oversampling` times as fast as the signal's, centred on the tuned frequency.
    """

    def __init__(
        self,
        faults: Impairments,
        antennas: int,
        sample_rate_hz: float,
        oversampling: int,
        place: Seed,
        time: Seed,
    ) -> None:
        self._sources: list[tuple[Complex, Wave]] = []
        fast_hz = sample_rate_hz * oversampling

        def add(level_db: float, rng: np.random.Generator, wave: Wave) -> None:
            gains = 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random((antennas, 1)))
            self._sources.append((gains.astype(np.complex64), wave))

        def tuned(frequency: float) -> float:
            return (frequency * sample_rate_hz - faults.tune_offset_hz) / fast_hz

        if faults.tone_db is not None:
            rng = generator(place, _TONES)
            for phase in generator(time, _TONES).random(faults.tones):
                add(faults.tone_db, rng, partial(_tone, phase, tuned(rng.uniform(-EDGE, EDGE))))
        if faults.interference_db is not None:
            rng, width = generator(place, _BAND), faults.interference_width_hz / sample_rate_hz
            centre = tuned(rng.uniform(-1, 1) * (EDGE - width / 2))
            add(faults.interference_db, rng, _band(centre, width / oversampling, time, _BAND))
        if faults.neighbour_db is not None:
            rng, near = (
                generator(place, _NEIGHBOUR),
                EDGE + faults.neighbour_gap_hz / sample_rate_hz,
            )
            width = min(NEIGHBOUR_WIDTH, 0.5 - near)
            centre = tuned(rng.choice((-1, 1)) * (near + width / 2))
            add(faults.neighbour_db, rng, _band(centre, width / oversampling, time, _NEIGHBOUR))
        if faults.burst_db is not None:
            every, length = faults.burst_every_s * fast_hz, faults.burst_length_s * fast_hz
            bursts = _bursts(round(every), max(round(length), 1), oversampling, time)
            add(faults.burst_db, generator(place, _BURSTS), bursts)

    def add_to(self, samples: Complex, start: int, amplitude: float) -> None:
        """samples: (antennas, n), the first being number `start`. amplitude: the signal's RMS."""
        for gains, wave in self._sources:
            samples += np.float32(amplitude) * gains * wave(start, samples.shape[1])


def check_interference(faults: Impairments, sample_rate_hz: float) -> None:
    """Refuses what does not fit in the samples at this rate."""
    low, high = _NARROWEST * sample_rate_hz, 2 * EDGE * sample_rate_hz
    if faults.interference_db is not None and not low <= faults.interference_width_hz <= high:
        raise CmirError(
            f"--interference-width must be from {low:g} to {high:g} Hz at this sample rate; "
            f"not {faults.interference_width_hz:g}."
        )
    widest = (0.49 - EDGE) * sample_rate_hz
    if faults.neighbour_db is not None and faults.neighbour_gap_hz > widest:
        raise CmirError(
            f"--neighbour-gap {faults.neighbour_gap_hz:g} Hz puts the neighbour beyond what is "
            f"sampled; give at most {widest:g}."
        )
    for flag, level_db, every_s in (
        ("--burst-every", faults.burst_db, faults.burst_every_s),
        ("--gain-step-every", faults.gain_step_db, faults.gain_step_every_s),
    ):
        if level_db is not None and every_s * sample_rate_hz < _SHORTEST_INTERVAL:
            raise CmirError(
                f"{flag} {every_s:g} s is under {_SHORTEST_INTERVAL} samples; raise it."
            )


def generator(seed: Seed, *words: int) -> np.random.Generator:
    """The random stream that these words name under a seed, whatever was drawn before."""
    root = seed()
    named = np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, *words))
    return np.random.default_rng(named)


def intervals(every: int, start: int, count: int) -> Iterator[tuple[int, int]]:
    """The number of each interval of `every` samples that a chunk meets, and its start in it."""
    for number in range(start // every, (start + count - 1) // every + 1):
        yield number, number * every - start


def _tone(phase: float, frequency: float, start: int, count: int) -> Complex:
    return tone(phase + frequency * start, frequency, count)


def _band(centre: float, width: float, seed: Seed, name: int) -> Wave:
    """Gaussian noise, flat over a band, both in cycles a sample.

    Independent blocks overlap by half under sine windows, whose squares add up to 1.
    """
    size = max(8192, 1 << math.ceil(math.log2(64 / width)))
    hop, filled = size // 2, round(width * size)
    bins = round(centre * size - (filled - 1) / 2) + np.arange(filled)
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)

    @lru_cache(maxsize=2)
    def block(number: int) -> Complex:
        spectrum, values = np.zeros(size, np.complex64), np.zeros(filled, np.complex64)
        add_noise(values, 1 / filled, generator(seed, name, number))
        spectrum[bins % size] = values
        return np.asarray(window * scipy.fft.ifft(spectrum, norm="forward"))

    def read(start: int, count: int) -> Complex:
        pieces = []
        for number, begin in intervals(hop, start, count):
            part = slice(max(-begin, 0), min(count - begin, hop))
            pieces.append(block(number)[hop:][part] + block(number + 1)[part])
        return np.concatenate(pieces)

    return read


def _bursts(every: int, length: int, power: float, seed: Seed) -> Wave:
    noise = generator(seed, _BURSTS)

    def read(start: int, count: int) -> Complex:
        samples = np.zeros(count, np.complex64)
        for number, begin in intervals(every, start, count):
            begin += int(generator(seed, _BURSTS, number).integers(every - length + 1))
            add_noise(samples[max(begin, 0) : max(begin + length, 0)], power, noise)
        return samples

    return read
