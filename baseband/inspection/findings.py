"""What else a capture holds besides its frames: interference, bursts, gain steps and the like."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import (
    binary_closing,
    binary_dilation,
    binary_opening,
    median_filter,
    uniform_filter1d,
)

from baseband.frames.header import HEAD_SYMBOLS
from baseband.frames.scan import Frame
from phy.arrays import Complex, Mask, Real
from phy.numerology import FFT_SIZE, PREFIX, SUBCARRIERS, SYMBOL
from phy.ofdm import SampleSource
from phy.receiver.agc import plateaus
from phy.receiver.excision import KEPT_BINS
from phy.receiver.noise_estimation import chance_limit
from phy.receiver.tracking import PILOT_SPACING

_BINS = 4096
_SEGMENTS = 64
_CHUNK = 1 << 18
_LEAST_STEP_DB = 1.0


@dataclass(frozen=True)
class Finding:
    """`kind` is tone, interference, neighbour, burst, gain step, skew, clipping or I/Q lag.

    Levels are against the whole signal. Frequencies are in cycles a sample and times in
    samples. Fields that a kind does not have are None.
    """

    kind: str
    level_db: float | None = None
    frequency: float | None = None
    width: float | None = None
    start: int | None = None
    samples: int | None = None
    antenna: int | None = None
    share: float | None = None


def signal_power(frames: Sequence[Frame]) -> float:
    """The median power of a frame at one antenna: of its preamble, or its middle if louder."""
    powers = []
    for frame in frames[:: len(frames) // _SEGMENTS + 1]:
        timing, symbols = frame.acquisition.timing, frame.header.symbols
        middle = int(timing.start) + max(symbols // 2 - 6, 0) * SYMBOL
        share = np.mean(_amplitudes(frame.capture, middle, 12, timing.scale**-2) ** 2)
        powers.append(max(float(share), 1.0) * timing.scale**-2)
    return float(np.median(powers))


def interferers(
    capture: SampleSource, band: tuple[float, float], power: float, humps: bool
) -> Iterator[Finding]:
    """Tones, neighbours and, if asked, `humps` of interference inside the signal's `band`."""
    each = np.array([_periodograms(_usable(part, power)).mean(0) for part in _segments(capture)])
    each = np.fft.fftshift(each, axes=1)
    spectrum = each.mean(axis=0)
    frequencies = np.fft.fftshift(np.fft.fftfreq(_BINS))

    def level_db(bins: slice, floor: float) -> float:
        return float(10 * np.log10(max((spectrum[bins] - floor).sum(), 1e-30)))

    width = band[1] - band[0]
    sides, teeth = (uniform_filter1d(spectrum, size, mode="wrap") for size in (6, 3))
    # Slots that carry the same codewords make a comb, with its teeth one symbol rate apart.
    pitch = round(_BINS * width / (SUBCARRIERS + 1) * FFT_SIZE / SYMBOL)
    around = [np.roll(sides, 6), np.roll(sides, -6), np.roll(teeth, pitch), np.roll(teeth, -pitch)]
    beside = np.max(around, axis=0)
    # A tone is there in most segments, unlike the peaks of one burst's spectrum.
    lines = (spectrum > 3 * chance_limit(len(each)) * beside) & (
        np.median(each, axis=0) > 2 * beside
    )
    for run in _runs(lines):
        peak = run.start + int(spectrum[run].argmax())
        bins = slice(max(peak - 2, 0), peak + 3)
        if abs(peak - _BINS // 2) > 1 and (level := level_db(bins, beside[peak])) > -35:
            yield Finding("tone", level, float(np.average(frequencies[bins], None, spectrum[bins])))
    # A strong line's skirts would pass for a hump.
    spectrum = np.where(
        binary_dilation(lines, iterations=10), median_filter(spectrum, 65), spectrum
    )

    smooth = uniform_filter1d(spectrum, max(3, round(_BINS * width / SUBCARRIERS)))
    beyond = np.maximum(band[0] - frequencies, frequencies - band[1]) / width
    inside, edges = beyond < 0, (beyond > 0.05) & (beyond < 0.1)
    for kind, where, floor, least_db in (
        ("interference", inside & humps, np.quantile(smooth[inside], 0.75), -20),
        ("neighbour", beyond > 0.1, smooth[edges].min(initial=np.inf), -10),
    ):
        for run in _runs(where & (smooth > 4 * floor)):
            if (level := level_db(run, floor)) > least_db:
                loud = frequencies[run][smooth[run] > smooth[run].max() / 4]
                yield Finding(kind, level, float(loud[0] + loud[-1]) / 2, float(np.ptp(loud)))


def bursts(frames: Sequence[Frame]) -> Iterator[Finding]:
    """Stretches in which the empty subcarriers beside the band fill up.

    The jump between two OFDM symbols fills them too, but only in a window that is centred near it.
    So windows lie a third of a symbol apart, and a burst must show in three in a row.
    """
    view, power, hop = frames[0].searched, signal_power(frames), SYMBOL // 3
    distance = np.abs((np.fft.fftfreq(FFT_SIZE) - view.centre + 0.5) % 1 - 0.5) * FFT_SIZE
    guard, band = (distance > KEPT_BINS - 7) & (distance < KEPT_BINS), distance < SUBCARRIERS / 2
    for start in range(0, view.length - FFT_SIZE, _CHUNK):
        samples = _usable(view.read(start, min(_CHUNK + FFT_SIZE, view.length - start)), power)
        windows = sliding_window_view(samples, FFT_SIZE, axis=1)[:, ::hop]
        spectra = sum(map(_periodograms, windows), np.zeros(1)) / view.channels
        outer, inner = spectra[:, guard].mean(axis=1), spectra[:, band].mean(axis=1)
        least = max(0.03 / SUBCARRIERS, 5 * float(np.median(outer)))
        lasting = binary_opening((outer > least) & (outer > 0.1 * inner), np.ones(3))
        for run in _runs(lasting | binary_closing(lasting, np.ones(7))):
            level = float(10 * np.log10(FFT_SIZE * np.median(outer[run])))
            first = start + run.start * hop + (FFT_SIZE - hop) // 2
            yield Finding("burst", level, start=first, samples=(run.stop - run.start) * hop)


def gain_steps(frames: Sequence[Frame], avoid: Sequence[Finding]) -> Iterator[Finding]:
    """Changes in the power of symbols that were sent alike. Those in a burst to `avoid` are not."""
    view, power = frames[0].searched, signal_power(frames)
    error = np.sqrt(1 / (FFT_SIZE * 10 ** (np.median([f.acquisition.snr_db for f in frames]) / 10)))
    spans = [
        (b.start - 2 * SYMBOL, b.start + b.samples + SYMBOL) for b in avoid if b.start and b.samples
    ]
    for starts in _alike_symbols(frames):
        starts = [at for at in starts if not any(low < at < high for low, high in spans)]
        amplitudes = np.array([_amplitudes(view, at + PREFIX, 1, power)[:, 0] for at in starts])
        for antenna, own in enumerate(amplitudes.T):
            changes = _jumps_db(starts, own, error)
            # A step inside a symbol shows as two that go the same way.
            for run in (*_runs(changes > 0), *_runs(changes < 0)):
                size_db, first = float(changes[run].sum()), starts[run.start]
                count = (starts[run.stop] - first) // SYMBOL + 2
                if abs(size_db) >= _LEAST_STEP_DB and count < _CHUNK // SYMBOL:
                    between = 20 * np.log10(_amplitudes(view, first, count, power)[antenna])
                    at = first + SYMBOL * _split(between, size_db)
                    yield Finding("gain step", size_db, start=at, antenna=antenna)


def clipping(capture: SampleSource) -> Iterator[Finding]:
    """Antennas on which over 1% of the values of I and Q sit at the largest one."""
    parts = np.abs(np.nan_to_num(np.hstack(list(_segments(capture))).view(np.float32)))
    for antenna, own in enumerate(parts):
        share = float(np.mean(own > 0.99 * own.max()))
        # A tone also dwells near its peak, but just as long a little further down.
        if share > max(0.01, 2 * np.mean(own > 0.97 * own.max()) - 2 * share) and np.ptp(own):
            yield Finding("clipping", antenna=antenna, share=share)


def _alike_symbols(frames: Sequence[Frame]) -> Iterator[list[int]]:
    """The starts of known symbols, in lists within which all are sent at one power."""
    alike: dict[tuple[bytes, int], list[int]] = {}
    for frame, following in zip_longest(frames, frames[1:]):
        header, start = frame.header, round(frame.acquisition.timing.start)
        end = start + header.symbols * SYMBOL
        if end > frame.capture.length or (
            following and abs(following.acquisition.timing.start - end) > 64
        ):
            continue  # Samples were lost, so its pilots are not where they should be.
        pilots = range(HEAD_SYMBOLS, header.symbols - 1, PILOT_SPACING + 1) if header.blocks else ()
        if header.kind.role != "uplink":
            key, places = (header.plan, -1), [0, *pilots, header.symbols - 1]
        elif header.blocks:
            key, places = (header.plan, header.stage), [*pilots, header.symbols - 1]
        else:
            continue
        alike.setdefault(key, []).extend(start + SYMBOL * place for place in places)
    yield from alike.values()


def _jumps_db(starts: Sequence[int], amplitudes: Real, error: float) -> Real:
    """The changes between plateaus, less what a fading channel's steady slope explains.

    `error` is the relative noise of the amplitudes, which must not pass for a slope.
    """
    changes = np.diff(20 * np.log10(plateaus(amplitudes, (error + 0.005) * amplitudes)))
    rises, gaps = np.diff(20 * np.log10(amplitudes)), np.diff(starts).clip(1)
    noise_db = 20 * np.log10(1 + error)
    slopes = (rises - rises.clip(-noise_db, noise_db)) / gaps
    sudden = rises - gaps * median_filter(slopes, 5, mode="constant")
    share = sudden / np.where(changes, changes, np.inf)
    return np.asarray(changes * np.where(share > 0.5, np.minimum(share, 1), 0))


def _split(levels_db: Real, size_db: float) -> int:
    """The place of a step of known size."""
    undone = levels_db - size_db * np.triu(np.ones((len(levels_db), len(levels_db))))
    return int(np.abs(undone - np.median(undone, axis=1, keepdims=True)).sum(axis=1).argmin())


def _amplitudes(capture: SampleSource, start: int, symbols: int, power: float) -> Real:
    """Returns (antennas, symbols), without DC."""
    samples = _usable(capture.read(start, symbols * SYMBOL), power).reshape(-1, symbols, SYMBOL)
    return np.asarray(samples[..., :FFT_SIZE].std(axis=2) + 1e-9)


def _segments(capture: SampleSource) -> Iterator[Complex]:
    count = int(np.clip(capture.length // _BINS, 1, _SEGMENTS))
    for start in np.linspace(0, max(capture.length - _BINS, 0), count):
        yield capture.read(int(start), _BINS)


def _periodograms(samples: Complex) -> Real:
    """Along the last axis, without DC. The bins sum to the mean power."""
    window = np.hanning(samples.shape[-1] + 1)[:-1].astype(np.float32)
    bins = scipy.fft.fft((samples - samples.mean(axis=-1, keepdims=True)) * window)
    return np.asarray(np.abs(bins).astype(float) ** 2 / (len(window) * window @ window))


def _usable(samples: Complex, power: float) -> Complex:
    """In units of `power`, with zeros for NaNs and for values too large to square."""
    with np.errstate(all="ignore"):
        scaled = samples * np.float32(min(power**-0.5, 1e38))
        return np.where(np.abs(scaled) < 1e12, scaled, 0)


def _runs(mask: Mask) -> list[slice]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return [slice(*ends) for ends in zip(edges[::2], edges[1::2], strict=True)]
