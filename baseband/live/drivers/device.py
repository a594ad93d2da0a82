"""A SoapySDR radio. Its time never waits, so each direction has a thread of its own."""

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from baseband.live.drivers import soapy
from baseband.live.drivers.soapy import RX, TX, Device
from baseband.live.drivers.stream import POLL_S, StallError, no_faults, silence
from phy.arrays import Complex
from phy.errors import CmirError

LATENCY_S = 10e-3
"""From the antenna through USB to the host, and back out."""

_AMPLITUDE = np.float32(10 ** (-15 / 20))
"""Of full power, against full scale. It leaves room for OFDM's peaks, as the IQ files do."""
_BLOCK = 1 << 17
_BACKLOG = 1 << 23
"""The most samples that wait for the node. Older ones are lost, as in the radio's own overflow."""
_RATE_TOLERANCE, _HOST_DRIFT = 1e-6, 1e-3
_START_S, _MOST_LATENCY_S = 0.1, 0.2
_SWITCH_S = 5e-5
"""How long a thread waits for Python's lock. By default that is longer than a read lasts."""
_FAULTS = {soapy.OVERFLOW: "overflows", soapy.UNDERFLOW: "underflows"}
_FAULTS |= {soapy.CORRUPTION: "overflows", soapy.TIME_ERROR: "late_bursts"}


@dataclass(frozen=True)
class Tuning:
    """`arguments` choose the radio, as SoapySDR reads them. A gain of None is left as it is."""

    arguments: str
    sample_rate_hz: float
    carrier_hz: float
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None


