"""Reading a radio into a bounded buffer, and keeping its time."""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass

import numpy as np

from baseband.live.drivers import soapy
from baseband.live.drivers.soapy import Device
from baseband.live.drivers.stream import POLL_S, StallError, silence
from phy.arrays import Complex
from phy.errors import CmirError

BACKLOG = 1 << 23
"""The most samples that wait for the node. Older ones are lost, as in the radio's own overflow."""

_BLOCK = 1 << 17
_HOST_DRIFT = 1e-3
_START_LEADS_S = (0.1, 0.4, 1.6)


@dataclass
class _Block:
    """Unbroken samples from the time `start` to `end`, and room for those that follow."""

    start: int
    end: int
    samples: Complex


class RxStreamer:
    """The receive side of a radio. One thread calls `step` without pause, and the node `take`.

    Time 0 is the first sample. The driver writes each sample where the node will read it, and
    timestamps place it, so an overflow costs only what it lost.

    Args:
        piece: How many samples to ask the driver for at once.
        timeout_s: After this long without a sample it raises StallError.
        faults: Its overflows are counted here.
    """

    def __init__(
        self,
        device: Device,
        stream: int,
        antennas: int,
        rate_hz: float,
        piece: int,
        timeout_s: float,
        faults: dict[str, int],
    ) -> None:
        self.rate_hz, self.received = rate_hz, 0
        self._device, self._stream, self._antennas, self._piece = device, stream, antennas, piece
        self._timeout_s, self._faults, self._overflowed = timeout_s, faults, False
        self._blocks, self._news = deque([self._block(0)]), threading.Condition()
        self._captured = self._awaited = 0
        self._captured_at, self._zero_at = time.monotonic(), math.inf
        self._stamp = (0, 0)
        """The latest read's time, in samples and in the radio's nanoseconds. Times are converted
        from here, because a LimeSDR's timestamps run at a slightly other rate than it reports."""

    @property
    def now(self) -> int:
        """The newest sample that could have reached the host, even if the reader lags."""
        return round(max(self._captured, (time.monotonic() - self._zero_at) * self.rate_hz))

    def time_ns(self, sample: int) -> int:
        """The radio's own timestamp for a time."""
        stamped, time_ns = self._stamp
        return time_ns + round(1e9 * (sample - stamped) / self.rate_hz)

    def start(self) -> None:
        """Start receiving, and wait for the first samples.

        Several channels of a USRP must start at a stated time. Other drivers refuse one, or find
        that it has passed and then give nothing.
        """
        for lead_s in _START_LEADS_S if self._antennas > 1 else ():
            time_ns = self._device.time_ns() + round(1e9 * lead_s)
            if self._device.call("activateStream", self._stream, soapy.HAS_TIME, time_ns, 0):
                break
            if not self._first_read(lead_s):
                return
        self._device.require("activateStream", self._stream, 0, 0, 0)
        if status := self._first_read(0):
            raise self._device.failure("readStream", status)

    def step(self) -> None:
        """Read once."""
        if status := self._read():
            raise self._device.failure("readStream", status)

    def take(self, count: int) -> Complex:
        """The next samples, once there are `count` of them or POLL_S has passed."""
        with self._news:
            self._awaited = self.received + count
            self._news.wait_for(lambda: self._captured >= self._awaited, POLL_S)
            while len(self._blocks) > 1 and self._blocks[0].end <= self.received:
                self._blocks.popleft()
            block = self._blocks[0]
            if block.start > self.received:
                samples = silence(self._antennas, min(block.start - self.received, _BLOCK))
            else:
                samples = block.samples[:, self.received - block.start : block.end - block.start]
        if not samples.size:
            self._check_stall()
        self.received += samples.shape[1]
        return samples

    def _first_read(self, lead_s: float) -> int:
        self._captured_at = time.monotonic() + lead_s
        while not (status := self._read()) and not self._captured:
            self._check_stall()
        return status

    def _read(self) -> int:
        """Returns the driver's error, unless that is one that the exchange can survive."""
        block = self._blocks[-1]
        if block.end - block.start == _BLOCK:
            block = self._block(block.end)
        room = block.samples[:, block.end - block.start :][:, : self._piece]
        count, time_ns = self._device.read(self._stream, room, POLL_S)
        if count in (soapy.OVERFLOW, soapy.CORRUPTION):
            self._faults["overflows"] += bool(self._captured)
            self._overflowed = True
        elif count > 0:
            if lost := self._lost_before(time_ns):
                block = self._block(block.end + lost)
                block.samples[:, :count] = room[:, :count]
            self._keep(block, count)
        elif count != soapy.TIMEOUT:
            return count
        return 0

    def _lost_before(self, time_ns: int | None) -> int:
        """How many samples are missing between the last read and one with this timestamp."""
        if time_ns is None:
            raise untimed(self._device)
        lost = round(1e-9 * (time_ns - self.time_ns(self._captured)) * self.rate_hz)
        if not self._captured or abs(lost) <= 1:  # Timestamps are rounded.
            lost = 0
        elif time_ns == self._stamp[1]:
            raise untimed(self._device)
        elif lost < 0:
            raise CmirError(f"{self._device.name}: the radio's clock ran backwards.")
        # A LimeSDR shows an overflow only by a jump in its timestamps.
        self._faults["overflows"] += lost > 0 and not self._overflowed
        self._stamp, self._overflowed = (self._captured + lost, time_ns), False
        return lost

    def _keep(self, block: _Block, count: int) -> None:
        with self._news:
            if block is not self._blocks[-1]:
                self._blocks.append(block)
            now, block.end = time.monotonic(), block.end + count
            # The promptest read shows when sample 0 came by the host's clock, which drifts.
            drifted = self._zero_at + _HOST_DRIFT * (now - self._captured_at)
            self._zero_at = min(drifted, now - block.end / self.rate_hz)
            self._captured, self._captured_at = block.end, now
            if block.start - self._blocks[0].end > BACKLOG:
                self._faults["overflows"] += 1
                while block.start - self._blocks[0].end > BACKLOG // 2:
                    self._blocks.popleft()
            if block.end >= self._awaited:
                self._news.notify()

    def _block(self, start: int) -> _Block:
        return _Block(start, start, np.empty((self._antennas, _BLOCK), np.complex64))

    def _check_stall(self) -> None:
        if time.monotonic() > self._captured_at + self._timeout_s:
            raise StallError(f"{self._device.name} gave no samples for {self._timeout_s:g} s.")


def untimed(device: Device) -> CmirError:
    return CmirError(
        f"{device.name} has no timestamps, so it cannot time the uplink that all users send "
        "together. Use IQ files and let the users send one after another, with --in-turn."
    )
