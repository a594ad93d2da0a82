"""Pilot symbols among a payload, and tracking of the residual CFO, SFO and gain that they show.

The subcarriers of a pilot symbol are dealt out among its owners in combs, so each sender is tracked
alone. At time t, on the subcarrier with bin k, a pilot of owner o arrives as

    y = gain * H[o, k] * exp(j phase[o, t] - 2j pi k (delay[o] + slip * t) / 256) + noise,

where H is the reference channel. The phases hold the residual CFO and the phase noise, and the
slip is the residual SFO.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from phy.arrays import Complex, Index, Mask, Real, checked
from phy.kernels import complexes as cx
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.numerology import BINS, FFT_SIZE, SUBCARRIERS
from phy.ofdm import RAMP_SIZE, phasors, ramp
from phy.pilots import Use, known
from phy.receiver.agc import between_pilots, measure_gains, plateaus
from phy.receiver.drift import Drift

PILOT_SPACING = 24
_MOST_LAG = 12
_LAGS = np.arange(13 * cx.LANES) / 4 - _MOST_LAG
"""The delays that are searched, in samples, and a few more that fill the last vector."""
_SLOPES = -2 * np.pi / FFT_SIZE * BINS


@dataclass(frozen=True)
class Payload:
    """`symbols` of payload, with a pilot symbol before, after, and every PILOT_SPACING between."""

    symbols: int

    @property
    def length(self) -> int:
        """In OFDM symbols, with the pilots."""
        end = max(self.symbols, 1)
        return end + -(-end // PILOT_SPACING) + 1

    @property
    def times(self) -> Index:
        """How many payload symbols come before each pilot."""
        return _layout(self.symbols)[0]

    @property
    def pilot_places(self) -> Index:
        return _layout(self.symbols)[1]

    @property
    def places(self) -> Index:
        """Of the payload's own symbols."""
        return _layout(self.symbols)[2]

    def comb(self, owners: int) -> Mask:
        """Who owns each subcarrier of each pilot. Returns (owners, pilots, subcarriers)."""
        return _comb(owners, len(self.times))

    def owner(self, owners: int) -> Index:
        """The same, as each one's number. Returns (pilots, subcarriers)."""
        return _owner(owners, len(self.times))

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
    received = grid[:, places] * payload.pilots().conj()
    if excess is not None and excess.max() > 1:
        whitening = (excess**-0.5).astype(np.float32)
        received, reference = received * whitening[:, None], reference * whitening
    reference = checked(reference, np.complex64, "reference", (owners, len(received), SUBCARRIERS))
    received = checked(received, np.complex64, "pilots", ("antennas", len(places), SUBCARRIERS))
    products = np.empty((len(places), SUBCARRIERS), np.complex64)
    expected, power = np.zeros((owners, len(places))), np.zeros(len(places))
    _match(received, reference, products, expected, power)

    middle = float(places.sum()) / len(places)
    time, delays = places - middle, np.empty(owners)
    _coarse_delays(products, _lag_turns(), delays)
    phases, sizes = np.empty(expected.shape), np.zeros(len(places))
    slip = _fit(products, time, delays, phases, sizes)

    signal, count = expected.sum(axis=0) + 1e-30, len(received) * SUBCARRIERS
    gain = float(sizes.sum() / signal.sum()) + 1e-30
    misfit = power / gain**2 - 2 * sizes / gain + signal
    drift = Drift(places.astype(float), phases, delays)
    strength = (expected.sum(axis=1) + 1e-30 * len(places) / owners) / signal.sum()
    if (misfit < 1.4 * count + 5e-4 * signal).all():
        noise = float(misfit.sum()) / (count * len(places))
        return Track(drift, slip, middle, gain, strength, True, None, noise)

    turned = phasors(phases.ravel(), (delays[:, None] + slip * time).ravel())
    turned = turned.reshape(owners, len(places), SUBCARRIERS) * payload.comb(owners)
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
    """Bring a payload to the reference's units, and undo a weighted mean of the owners' drifts.

    grid: as for `track`, and overwritten if it is contiguous. share: (owners,), summing to 1.
    Returns the grid, and the drifts that remain, with time counted in payload symbols.
    """
    grid = checked(grid, np.complex64, "grid", ("antennas", "symbols", SUBCARRIERS))
    drift, places = found.drift, np.arange(grid.shape[1])
    phases, delay = share @ drift.phases, float(share @ drift.delays)
    gains = np.full(grid.shape[:2], found.gain) if found.gains is None else found.gains
    _turn(
        grid,
        -np.interp(places, drift.times, phases),
        found.slip * (found.middle - places) - delay,
        checked(1 / gains, np.float64, "gains", grid.shape[:2]),
    )
    return grid, Drift(payload.times.astype(float), drift.phases - phases, drift.delays - delay)


@kernel
def _turn(grid: Complex, phases: Real, delays: Real, gains: Real) -> None:
    """grid *= phasors(phases, delays) * gains[..., None]"""
    antennas, symbols, _ = grid.shape
    turn = simd.aligned(RAMP_SIZE, np.complex64)
    for symbol in range(symbols):
        ramp(turn, phases[symbol], delays[symbol])
        for antenna in range(antennas):
            start, gain = (antenna * symbols + symbol) * SUBCARRIERS, gains[antenna, symbol]
            for index in range(0, SUBCARRIERS, cx.LANES):
                value = cx.load(grid, start + index) * cx.load(turn, index)
                cx.store(grid, start + index, value * gain)


