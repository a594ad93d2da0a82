"""Finding frames in samples that never end, in bounded memory."""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from baseband.frames.header import HEAD_SYMBOLS, Header
from baseband.frames.scan import SLACK, Frame, first_frame, scan
from baseband.live.drivers.stream import silence
from baseband.live.squelch import Squelch
from baseband.radio.polling import MARGIN, MAX_SFO, span
from phy.arrays import Complex
from phy.channel.air import ArraySource
from phy.numerology import BINS, FFT_SIZE, SYMBOL
from phy.receiver.excision import PROBE_SIZE, PROBE_SPACING, Excised

_HEAD = HEAD_SYMBOLS * SYMBOL
_MAX_SYMBOLS = 1 << 16
_JITTER = 16
"""By how many samples two searches may disagree on a start."""


@dataclass(frozen=True, eq=False)
class TimedFrame:
    """A whole frame, and the time of its start in the stream."""

    frame: Frame
    time: float


class Finder:
    """Finds the frames whose header has one of these plans' `tags` and one of these `kinds`.

    Noise costs one pass of the preamble detector, and a probe for interference now and then.
    After a long silence it costs only a measure of its power.

    Attributes:
        foreign: The tag of the last frame of any other plan.
        due: The time in the stream before which `feed` can return no frame.
    """

    def __init__(self, antennas: int, tags: Container[bytes], kinds: Container[int]) -> None:
        self._tags, self._kinds = tags, kinds
        self._pieces, self._first, self._end = [silence(antennas)], 0, 0
        self._begun: Frame | None = None
        self._aligned, self._centre, self._clean_until = antennas == 1, 0.0, 0
        self.due, self._squelch = 0, Squelch()
        self.foreign: bytes | None = None

    def feed(self, samples: Complex) -> list[TimedFrame]:
        """The frames that these next samples, (antennas, count), complete."""
        self._pieces.append(samples[:, max(self._first - self._end, 0) :])
        self._end += samples.shape[1]
        found: list[TimedFrame] = []
        while self._end >= self.due:
            found += filter(None, [self._search()])
        return found

    def skip_to(self, time: int) -> None:
        """Spare the search of samples in which no frame for this node can start."""
        if time > self._first:
            self._keep(self._held(), time - self._first)

    def _held(self) -> Complex:
        return self._pieces[0] if len(self._pieces) == 1 else np.concatenate(self._pieces, axis=1)

    def _search(self) -> TimedFrame | None:
        """Look at the first frame in what is held."""
        held, first = self._held(), self._first
        # A head that is cut off cannot be read, so it is left for the next search.
        stop = held.shape[1] - _HEAD - MARGIN
        muted = self._squelch.mutes(held, self._end)
        if muted or not (frame := self._first_frame(held, stop)):
            if not muted and self._clean:
                self._squelch.heard_noise(held, self._end)
            self._keep(held, stop - MARGIN, due=self._end + 1)
            return None
        header, start = frame.header, int(frame.acquisition.timing.start)
        self._squelch.heard_frame(self._end + span(min(header.symbols, _MAX_SYMBOLS)))
        if header.plan not in self._tags or header.kind not in self._kinds or _absurd(header):
            self.foreign = self.foreign if header.plan in self._tags else header.plan
            self._keep(held, start + _HEAD - MARGIN)
            return None
        if frame.searched.centre != self._centre:
            self._centre, self._clean_until = frame.searched.centre, 0
        if start + span(header.symbols) > held.shape[1] + _JITTER:
            self._keep(held, 0, due=first + start + span(header.symbols))
            self._begun = frame if self._clean and not frame.skew else None
            return None
        self._keep(held, start + int(header.symbols * SYMBOL * (1 - MAX_SFO)) - MARGIN)
        return TimedFrame(frame, first + _start(frame))

    def _first_frame(self, held: Complex, stop: int) -> Frame | None:
        """A frame that had begun is found anew only if there is interference to excise."""
        view = Excised(ArraySource(held), self._centre)
        if self._clean:
            view.assume_clean()
        elif view.length >= PROBE_SIZE and not view.found(0, view.length):
            self._clean_until = self._end + PROBE_SPACING
        if self._begun and self._clean:
            return replace(self._begun, capture=view.out_of_band, searched=view)
        frame = first_frame(view, -SLACK, stop)
        if frame and not self._aligned:
            frame = next(scan(view.source), None) or frame
            self._aligned = not frame.skew
        return frame

    @property
    def _clean(self) -> bool:
        return self._end < self._clean_until

    def _keep(self, held: Complex, start: int, due: int | None = None) -> None:
        """Forget the samples before `start`, and search again once the stream has reached `due`."""
        start = max(start, 0)
        self._pieces, self._first = [held[:, start:]], self._first + start
        self.due, self._begun = due or self._first + _HEAD + MARGIN, None


def _absurd(header: Header) -> bool:
    return not HEAD_SYMBOLS <= header.symbols <= _MAX_SYMBOLS


def _start(frame: Frame) -> float:
    """The frame's start by the centre of its paths, to a fraction of a sample.

    A delay of d samples turns each subcarrier against the one below by -2 pi d / FFT_SIZE.
    """
    channel = frame.acquisition.channel
    turn = (channel[:, 1:] * channel[:, :-1].conj())[:, np.diff(BINS) == 1].sum()
    return float(frame.acquisition.timing.start - np.angle(turn) * FFT_SIZE / (2 * np.pi))
