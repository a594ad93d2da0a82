"""A node's radio, between its samples and its antennas.

sending:    image -> carrier leak -> phase noise -> clipping
receiving:  tuning -> interference -> skew -> noise -> phase noise -> image -> DC -> gain -> ADC
"""

import math
from dataclasses import dataclass

import numpy as np

from phy.arrays import Complex, Index
from phy.channel.filters import Lowpass, tone
from phy.channel.impairments import PhaseNoise, clip, quantise, unbalance
from phy.channel.interference import Interference, Seed, generator, intervals
from phy.channel.noise import add_noise
from phy.channel.settings import Impairments
from phy.errors import CmirError

_MAX_OFFSET = 2
"""Of the tuning, in sample rates."""
# Names of random streams. The interference has those below.
_LEAK, _SKEW, _STEPS = range(8, 11)


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """One node's radio during one transmission."""

    faults: Impairments
    sample_rate_hz: float
    image: Complex
    """(antennas,)"""
    place: Seed
    """Selects what stays the same from one transmission to the next."""
    time: Seed
    """Selects the interference's waveforms, and when bursts and gain steps come."""
    phase: Seed
    """Selects the phase noise, which all antennas share."""

    def oscillator(self, oversampling: int = 1) -> PhaseNoise:
        linewidth = (self.faults.phase_noise_hz or 0.0) / (self.sample_rate_hz * oversampling)
        return PhaseNoise(linewidth, self.phase)


def oversampling(faults: Impairments, sample_rate_hz: float) -> int:
    """How many times faster a receiver must sample to keep all that it would hear if centred."""
    if abs(faults.tune_offset_hz) > (most := _MAX_OFFSET * sample_rate_hz):
        raise CmirError(
            f"--tune-offset must be within {most:g} Hz, {_MAX_OFFSET} times the sample rate; "
            f"not {faults.tune_offset_hz:g}."
        )
    return 1 + math.ceil(2 * abs(faults.tune_offset_hz) / sample_rate_hz)


class TxChain:
    """What leaves a node's antennas, on its own clock."""

    def __init__(self, radio: FrontEnd) -> None:
        self._radio, self._oscillator = radio, radio.oscillator()
        self._leak: Complex | None = None
        if (leak_db := radio.faults.leak_db) is not None:
            phases = generator(radio.place, _LEAK).random((len(radio.image), 1))
            leak = 10 ** (leak_db / 20) / math.sqrt(len(phases)) * np.exp(2j * np.pi * phases)
            self._leak = leak.astype(np.complex64)

    def __call__(self, samples: Complex, start: int, length: int) -> Complex:
        """samples: (antennas, n), from number `start` of a transmission of `length` samples."""
        samples = unbalance(samples, self._radio.image)
        if self._leak is not None:
            samples[:, max(-start, 0) : max(length - start, 0)] += self._leak
        return clip(self._oscillator(samples, start), self._radio.faults.clip_db)


class RxChain:
    """Turns what reaches a node's antennas into what its ADCs give, a chunk at a time.

    signal_rms: of the wanted signal at one antenna. noise: a sample's variance. dc: (antennas,).
    If it is tuned aside, its samples are shifted back to the carrier and to the signal's rate,
    unless they are wanted `as_tuned`. Its DC is then a tone.
    """

    def __init__(
        self,
        radio: FrontEnd,
        signal_rms: float,
        noise: float,
        gain: float,
        dc: Complex,
        rng: np.random.Generator,
        as_tuned: bool = False,
    ) -> None:
        faults, antennas = radio.faults, len(radio.image)
        self._radio, self._signal_rms, self._gain, self._rng = radio, signal_rms, gain, rng
        self._dc = (dc * signal_rms).astype(np.complex64)[:, None]
        self._factor = factor = oversampling(faults, radio.sample_rate_hz)
        self._noise, self._oscillator = noise * factor, radio.oscillator(factor)
        self._interference = Interference(
            faults, antennas, radio.sample_rate_hz, factor, radio.place, radio.time
        )
        # Antennas that start early hear the room before the others do.
        self._skews = factor * _skews(faults.skew, antennas, radio.place)
        self._held = np.zeros((antennas, self._skews.max()), np.complex64)
        if self._held.size:
            self._interference.add_to(self._held, 0, signal_rms)
        self._filters = [Lowpass(antennas, factor) for _ in range((factor > 1) * (2 - as_tuned))]
        self._offset = faults.tune_offset_hz / (radio.sample_rate_hz * factor)
        self._position = 0
        self._unwanted = Lowpass.DELAY * len(self._filters) * (factor if as_tuned else 1)
        self.tail = Lowpass.DELAY * len(self._filters) + self._held.shape[1] // factor
        """How many more samples must follow the last one for every antenna to give it."""

    def __call__(self, samples: Complex) -> Complex:
        """(antennas, n), which it may overwrite, to (antennas, m). All of a chunk may be held."""
        if not self._filters:
            return self._digitise(samples)
        fast = np.zeros((len(samples), samples.shape[1] * self._factor), np.complex64)
        fast[:, :: self._factor] = samples * np.float32(self._factor)
        mixer = tone(self._offset * self._position, self._offset, fast.shape[1])
        samples = self._digitise(self._filters[0](fast) * mixer.conj())
        if len(self._filters) > 1:
            samples = self._filters[1](samples * mixer)[:, :: self._factor]
        unwanted, self._unwanted = self._unwanted, max(self._unwanted - samples.shape[1], 0)
        return np.ascontiguousarray(samples[:, unwanted:])

    def _digitise(self, samples: Complex) -> Complex:
        start, count, held = self._position, samples.shape[1], self._held.shape[1]
        self._position += count
        self._interference.add_to(samples, start + held, self._signal_rms)
        if held:
            joined = np.hstack([self._held, samples])
            self._held = joined[:, count:]
            for row, line, skew in zip(samples, joined, self._skews, strict=True):
                row[:] = line[held - skew :][:count]
        # A row at a time, so that the noise does not depend on where the capture ends.
        for row in samples:
            add_noise(row, self._noise, self._rng)
        samples = unbalance(self._oscillator(samples, start), self._radio.image)
        self._step_gains(samples, start)
        samples += self._dc
        samples *= np.float32(self._gain)
        quantise(samples, self._radio.faults.adc_bits)
        return samples

    def _step_gains(self, samples: Complex, start: int) -> None:
        """Each antenna steps up or down in one interval, and back in the next."""
        faults, rate_hz = self._radio.faults, self._radio.sample_rate_hz * self._factor
        if faults.gain_step_db is None:
            return
        every = round(faults.gain_step_every_s * rate_hz)
        for number, begin in intervals(2 * every, start, samples.shape[1]):
            rng = generator(self._radio.time, _STEPS, number)
            for row in samples:
                away, back = np.maximum(begin + rng.integers(every, size=2) + (0, every), 0)
                row[away:back] *= np.float32(10 ** (rng.choice((-1, 1)) * faults.gain_step_db / 20))


def _skews(skew: int, antennas: int, seed: Seed) -> Index:
    """How late the signal is in each antenna's samples. The extremes are 0 and `skew`."""
    if not skew or antennas == 1:
        return np.zeros(antennas, int)
    rng = generator(seed, _SKEW)
    return rng.permutation(np.r_[0, skew, rng.integers(skew + 1, size=antennas - 2)])
