"""Finding frames in samples that never end, in bounded memory."""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from baseband.live.stream import silence
from baseband.radio.header import HEAD_SYMBOLS
from baseband.radio.scan import Frame, scan
from phy.arrays import Complex
from phy.channel.air import ArraySource
from phy.numerology import BINS, FFT_SIZE, SYMBOL

MARGIN = 160
"""Samples kept on each side of a frame, for its echoes and for the receiver's choice of window."""

_HEAD = HEAD_SYMBOLS * SYMBOL
_MAX_SYMBOLS = 1 << 16
_MAX_STRETCH = 2e-3


@dataclass(frozen=True, eq=False)
class Arrival:
    """A whole frame, with its own copy of its samples. `time` is its start in the stream."""

    frame: Frame
    time: float


class Finder:
    """Finds the frames whose header has one of these plans' `tags` and one of these `kinds`.

    `foreign` is the tag of the last frame of any other plan.
    """

    def __init__(self, antennas: int, tags: Container[bytes], kinds: Container[int]) -> None:
        self._tags, self._kinds = tags, kinds
        self._pieces, self._first, self._end = [silence(antennas)], 0, 0
        self._due = 0
        self._pending: Frame | None = None
        self.foreign: bytes | None = None

    def feed(self, samples: Complex) -> list[Arrival]:
        """The frames that these next samples, (antennas, count), complete."""
        self._pieces.append(samples)
        self._end += samples.shape[1]
        found = []
        while self._end >= self._due:
            held = self._pieces[0] if len(self._pieces) == 1 else np.hstack(self._pieces)
            self._pieces = [held]
            if frame := self._pending:
                whole = ArraySource(held[:, : self._due - self._first].copy())
                found.append(Arrival(replace(frame, capture=whole), self._first + _start(frame)))
                length = frame.header.symbols * SYMBOL
                self._skip(int(frame.lock.fix.start + length * (1 - _MAX_STRETCH)) - MARGIN)
            else:
                self._search(held)
        return found

    def _search(self, held: Complex) -> None:
        frame = next(scan(ArraySource(held)), None)
        if frame is None:
            self._skip(held.shape[1] - _HEAD - 2 * MARGIN)
            self._due = self._end + 1
            return
        header, start = frame.header, int(frame.lock.fix.start)
        if start + _HEAD > held.shape[1]:  # Its estimates would be the poorer for it.
            self._due = self._first + start + _HEAD
        elif header.plan in self._tags and header.kind in self._kinds and _fits(header.symbols):
            self._pending, self._due = frame, self._first + start + span(header.symbols)
        else:
            self.foreign = self.foreign if header.plan in self._tags else header.plan
            self._skip(start + _HEAD - MARGIN)

    def _skip(self, count: int) -> None:
        count = max(count, 0)
        self._pieces, self._first = [self._pieces[0][:, count:]], self._first + count
        self._pending, self._due = None, self._first + _HEAD


def span(symbols: int) -> int:
    """The samples after a frame's start by which it has been found."""
    return int(symbols * SYMBOL * (1 + _MAX_STRETCH)) + MARGIN


def _fits(symbols: int) -> bool:
    return HEAD_SYMBOLS <= symbols <= _MAX_SYMBOLS


def _start(frame: Frame) -> float:
    """The frame's start by the centre of its echoes, to a fraction of a sample.

    A delay of d samples turns each subcarrier against the one below by -2 pi d / FFT_SIZE.
    """
    channel = frame.lock.channel
    turn = (channel[:, 1:] * channel[:, :-1].conj())[:, np.diff(BINS) == 1].sum()
    return float(frame.lock.fix.start - np.angle(turn) * FFT_SIZE / (2 * np.pi))