class DeviceStream:
    """Samples are placed by their timestamps, so an overflow costs only what it lost.

    It raises StallError after `timeout_s` in which the radio gives or takes no sample.
    """

    def __init__(self, tuning: Tuning, antennas: int, timeout_s: float, latency: int) -> None:
        self.antennas, self.latency, self.faults = antennas, latency, no_faults()
        self.received = self._captured = self._queued = 0
        self._timeout_s, self._captured_at = timeout_s, time.monotonic()
        self._unread: deque[tuple[int, Complex]] = deque()
        self._bursts: deque[tuple[int, Complex]] = deque()
        self._news, self._closing = threading.Condition(), False
        self._error: Exception | None = None
        with ExitStack() as stack:
            self._device = device = Device(tuning.arguments)
            stack.callback(device.call, "unmake")
            self._rate_hz, self._zero_at = _tune(device, tuning, antennas), math.inf
            self._period_ns = 10**9 / Fraction(self._rate_hz)
            self._most_latency = round(_MOST_LATENCY_S * tuning.sample_rate_hz)
            self._streams = {}
            for direction in (TX, RX):
                self._streams[direction] = device.open_stream(direction, antennas)
                stack.callback(device.call, "closeStream", self._streams[direction])
            # Only now is the clock settled: opening a stream can change a USRP's master clock.
            self._zero_ns = device.call("getHardwareTime", b"") + round(1e9 * _START_S)
            device.require("activateStream", self._streams[TX], 0, 0, 0)
            # Several channels of a USRP must start at a stated time. Other drivers refuse one.
            if device.call("activateStream", self._streams[RX], soapy.HAS_TIME, self._zero_ns, 0):
                device.require("activateStream", self._streams[RX], 0, 0, 0)
            for stream in self._streams.values():
                stack.callback(device.call, "deactivateStream", stream, 0, 0)
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(_SWITCH_S)
            for work in (self._capture, self._transmit):
                thread = threading.Thread(target=self._guarded, args=(work,), daemon=True)
                thread.start()
                stack.callback(self._stop, thread)
            self.close = stack.pop_all().close

    @property
    def earliest(self) -> int:
        return max(self._queued, self._now + self.latency)

    @property
    def _now(self) -> int:
        """The newest sample that could have reached the host, even if the reader lags."""
        since_s = time.monotonic() - self._zero_at
        return round(max(self._captured, since_s * self._rate_hz))

    def send(self, start: int, samples: Complex) -> bool:
        samples = np.ascontiguousarray(samples * _AMPLITUDE)
        with self._news:
            # The latency has a margin, half of which the node may use up in making the burst.
            if start < max(self._queued, self._now + self.latency // 2):
                self.faults["late_bursts"] += 1
                return False
            self._bursts.append((start, samples))
            self._queued = start + samples.shape[1]
            self._news.notify_all()
        return True

    def receive(self, until: int = 0) -> Complex:
        with self._news:
            # Searching has a fixed cost, which very small blocks would make the main one.
            enough = self.received + self.latency // 2
            enough = max(enough, min(until - 1, self.received + 2 * self.latency))
            self._news.wait_for(lambda: self._captured > enough or self._error, POLL_S)
            if self._error:
                raise self._error
            if not self._unread:
                if time.monotonic() > self._captured_at + self._timeout_s:
                    raise self._stall("gave")
                return silence(self.antennas)
            if gap := self._unread[0][0] - self.received:
                samples = silence(self.antennas, min(gap, _BLOCK))
            else:
                pieces, end = [], self.received
                while self._unread and self._unread[0][0] == end < self.received + _BLOCK:
                    pieces.append(self._unread.popleft()[1])
                    end += pieces[-1].shape[1]
                samples = np.concatenate(pieces, axis=1)
        self.received += samples.shape[1]
        return samples

    def rest(self, seconds: float) -> None:
        """A radio's time cannot be made to wait."""

    def _capture(self) -> None:
        buffer = silence(self.antennas, min(_BLOCK, max(256, self.latency // 4)))
        overflowed = False
        while not self._closing:
            count, time_ns = self._device.read(self._streams[RX], buffer, POLL_S)
            if count <= 0:
                overflowed |= count in (soapy.OVERFLOW, soapy.CORRUPTION)
                self._note(count, "readStream")
                continue
            if time_ns is None:
                raise _untimed(self._device)
            start = round((time_ns - self._zero_ns) / self._period_ns)
            if abs(start - self._captured) <= 1:  # Timestamps are rounded.
                start = self._captured
            elif start + count <= 0:
                continue
            elif start < self._captured and self._captured:
                raise CmirError(f"{self._device.name}: the radio's clock ran backwards.")
            # A LimeSDR shows an overflow only by a jump in its timestamps.
            self.faults["overflows"] += start > self._captured > 0 and not overflowed
            overflowed = False
            self._keep(max(start, 0), buffer[:, max(-start, 0) : count].copy())

    def _keep(self, start: int, samples: Complex) -> None:
        with self._news:
            self._unread.append((start, samples))
            now, self._captured = time.monotonic(), start + samples.shape[1]
            # The promptest read shows when sample 0 came by the host's clock, which drifts.
            drifted = self._zero_at + _HOST_DRIFT * (now - self._captured_at)
            self._zero_at, self._captured_at = (
                min(drifted, now - self._captured / self._rate_hz),
                now,
            )
            if start - self._unread[0][0] > _BACKLOG:
                self.faults["overflows"] += 1
                while start - self._unread[0][0] > _BACKLOG // 2:
                    self._unread.popleft()
            self._news.notify_all()

    def _transmit(self) -> None:
        running = False
        while not self._closing:
            with self._news:
                self._news.wait_for(lambda: self._bursts or self._closing, POLL_S)
            if self._bursts:
                running = self._write(*self._bursts.popleft(), running)
            else:
                self._tx_faulted()

    def _write(self, start: int, samples: Complex, running: bool) -> bool:
        """Returns whether the radio's burst runs on into the next one in the queue.

        A burst that was late or ran dry has lost its timing, so it is ended and timed afresh.
        """
        stream, end, at = self._streams[TX], start + samples.shape[1], start
        most, taken_at = self._device.call("getStreamMTU", stream) or _BLOCK, time.monotonic()
        while at < end and not self._closing:
            if self._tx_faulted() and running:
                self._device.write(stream, silence(self.antennas, 1), None, True, POLL_S)
                running, at = False, max(at + 1, self._now + self.latency // 2)
                continue
            piece = samples[:, at - start :][:, :most]
            last = at + piece.shape[1] == end and not (self._bursts and self._bursts[0][0] == end)
            time_ns = None if running else self._zero_ns + round(at * self._period_ns)
            count = self._device.write(stream, piece, time_ns, last, POLL_S)
            if count > 0:
                at, taken_at = at + count, time.monotonic()
                running = not (last and at == end)
            elif self._note(count, "writeStream"):
                running, at = False, max(at + 1, self._now + self.latency // 2)
            elif at < self._captured and time.monotonic() > taken_at + self._timeout_s:
                raise self._stall("took")
        return running

    def _tx_faulted(self) -> bool:
        faulted = False
        for _ in range(100):
            if (status := self._device.status(self._streams[TX])) not in (0, *_FAULTS):
                break
            faulted |= self._note(status, "readStreamStatus")
        if faulted:  # The host or the bus is slower than the latency allowed for.
            self.latency = max(self.latency, min(self.latency * 5 // 4, self._most_latency))
        return faulted

    def _note(self, status: int, method: str) -> bool:
        """Count a fault that the exchange can survive, and return whether it was one."""
        if status in _FAULTS:
            self.faults[_FAULTS[status]] += 1
        elif status not in (0, soapy.TIMEOUT):
            raise self._device.failure(method, status)
        return status in _FAULTS

    def _stall(self, verb: str) -> StallError:
        return StallError(f"{self._device.name} {verb} no samples for {self._timeout_s:g} s.")

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            with self._news:
                self._error = error
                self._news.notify_all()

    def _stop(self, thread: threading.Thread) -> None:
        with self._news:
            self._closing = True
            self._news.notify_all()
        thread.join()


def _tune(device: Device, tuning: Tuning, antennas: int) -> float:
    """Returns the sample rate that the radio has really taken."""
    if not device.call("hasHardwareTime", b""):
        raise _untimed(device)
    for direction, gain_db in ((TX, tuning.tx_gain_db), (RX, tuning.rx_gain_db)):
        if (channels := device.call("getNumChannels", direction)) < antennas:
            verb = "sends" if direction == TX else "receives"
            raise CmirError(
                f"{device.name} {verb} on {channels} of the {antennas} antennas needed."
            )
        for channel in range(antennas):
            device.require("setSampleRate", direction, channel, tuning.sample_rate_hz)
            device.require("setFrequency", direction, channel, tuning.carrier_hz, None)
            if direction == RX:  # Not every driver has an AGC to turn off.
                device.call("setGainMode", direction, channel, False)
            if gain_db is not None:
                device.require("setGain", direction, channel, gain_db)
    for direction in (TX, RX):
        rate_hz = float(device.call("getSampleRate", direction, 0))
        if not abs(rate_hz / tuning.sample_rate_hz - 1) <= _RATE_TOLERANCE:
            raise CmirError(
                f"{device.name} runs at {rate_hz:.10g} S/s, not the plan's "
                f"{tuning.sample_rate_hz:.10g}. Plan with a --sample-rate that it has."
            )
    return rate_hz


def _untimed(device: Device) -> CmirError:
    return CmirError(
        f"{device.name} has no timestamps, so it cannot time the uplink that all users send "
        "together. Use IQ files and let the users send one after another, with --in-turn."
    )
