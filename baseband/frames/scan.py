"""Walking a capture from frame to frame."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from baseband.frames import coded
from baseband.frames.header import HEAD_SYMBOLS, HEADER_BYTES, HEADER_SYMBOLS, Header
from baseband.plan.plan import Plan
from phy.arrays import Complex
from phy.errors import CmirError, NotFoundError
from phy.numerology import FFT_SIZE, PREFIX, SYMBOL
from phy.ofdm import Clock, SampleSource, demodulate
from phy.receiver.channel_estimation import oscillator
from phy.receiver.excision import IN_BAND, Excised
from phy.receiver.skew import MAX_SKEW, Shifted, residual_skew
from phy.receiver.sync import PREAMBLE_SYMBOLS, Acquisition, acquire, candidates, misaligned

SLACK = 128
"""Samples by which a frame may start sooner or later than expected."""
_OFF_CENTRE = 6 / FFT_SIZE
"""A signal further than this from the middle of the kept band moves that band."""
_ALIGNMENT_FRAMES = 4
_READ_AHEAD = (HEAD_SYMBOLS + 4) * SYMBOL


@dataclass(frozen=True, eq=False)
class Frame:
    """`capture` is as the receiver reads it, with interference excised and antennas aligned.

    `searched` is the view in which it was found, which may cut deeper. `skew` is how many samples
    each antenna was found to lag, or empty if all were in step.
    """

    capture: SampleSource
    header: Header
    acquisition: Acquisition
    searched: Excised
    skew: tuple[int, ...] = ()

    def body(self, clock: Clock, reference: Complex | None = None) -> tuple[Complex, bool]:
        """The symbols after the header, (antennas, symbols, subcarriers), and if all were finite.

        With the `reference` channel of the preamble, (antennas, subcarriers), the timing is the
        one with which that reference was measured.
        """
        capture, late = self.capture, 0.0
        if reference is not None:
            late, lags = residual_skew(self.acquisition.channel, reference)
            capture = Shifted(capture, lags) if any(lags) else capture
        start = self.acquisition.timing.start + late + HEAD_SYMBOLS * SYMBOL * clock.sfo_ratio
        timing = replace(self.acquisition.timing, start=start, clock=clock)
        return demodulate(capture, timing, self.header.symbols - HEAD_SYMBOLS)

    def oscillator(self, plan: Plan) -> Clock:
        """The sender's clock as the preamble shows it."""
        return oscillator(self.acquisition.timing.clock.cfo, plan.sample_rate_hz / plan.carrier_hz)


class _ReadAhead:
    """`source`, with the several short reads that find and acquire a frame served by one."""

    def __init__(self, source: SampleSource) -> None:
        self._source, self.channels, self.length = source, source.channels, source.length
        self._held = 0, np.empty((source.channels, 0), np.complex64)

    def read(self, start: int, count: int) -> Complex:
        if count > _READ_AHEAD:
            return self._source.read(start, count)
        first, samples = self._held
        if not first <= start <= first + samples.shape[1] - count:
            first, samples = self._held = start, self._source.read(start, _READ_AHEAD)
        return samples[:, start - first : start - first + count].copy()


def scan(capture: SampleSource) -> Iterator[Frame]:
    """Every frame whose header holds, of any plan, in order."""
    capture = _ReadAhead(capture)
    view = Excised(capture)
    first = first_frame(view, -SLACK, view.length)
    skew: tuple[int, ...] = ()
    if capture.channels > 1 and (first is None or misaligned(first.acquisition)):
        skew = _skew(capture, first)
    if skew:
        view = Excised(Shifted(capture, skew))
        first = first_frame(view, -SLACK, view.length)
    for frame in _onwards(first):
        yield replace(frame, skew=skew) if skew else frame


def find_known(capture: SampleSource, header: Header) -> Frame | None:
    """The first frame that matches `header`, which can be told in more noise than it is read."""
    view, sent = Excised(capture), header.head()[PREAMBLE_SYMBOLS:]
    for candidate in candidates(view, -SLACK, view.length):
        if acquisition := acquire(view, candidate, HEADER_SYMBOLS):
            expected = acquisition.weighed()[0][:, None] * sent
            matches = np.abs((acquisition.after_preamble * expected.conj()).sum(axis=(0, 2)))
            if matches.sum() > 0.7 * np.vdot(expected, expected).real and acquisition.fit_db > -10:
                return Frame(view, header, acquisition, view)
    return None


def frames_of(capture: SampleSource, plan: Plan, role: str, name: str) -> Iterator[Frame]:
    """The frames of one plan, or of its cohorts, in one role.

    If there are none, says what the capture holds instead.
    """
    whole = plan.whole or plan
    own, related = ({p.tag for p in (each, *each.cohorts)} for each in (plan, whole))
    seen: Counter[tuple[bytes, str]] = Counter()
    for frame in scan(capture):
        seen[frame.header.plan, frame.header.kind.role] += 1
        if frame.header.plan in own and frame.header.kind.role == role:
            yield frame
    if any((tag, role) in seen for tag in own):
        return
    if not seen:
        raise NotFoundError(
            f"No cmir frame was found in {name}: it holds noise or a foreign signal. Check the "
            "tuning, the gain, the sample type (--in-format), and that the sample rate is "
            f"{plan.sample_rate_hz / 1e6:g} MS/s (--in-rate)."
        )
    if role in (roles := sorted({other for tag, other in seen if tag in related})):
        raise NotFoundError(f"{name} holds the {role} of other cohorts, but not of {plan.name}.")
    if roles:
        raise CmirError(f"{name} holds this plan's {' and '.join(roles)}, not its {role}.")
    other = seen.most_common(1)[0][0][0]
    raise CmirError(f"{name} holds frames of another plan ({other.hex()}, not {whole.tag.hex()}).")


