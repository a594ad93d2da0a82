"""Frames in and out of a stream."""

import time
from collections import deque
from collections.abc import Callable, Container, Iterator
from contextlib import suppress

import numpy as np

from baseband.frames.header import Header
from baseband.live.drivers.stream import StallError, Stream, silence
from baseband.live.finder import Finder, TimedFrame
from baseband.live.meter import LevelMeter
from baseband.live.recording import Recorder
from baseband.radio.allocation import Built
from baseband.radio.polling import MARGIN
from phy.arrays import Complex
from phy.numerology import SYMBOL
from phy.ofdm import Modulator

ShowStatus = Callable[[str, float, float | None], None]
"""Called with what the node is doing, how much of it is done, and how much there is."""

_LINGER_S = 0.5


class Transceiver:
    """Finds frames in a stream's samples, and transmits frames on it.

    Args:
        stream: The radio.
        tags: Those of the plans whose frames are wanted.
        kinds: The kinds of frame that are wanted.
        recording: Keeps all that is transmitted and received.
        meter: Measures the received samples. Without one, `meter` has no reading.

    Attributes:
        energy: Of all that was transmitted. Full power for one sample is 1.
    """

    def __init__(
        self,
        stream: Stream,
        tags: Container[bytes],
        kinds: Container[int],
        recording: Recorder | None = None,
        meter: LevelMeter | None = None,
    ) -> None:
        self.meter, self._metered = meter or LevelMeter(), meter is not None
        self.stream, self._recording = stream, recording
        self._finder = Finder(stream.antennas, tags, kinds)
        self._found: deque[TimedFrame] = deque()
        self.energy = 0.0

    @property
    def foreign(self) -> str:
        """A remark on frames of another plan, if there were any."""
        tag = self._finder.foreign
        return f" Frames of another plan, {tag.hex()}, are on the air." if tag else ""

    @property
    def due(self) -> int:
        """The time before which no further frame can be whole."""
        return self._finder.due

    def next_frame(self, until: float = 0) -> TimedFrame | None:
        """The next frame, unless the next block of samples does not complete one.

        `until` promises that the node answers nothing that it hears before that time.
        """
        if not self._found and (samples := self.stream.receive(int(until))).size:
            if self._metered:
                self.meter.feed(self.stream.received - samples.shape[1], samples)
            self._found += self._finder.feed(samples)
            if self._recording:
                self._recording.received(samples)
                for arrival in self._found:
                    header = arrival.frame.header
                    self._recording.found(int(arrival.time), header.symbols * SYMBOL, header.label)
        return self._found.popleft() if self._found else None

    def ignore_until(self, time: float) -> None:
        self._finder.skip_to(int(time) - MARGIN)

    def frames_until(self, end: float) -> Iterator[TimedFrame]:
        while self._found or self.stream.received < end:
            if arrival := self.next_frame(end):
                yield arrival

    def transmit(self, start: int, header: Header, samples: Complex) -> bool:
        """Returns whether it was in time."""
        if not self.stream.send(start, samples):
            return False
        self.energy += float(np.vdot(samples, samples).real)
        if self._metered:
            self.meter.blank(start, samples.shape[1])
        if self._recording:
            self._recording.sent(start, samples, header.label)
        return True

    def transmit_next(self, frame: Built) -> int:
        """Send a frame as soon as can be, and return its start."""
        samples = Modulator()(frame[1])
        while not self.transmit(start := self.stream.earliest, frame[0], samples):
            pass
        return start

    def linger(self, end: float) -> None:
        """Stay until `end` if the stream runs on: a flowgraph stalls when its first node leaves."""
        self.stream.send(self.stream.earliest, silence(self.stream.antennas, self.stream.latency))
        received, deadline = -1, 0.0
        with suppress(StallError):
            while self.stream.received < end:
                if self.stream.received > received:
                    received, deadline = self.stream.received, time.monotonic() + _LINGER_S
                elif time.monotonic() > deadline:
                    return
                self.next_frame()