@kernel
def _match(
    received: Complex, reference: Complex, products: Complex, expected: Real, power: Real
) -> None:
    """Match each subcarrier of each pilot to its owner's reference: (pilots, subcarriers).

    Adds the reference's energy on each comb to `expected`, and each pilot's own to `power`.
    """
    owners = len(reference)
    for pilot in range(len(products)):
        for owner in range(owners):
            energy = own = 0.0
            for subcarrier in range((owner - pilot) % owners, SUBCARRIERS, owners):
                product, at = np.complex64(0), np.uint64(subcarrier)
                for antenna in range(len(received)):
                    value, gain = received[antenna, pilot, at], reference[owner, antenna, at]
                    product += value * gain.conjugate()
                    energy += gain.real * gain.real + gain.imag * gain.imag
                    own += value.real * value.real + value.imag * value.imag
                products[pilot, at] = product
            expected[owner, pilot] += energy
            power[pilot] += own


@kernel
def _coarse_delays(products: Complex, turns: Complex, delays: Real) -> None:
    """The one of _LAGS that gathers most power from each owner's combs."""
    owners, scores = len(delays), simd.aligned(cx.LANES, np.complex64)
    for owner in range(owners):
        best, delays[owner] = -1.0, 0.0
        for group in range(len(turns)):
            score = cx.full(0)
            for pilot in range(len(products)):
                total = cx.full(0)
                for subcarrier in range((owner - pilot) % owners, SUBCARRIERS, owners):
                    turn = cx.load(turns, (group * SUBCARRIERS + subcarrier) * cx.LANES)
                    total += turn * products[pilot, np.uint64(subcarrier)]
                score += cx.squares(total)
            cx.store(scores, 0, score)
            for lane in range(cx.LANES):
                lag, power = _LAGS[group * cx.LANES + lane], scores[lane].real + scores[lane].imag
                # A comb of every n-th subcarrier cannot tell delays that lie 256 / n samples apart.
                if power > best and lag <= _MOST_LAG and abs(lag) < 120 / owners:
                    best, delays[owner] = power, lag


@kernel
def _fit(products: Complex, time: Real, delays: Real, phases: Real, sizes: Real) -> float:
    """Refine the `delays` by weighted least squares, and return their common slip a symbol.

    Sets the unwrapped `phases` of the combs' sums, and adds their magnitudes to `sizes`.
    """
    owners, pilots = phases.shape
    turn, slipped, span = simd.aligned(RAMP_SIZE, np.complex64), 0.0, 0.0
    for owner in range(owners):
        ramp(turn, 0.0, -delays[owner])
        weights = lags = times = both = 0.0
        for pilot in range(pilots):
            weight, lag = _residual_delay(products, turn, pilot, (owner - pilot) % owners, owners)
            weights, lags = weights + weight, lags + lag
            times, both = times + weight * time[pilot], both + lag * time[pilot]
            # Pilots close together would show mostly noise, and a true slip has no time to matter.
            span += weight * (time[pilot] * time[pilot] + 100)
        delays[owner] += lags / weights
        slipped += both - lags / weights * times
    for owner in range(owners):
        before = 0.0
        for pilot in range(pilots):
            ramp(turn, 0.0, -delays[owner] - slipped / span * time[pilot])
            total = 0j
            for subcarrier in range((owner - pilot) % owners, SUBCARRIERS, owners):
                total += products[pilot, np.uint64(subcarrier)] * turn[np.uint64(subcarrier)]
            angle = math.atan2(total.imag, total.real)
            before = phases[owner, pilot] = angle + math.tau * np.rint((before - angle) / math.tau)
            sizes[pilot] += abs(total)
    return slipped / span


@simd.inline
def _residual_delay(
    products: Complex, turn: Complex, pilot: int, first: int, step: int
) -> tuple[float, float]:
    """`phase_and_delay` of one turned comb: the delay's weight, and the delay times that."""
    total = moment = 0j
    size = mean = square = 0.0
    for subcarrier in range(first, SUBCARRIERS, step):
        value = np.complex128(products[pilot, subcarrier]) * turn[subcarrier]
        weight = math.sqrt(value.real * value.real + value.imag * value.imag)
        slope = _SLOPES[subcarrier]
        total, moment = total + value, moment + value * slope
        size, mean, square = size + weight, mean + weight * slope, square + weight * slope * slope
    spread = max(square - mean * mean / (size + 1e-30), 0.0) + 1e-30
    return spread, (moment * total.conjugate()).imag / (abs(total) + 1e-30)


@lru_cache(maxsize=32)
def _layout(symbols: int) -> tuple[Index, Index, Index]:
    end, index = max(symbols, 1), np.arange(symbols)
    times = np.append(np.arange(0, end, PILOT_SPACING), end)
    return times, times + np.arange(len(times)), index + index // PILOT_SPACING + 1


@lru_cache(maxsize=32)
def _owner(owners: int, pilots: int) -> Index:
    return (np.arange(pilots)[:, None] + np.arange(SUBCARRIERS)) % owners


@lru_cache(maxsize=32)
def _comb(owners: int, pilots: int) -> Mask:
    return np.asarray(_owner(owners, pilots) == np.arange(owners)[:, None, None])


@cache
def _lag_turns() -> Complex:
    """What undoes each of _LAGS: (vectors of lags, subcarriers, lanes)."""
    return np.ascontiguousarray(phasors(0 * _LAGS, -_LAGS).reshape(-1, cx.LANES, SUBCARRIERS).mT)
