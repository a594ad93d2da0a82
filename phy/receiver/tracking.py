"""Pilot symbols among a payload, and the phases and delays that they show.

The subcarriers of a pilot symbol are dealt out among its owners, so each sender is tracked alone.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from phy.arrays import Complex, Index, Mask, Real, checked
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.numerology import BINS, FFT_SIZE, SUBCARRIERS
from phy.ofdm import phasors
from phy.pilots import Use, known
from phy.receiver.agc import between_pilots, measure_gains, plateaus
from phy.receiver.drift import Drift

PILOT_SPACING = 24
_LAGS = np.arange(-12, 12.1, 0.25)


@dataclass(frozen=True)
class Payload:
    """`symbols` of payload, with a pilot symbol before, after, and every PILOT_SPACING between."""

    symbols: int

    @cached_property
    def times(self) -> Index:
        """The payload symbols that come before each pilot."""
        end = max(self.symbols, 1)
        return np.append(np.arange(0, end, PILOT_SPACING), end)

    @property
    def length(self) -> int:
        return int(self.pilot_places[-1]) + 1

    @cached_property
    def pilot_places(self) -> Index:
        return self.times + np.arange(len(self.times))

    @cached_property
    def places(self) -> Index:
        index = np.arange(self.symbols)
        return index + index // PILOT_SPACING + 1

    def comb(self, owners: int) -> Mask:
        """Who owns each subcarrier of each pilot. Returns (owners, pilots, subcarriers)."""
        return _comb(owners, len(self.times))

    def pilots(self) -> Complex:
        """Returns (pilots, subcarriers)."""
        return known(Use.TRACKING, len(self.times))


@dataclass(frozen=True, eq=False)
class Track:
    """`drift` has each owner's phase and delay, over time in OFDM symbols of the section.

    All delays also grow by `slip` samples a symbol, from zero at `middle`. `gain` is the signal's
    amplitude over the reference's, and `strength`, (owners,), each owner's share of the pilots'
    power. It is not `intact` if some pilot fits none of this, as after a gap.

    If the gain stepped, `gains`, (antennas, symbols), takes the place of `gain`. `noise` is what
    the median pilot leaves unexplained, in units of the reference's noise power.
    """

    drift: Drift
    slip: float
    middle: float
    gain: float
    strength: Real
    intact: bool
    gains: Real | None = None
    noise: float = 1.0


def track(
    grid: Complex, payload: Payload, reference: Complex, excess: Real | None = None, slots: int = 1
) -> Track:
    """grid: a payload with its pilots, (antennas, symbols, subcarriers).

    reference: each owner's pilot channel, (owners, antennas, subcarriers), in units of the noise.
    excess: each subcarrier's noise power in those units, (antennas, subcarriers).
    The payload's power repeats every `slots` symbols.
    """
    owners, places = len(reference), payload.pilot_places
    received, comb = grid[:, places] * payload.pilots().conj(), payload.comb(owners)
    if excess is not None and excess.max() > 1:
        whitening = (excess**-0.5).astype(np.float32)
        received, reference = received * whitening[:, None], reference * whitening
    reference = checked(reference, np.complex64, "reference", (owners, len(received), SUBCARRIERS))
    products, expected = _matched(simd.dense(received, np.complex64), reference)

    # A comb of every n-th subcarrier cannot tell delays that lie 256 / n samples apart.
    score = (np.abs(products @ _lag_turns()) ** 2).sum(axis=1) * (np.abs(_LAGS) < 120 / owners)
    delays = _LAGS[score.argmax(axis=1)]
    residual, weight = _residual_delays(products, phasors(0 * delays, -delays))
    middle = float(places.mean())
    time = places - middle
    delays = delays + (weight * residual).sum(axis=1) / weight.sum(axis=1)
    residual -= (weight * residual).sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
    # Pilots close together would show mostly noise, and a true slip has no time to matter.
    slip = float((weight * residual * time).sum() / (weight * (time**2 + 100)).sum())

    by_owner, by_pilot = phasors(0 * delays, -delays), phasors(0 * time, -slip * time)
    sums = _turned_sums(products, by_owner, by_pilot)
    gain = float(np.abs(sums).sum() / expected.sum()) + 1e-30
    signal = expected.sum(axis=0)
    power = (np.abs(received) ** 2).sum(axis=(0, 2)).astype(float)
    misfit = power / gain**2 - 2 * np.abs(sums).sum(axis=0) / gain + signal
    drift = Drift(places.astype(float), np.unwrap(np.angle(sums)), delays)
    strength, count = expected.sum(axis=1) / expected.sum(), len(received) * SUBCARRIERS
    if (misfit < 1.4 * count + 5e-4 * signal).all():
        return Track(drift, slip, middle, gain, strength, True, None, float(misfit.mean()) / count)

    turned = (by_owner[:, None] * by_pilot).conj() * np.exp(1j * drift.phases)[..., None] * comb
    gains, misfit, intact = _judge(received / gain, np.einsum("opf,oaf->apf", turned, reference))
    every = np.array(
        [between_pilots(own, places, g, slots) for own, g in zip(grid, gain * gains, strict=True)]
    )
    noise = float(np.median(misfit)) / count
    return Track(drift, slip, middle, gain, strength, intact, every, noise)


def _judge(received: Complex, expected: Complex) -> tuple[Real, Real, bool]:
    """Tell gain steps and bursts, which do little harm, from a gap.

    Both arguments are (antennas, pilots, subcarriers). Returns the gains, (antennas, pilots), the
    energy that they leave unexplained, (pilots,), and whether the frame is intact.
    """
    gains, errors, _ = measure_gains(received, expected)
    energy = (np.abs(expected) ** 2).sum(axis=2) + 1e-30
    common = np.maximum((gains * energy).sum(axis=0) / energy.sum(axis=0), 1e-9)
    # An antenna that hears too little to show its own gain follows the others.
    gains = np.where((gains > 5 * errors) & (np.abs(gains - common) > 4 * errors), gains, common)
    misfit = (np.abs(received / gains[..., None] - expected) ** 2).sum(axis=(0, 2))
    signal = energy.sum(axis=0)
    fits = misfit < 3 * len(received) * SUBCARRIERS + 0.1 * signal
    # Under a burst the pilot is still there, at its neighbours' gain; after a gap it is not.
    around = np.pad(np.where(fits, common, np.inf), 2, constant_values=np.inf)
    beside = np.min([around[:-4], around[1:-3], around[3:-1], around[4:]], axis=0)
    if len(fits) == 2 and not fits.any():
        beside = np.full(2, common.max())
    burst = ~fits & (common > 0.7 * beside) & (misfit < 10 * signal)
    intact = bool((fits | burst).all() and burst.sum() <= 2 + len(fits) // 8)
    errors = np.where(fits | burst, errors, np.inf) if fits.any() else errors
    runs = [plateaus(g, np.minimum(e, 1e6)) for g, e in zip(gains, errors, strict=True)]
    return np.array(runs), misfit, intact


def derotate(grid: Complex, payload: Payload, found: Track, share: Real) -> tuple[Complex, Drift]:
    """The payload in the reference's units, with a weighted mean of the owners' drifts undone.

    share: (owners,), summing to 1. Returns (antennas, symbols, subcarriers), and the drifts that
    remain, with time counted in payload symbols.
    """
    drift, places = found.drift, payload.places
    phases, delay = share @ drift.phases, float(share @ drift.delays)
    undo = phasors(
        -np.interp(places, drift.times, phases), -delay - found.slip * (places - found.middle)
    )
    gains = np.full(grid.shape[:2], found.gain) if found.gains is None else found.gains
    symbols = _picked(grid, places, undo, 1 / gains)
    return symbols, Drift(payload.times.astype(float), drift.phases - phases, drift.delays - delay)


@kernel
def _picked(grid: Complex, places: Index, turn: Complex, gains: Real) -> Complex:
    """(grid * gains[..., None])[:, places] * turn, in one pass."""
    picked = np.empty((len(grid), len(places), SUBCARRIERS), np.complex64)
    for antenna in range(len(grid)):
        for row, place in enumerate(places):
            source, target, factor = grid[antenna, place], picked[antenna, row], turn[row]
            gain = np.float32(gains[antenna, place])
            for index in range(SUBCARRIERS):
                value = source[index] * factor[index]
                target[index] = complex(value.real * gain, value.imag * gain)
    return picked


@kernel
def _matched(received: Complex, reference: Complex) -> tuple[Complex, Real]:
    """Each pilot matched to the reference of its owner, and zero for the other owners.

    Returns (owners, pilots, subcarriers), and the reference's energy there, (owners, pilots).
    """
    owners, pilots = len(reference), received.shape[1]
    products = np.zeros((owners, pilots, SUBCARRIERS), np.complex64)
    energy = np.full((owners, pilots), 1e-30)
    for pilot in range(pilots):
        for owner in range(owners):
            for subcarrier in range((owner - pilot) % owners, SUBCARRIERS, owners):
                for antenna in range(len(received)):
                    gain = reference[owner, antenna, subcarrier]
                    product = received[antenna, pilot, subcarrier] * gain.conjugate()
                    products[owner, pilot, subcarrier] += product
                    energy[owner, pilot] += gain.real**2 + gain.imag**2
    return products, energy


@kernel
def _residual_delays(products: Complex, turn: Complex) -> tuple[Real, Real]:
    """The delays and weights of `phase_and_delay(products * turn[:, None])`, on the combs alone."""
    owners, pilots = products.shape[:2]
    delays, weights = np.empty((owners, pilots)), np.empty((owners, pilots))
    for owner in range(owners):
        for pilot in range(pilots):
            total = moment = 0j
            size = first = second = 0.0
            for subcarrier in range((owner - pilot) % owners, SUBCARRIERS, owners):
                value = np.complex128(products[owner, pilot, subcarrier]) * turn[owner, subcarrier]
                slope = -2 * np.pi / FFT_SIZE * BINS[subcarrier]
                weight = np.sqrt(value.real**2 + value.imag**2)
                total, moment = total + value, moment + value * slope
                size, first, second = (
                    size + weight,
                    first + weight * slope,
                    second + weight * slope**2,
                )
            weights[owner, pilot] = max(second - first**2 / (size + 1e-30), 0.0) + 1e-30
            # The compiler may merge the two divisions, so the floors' product must not underflow.
            across = (moment * total.conjugate()).imag / (abs(total) + 1e-30)
            delays[owner, pilot] = across / weights[owner, pilot]
    return delays, weights


@kernel
def _turned_sums(products: Complex, by_owner: Complex, by_pilot: Complex) -> Complex:
    """(products * by_owner[:, None] * by_pilot).sum(axis=2), on the combs alone."""
    owners, pilots = products.shape[:2]
    sums = np.zeros((owners, pilots), np.complex128)
    for owner in range(owners):
        for pilot in range(pilots):
            for subcarrier in range((owner - pilot) % owners, SUBCARRIERS, owners):
                turn = by_owner[owner, subcarrier] * by_pilot[pilot, subcarrier]
                sums[owner, pilot] += products[owner, pilot, subcarrier] * turn
    return sums


@lru_cache(maxsize=32)
def _comb(owners: int, pilots: int) -> Mask:
    owner = (np.arange(pilots)[:, None] + np.arange(SUBCARRIERS)) % owners
    return np.asarray(owner == np.arange(owners)[:, None, None])


@cache
def _lag_turns() -> Complex:
    return np.ascontiguousarray(phasors(0 * _LAGS, -_LAGS).T)
