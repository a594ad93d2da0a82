"""Channel, noise and clock estimates from sounding symbols, and a compact form for a channel."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from phy.arrays import Complex, Real
from phy.numerology import BINS, FFT_SIZE, SUBCARRIERS, SYMBOL
from phy.ofdm import Clock, phasors
from phy.pilots import Use, known
from phy.receiver.agc import measure_gains, plateaus
from phy.receiver.noise_estimation import excess_by_subcarrier, excess_by_symbol

DELAYS = (-4, 44)
"""The taps that an estimate can hold, in samples after the start of the prefix."""
COEFFICIENTS = 32
_LEVEL_BITS = 10
LINK_BYTES = 4 + 2 * COEFFICIENTS * _LEVEL_BITS // 8
_MOST_FITS = 7
DISTORTION = 2e-5
"""Noise that grows with the signal, as a share of it: clock slip, drift and late taps.

Sounding hardly shows it. Beams tuned as if it were absent would trust nulls that do not hold.
"""


@dataclass(frozen=True, eq=False)
class Sounding:
    """channel: (subcarriers, antennas, ports), in units of the noise's amplitude.

    With each symbol the phase grew by `residual_cfo` and its delay by `slip` samples;
    `slip_error` is the standard deviation of the latter.

    `noise` is that of the undisturbed subcarriers, and `excess`, (antennas, subcarriers), is each
    one's noise power over it. If the gain stepped, `channel` holds for the first symbol.
    `delay` is that of the strongest path in samples, even outside DELAYS, or NaN if none is clear.
    """

    channel: Complex
    noise: float
    residual_cfo: float
    slip: float
    slip_error: float
    excess: Real = field(default_factory=lambda: np.ones((1, SUBCARRIERS)))
    delay: float = 0.0

    @property
    def snr_db(self) -> float:
        return float(10 * np.log10(np.mean(np.abs(self.channel) ** 2) + 1e-30))

    def clock(self, assumed: Clock, samples_per_cycle: float) -> Clock:
        """The sender's clock, given the one that the symbols were read with.

        One oscillator drives the carrier and the samples, and the carrier shows it far more finely.
        Where the two plainly disagree, the sample clock is taken as measured.
        """
        offset = assumed.cfo + self.residual_cfo / (2 * np.pi * SYMBOL)
        tied = oscillator(offset, samples_per_cycle)
        measured = assumed.sfo_ratio + self.slip / SYMBOL
        agree = abs(measured - tied.sfo_ratio) < 5 * self.slip_error / SYMBOL + 5e-8
        return tied if agree else Clock(offset, measured)


def oscillator(offset: float, samples_per_cycle: float) -> Clock:
    """The clock of a radio whose carrier is `offset` away, if one oscillator drives both."""
    return Clock(offset, 1 / (1 + float(np.clip(offset * samples_per_cycle, -5e-4, 5e-4))))


def sounding_symbols(ports: int, rounds: int) -> Complex:
    """The ports take turns at full power. Returns (ports, rounds * ports, subcarriers)."""
    turn = np.tile(np.eye(ports, dtype=np.float32), rounds)
    return turn[..., None] * known(Use.SOUNDING, rounds * ports)


def sound(grid: Complex, ports: int, offset: float) -> Sounding:
    """Estimate the channel by weighted least squares, passing over bursts, tones and gain steps.

    The weights come from what the fit before left over. A clean sounding needs one fit.

    grid: the sounding symbols, (antennas, rounds * ports, subcarriers), read at `offset`.
    """
    antennas, symbols, _ = grid.shape
    rounds = symbols // ports
    received = (grid * known(Use.SOUNDING, symbols).conj()).astype(complex)
    received = received.reshape(antennas, rounds, ports, SUBCARRIERS)
    bursts: Real = np.ones((antennas, rounds, ports))
    excess: Real = np.ones((antennas, SUBCARRIERS))
    residual_cfo = slip = 0.0
    for _ in range(_MOST_FITS):
        weights = 1 / (bursts[..., None] * excess[:, None, None])
        more_spin, more_slip, spread = _derotate(received, weights)
        residual_cfo, slip = residual_cfo + more_spin, slip + more_slip
        mean = (received * weights).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        squares = np.abs(received - mean) ** 2
        variance = (squares / bursts[..., None]).sum(axis=(1, 2)) / (symbols - ports)
        distortion = DISTORTION * float(np.mean(np.abs(mean) ** 2))
        if (
            gains := _gain_steps(received / np.sqrt(excess[:, None, None]), mean, excess)
        ) is not None:
            received /= gains[..., None]
            continue
        before = bursts, excess
        excess = excess_by_subcarrier(variance, symbols - ports, distortion)
        bursts = excess_by_symbol((squares / excess[:, None, None]).mean(axis=3) + distortion)
        if all(
            np.abs(now / old - 1).max() < 0.5
            for now, old in zip((bursts, excess), before, strict=True)
        ):
            break

    # What is left of the receiver's DC lies on a few subcarriers, and says nothing of the others.
    clear = np.abs(BINS + offset * FFT_SIZE) > 3
    noise = float((variance / excess)[:, clear].mean()) + distortion + 1e-30
    channel = smooth(mean[:, 0], excess)
    # A notch also takes a share of the signal, which a smooth channel cannot show.
    excess = excess + (excess > 1) * (np.abs(mean[:, 0] - channel) ** 2).mean(axis=1) / noise
    error = float(np.sqrt(noise / spread))
    delay = _strongest_echo(mean[:, 0] / excess[:, None])
    channel = channel.transpose(2, 0, 1) / np.sqrt(noise)
    return Sounding(channel, noise, residual_cfo, slip, error, excess, delay)


def smooth(channel: Complex, excess: Real | None = None) -> Complex:
    """The nearest channel whose taps lie in DELAYS, trusting each subcarrier by 1 / `excess`.

    channel, and the result: (antennas, ports, subcarriers). excess: (antennas, subcarriers).
    """
    basis = _basis()
    if excess is None or (excess == 1).all():
        return np.asarray(channel @ basis.conj() @ basis.T)
    weighted = basis.conj().T / excess[:, None]
    # The ridge keeps the fit from swinging wildly across a wide notch.
    gram = weighted @ basis + 1e-6 * np.eye(COEFFICIENTS)
    return np.asarray((basis @ np.linalg.solve(gram, weighted @ channel.mT)).mT)


def _strongest_echo(channel: Complex) -> float:
    bins = np.zeros((*channel.shape[:2], FFT_SIZE), complex)
    bins[..., BINS] = channel
    profile = (np.abs(np.fft.ifft(bins)) ** 2).sum(axis=(0, 1))
    if not profile.max() > 10 * profile.mean():
        return np.nan
    return float((profile.argmax() + FFT_SIZE // 2) % FFT_SIZE - FFT_SIZE // 2)


def _derotate(received: Complex, weights: Real) -> tuple[float, float, float]:
    """Undo the turning of `received`, (antennas, rounds, ports, subcarriers), in place.

    Returns the spin, the slip, and the weight of the slip: noise power over it is its variance.
    """
    _, rounds, ports, _ = received.shape
    time, residual_cfo, slip = np.arange(rounds * ports), 0.0, 0.0
    for apart in (1, rounds // 2):  # The short lag cannot wrap; the long one is precise.
        trust = np.minimum(weights[:, apart:], weights[:, :-apart])
        change = (received[:, apart:] * received[:, :-apart].conj() * trust).sum(axis=(0, 1, 2))
        phase, delay, spread = phase_and_delay(change)
        lag = apart * ports
        received *= phasors(-phase / lag * time, -delay / lag * time).reshape(rounds, ports, -1)
        residual_cfo, slip = residual_cfo + float(phase) / lag, slip + float(delay) / lag
    # Phase noise turns each round as a whole. It is tracked later, and must not count as noise.
    trusted = received * weights
    wander = np.angle(np.einsum("arpf,apf->r", trusted, trusted.mean(axis=1).conj()))
    received *= np.exp(-1j * wander)[:, None, None]
    return residual_cfo, slip, float(spread) * lag**2


def _gain_steps(whitened: Complex, mean: Complex, excess: Real) -> Real | None:
    """Each symbol's gain over the first's, (antennas, rounds, ports), if there is any step."""
    gains, errors, _ = measure_gains(whitened, mean / np.sqrt(excess[:, None, None]))

    def in_runs(gains: Real) -> Real:
        return np.array(
            [plateaus(g.ravel(), e.ravel()) for g, e in zip(gains, errors, strict=True)]
        )

    if not np.ptp(in_runs(gains), axis=1).any():
        return None
    # Each port's mean has met the steps at its own times, so bring all ports to one scale.
    gains = np.maximum(gains, 1e-3)
    runs = in_runs(gains / np.median(gains / gains[..., :1], axis=1, keepdims=True))
    # Where the signal has gone altogether, that is a gap and no gain step.
    steps = np.where(runs > 0.03 * runs.max(axis=1, keepdims=True), runs / runs[:, :1], 1.0)
    return steps.reshape(gains.shape) if (steps != 1).any() else None


def phase_and_delay(products: Complex) -> tuple[Real, Real, Real]:
    """Fit a phase at DC and a delay, well under a sample, to `products`, (..., subcarriers).

    The third result is the weight of the delay: noise power over it is the delay's variance.
    """
    weight = np.abs(products)
    slope = -2 * np.pi / FFT_SIZE * BINS
    centre = (weight @ slope) / (weight.sum(axis=-1) + 1e-30)
    arm = slope - centre[..., None]
    phase = np.angle(products.sum(axis=-1))
    spread = (weight * arm**2).sum(axis=-1) + 1e-30
    delay = ((products * np.exp(-1j * phase)[..., None]).imag * arm).sum(axis=-1) / spread
    return phase - centre * delay, delay, spread


def pack_channel(channel: Complex) -> bytes:
    """channel: (subcarriers, ...). Each link becomes a step size and its coefficients in steps."""
    parts = np.ascontiguousarray(_project(channel).reshape(COEFFICIENTS, -1).T).view(float)
    middle = 1 << (_LEVEL_BITS - 1)
    step = (np.abs(parts).max(axis=1, keepdims=True) / (middle - 1) + 1e-20).astype(">f4")
    levels = np.rint(parts / step).astype(int) + middle
    bits = (levels[..., None] >> np.arange(_LEVEL_BITS)[::-1]) & 1
    return np.hstack([step.view(np.uint8), np.packbits(bits.reshape(len(bits), -1), 1)]).tobytes()


def unpack_channel(packed: bytes) -> Complex:
    """Returns (subcarriers, links)."""
    links = np.frombuffer(packed, np.uint8).reshape(-1, LINK_BYTES)
    bits = np.unpackbits(links[:, 4:], axis=1).reshape(len(links), -1, _LEVEL_BITS)
    levels = bits @ (1 << np.arange(_LEVEL_BITS)[::-1]) - (1 << (_LEVEL_BITS - 1))
    return _expand((levels * links[:, :4].copy().view(">f4").astype(float)).view(complex).T)


def _project(channel: Complex) -> Complex:
    return np.tensordot(_basis().conj().T, channel, 1)


def _expand(coefficients: Complex) -> Complex:
    return np.tensordot(_basis(), coefficients, 1)


@cache
def _basis() -> Complex:
    """The responses whose taps are most concentrated in DELAYS. Returns (subcarriers, 32).

    They are Slepian sequences over the band, found from the tridiagonal matrix that shares them
    and whose eigenvalues lie far apart, so that every machine gets the same ones.
    """
    size, index = SUBCARRIERS + 1, np.arange(SUBCARRIERS + 1)
    half_width = (DELAYS[1] - DELAYS[0]) / 2 / FFT_SIZE
    matrix = np.diag(((size - 1) / 2 - index) ** 2 * np.cos(2 * np.pi * half_width))
    matrix += np.diag(index[1:] * (size - index[1:]) / 2, -1)
    sequences = np.linalg.eigh(matrix)[1][:, ::-1][:, :COEFFICIENTS]
    centre = SUBCARRIERS // 2
    sequences = sequences * np.sign(sequences[centre + 1])
    orthonormal, triangle = np.linalg.qr(np.delete(sequences, centre, axis=0))
    delay = np.exp(-2j * np.pi * BINS * sum(DELAYS) / 2 / FFT_SIZE)
    basis: Complex = orthonormal * np.sign(np.diag(triangle)) * delay[:, None]
    return basis