def _onwards(frame: Frame | None) -> Iterator[Frame]:
    while frame:
        yield frame
        frame = _next(frame)


def _next(frame: Frame) -> Frame | None:
    view, start = frame.searched, int(frame.acquisition.timing.start)
    length = frame.header.symbols * SYMBOL
    slack = SLACK + length // 5000
    ends = (start + length - slack, start + length + slack)
    if frame.capture is view.out_of_band:
        plain = first_frame(view.out_of_band, *ends)
        if plain and plain.acquisition.snr_db > frame.acquisition.snr_db - 3:
            return replace(plain, searched=view)
    # If the next frame is not where this one ends, samples were lost and it may come sooner.
    soonest = start + HEAD_SYMBOLS * SYMBOL // 2
    return first_frame(view, *ends) or first_frame(view, soonest, view.length)


def first_frame(view: Excised, start: int, stop: int) -> Frame | None:
    """The first frame that starts in that span and whose header holds."""
    for candidate in candidates(view, start, min(stop, view.length)):
        searched, acquisition = view, acquire(view, candidate, HEADER_SYMBOLS)
        if acquisition:
            centre = acquisition.timing.clock.cfo * (-1 if acquisition.timing.inverted else 1)
            if abs(centre - view.centre) > _OFF_CENTRE:
                searched = Excised(view.source, centre)
                acquisition = acquire(searched, candidate, HEADER_SYMBOLS)
        if not acquisition:
            continue
        # The relay's beams make some subcarriers as loud as interference would. The preamble is
        # flat and known, so it decides whether cutting into the band does any good.
        used = searched.out_of_band
        if searched.found(candidate.start, HEAD_SYMBOLS * SYMBOL) & IN_BAND:
            plain = acquire(used, candidate, HEADER_SYMBOLS)
            if plain and plain.fit_db > acquisition.fit_db - 1:
                acquisition = plain
            else:
                used = searched
        if packed := _read_header(acquisition):
            return Frame(used, Header.unpack(packed), acquisition, searched)
    return None


def _read_header(acquisition: Acquisition) -> bytes | None:
    # The channel comes from three noisy symbols, which adds a third to the noise.
    if packed := coded.decode(
        acquisition.after_preamble, acquisition.channel, acquisition.noise * 4 / 3, HEADER_BYTES
    ):
        return packed
    channel, noise = acquisition.weighed()
    # A disturbed preamble also misjudges the carrier, by some hundredths of a radian a symbol.
    for residual_cfo in (0.0, 0.08, -0.08):
        turn = np.exp(1j * residual_cfo * np.arange(2, 2 + HEADER_SYMBOLS))[:, None]
        if packed := coded.decode(acquisition.after_preamble * turn, channel, noise, HEADER_BYTES):
            return packed
    return None


def _skew(capture: SampleSource, found: Frame | None) -> tuple[int, ...]:
    """How far each antenna lags, from the times at which each alone hears the same header.

    `found` is the first frame that the antennas show together. Returns nothing if none lags.
    """
    alone = [Excised(Shifted(capture, (0,), (antenna,))) for antenna in range(capture.channels)]
    near = int(found.acquisition.timing.start) if found else 0
    span = (near - MAX_SKEW, near + MAX_SKEW) if found else (-SLACK, capture.length)
    leader = next(filter(None, (first_frame(view, *span) for view in alone)), None)
    lags: dict[int, int] = {}
    # Data frames go first. All users send a report's head, and a late one would pass for skew.
    frames = islice(_onwards(leader), _ALIGNMENT_FRAMES)
    for frame in sorted(frames, key=lambda frame: not frame.header.blocks):
        start = int(frame.acquisition.timing.start)
        for antenna in set(range(len(alone))) - lags.keys():
            twins = _starts(alone[antenna], frame.header, start - MAX_SKEW, start + MAX_SKEW)
            if twins:
                lags[antenna] = min((twin - start for twin in twins), key=abs)
    # Antennas in step differ by a few samples too, because each has its own paths.
    if not lags or max(lags.values()) - min(lags.values()) < PREFIX // 4:
        return ()
    least = min(lags.values())
    return tuple(lags.get(antenna, 0) - least for antenna in range(len(alone)))


def _starts(view: Excised, header: Header, start: int, stop: int) -> list[int]:
    """Where frames with this header start."""
    starts = []
    while frame := first_frame(view, start, stop):
        starts += [int(frame.acquisition.timing.start)] * (frame.header == header)
        start = int(frame.acquisition.timing.start) + HEAD_SYMBOLS * SYMBOL
    return starts
