"""Writing timed bursts to a radio, in a way that USRPs, LimeSDRs and bladeRFs all accept.

- Zeros end each burst, to push its last samples out of a USRP's interpolator.
- The next burst starts at least one MTU later: a bladeRF pads an ended burst that far, and a USRP
  is not idle at once. Frames that are closer go into one burst, with zeros between them.
- Every write is timed. A LimeSDR sends an untimed packet at once, even after a late one.
- No write is made so early that it could time out, because a bladeRF cannot repeat one.
"""

import math
import threading
import time
from collections import deque

import numpy as np

from baseband.live.drivers import soapy
from baseband.live.drivers.rx import RxStreamer
from baseband.live.drivers.soapy import Device
from baseband.live.drivers.stream import POLL_S, StallError, silence
from phy.arrays import Complex

_AMPLITUDE = np.float32(10 ** (-15 / 20))
"""Of full power, against full scale. It leaves room for OFDM's peaks, as the IQ files do."""
_TAIL = 64
_PIECE_S = 5e-3
"""How much is written between two looks at the stream's status."""
_AHEAD_S, _MOST_STALL_S = 0.25, 5.0
_IDLE_S = 0.05
"""A LimeSDR reports an underflow after each 0.1 s without a write, even if none was due."""
_MOST_LATENCY_S, _CALM_S = 0.2, 2.0
_FAULTS = {soapy.OVERFLOW: "overflows", soapy.UNDERFLOW: "underflows"}
_FAULTS |= {soapy.CORRUPTION: "overflows", soapy.TIME_ERROR: "late_bursts"}


class TxStreamer:
    """The transmit side of a radio. One thread calls `step` without pause, and the node `send`.

    Args:
        clock: The same radio's receive side, which keeps its time.
        latency: In samples. It rises by a quarter at each fault, and falls back to this value
            by a third after each two seconds without one.
        timeout_s: It raises StallError if the radio takes no sample for this long, or for 5 s.
        faults: Its underflows and late bursts are counted here.
    """

    def __init__(
        self,
        device: Device,
        stream: int,
        antennas: int,
        clock: RxStreamer,
        latency: int,
        timeout_s: float,
        faults: dict[str, int],
    ) -> None:
        self._device, self._stream, self._clock, self._faults = device, stream, clock, faults
        self.latency = self._first_latency = latency
        self._mtu = device.call("getStreamMTU", stream) or 1024
        self._piece = max(self._mtu, round(_PIECE_S * clock.rate_hz))
        self._gap, self._stall_s = _TAIL + self._mtu, min(timeout_s, _MOST_STALL_S)
        self._zeros = silence(antennas, self._gap)
        self._queue: deque[tuple[int, Complex]] = deque()
        self._news, self._flushed = threading.Condition(), False
        self._free = self._queued_at = self._resume = 0
        self._burst: range | None = None
        """What the radio has been given of a burst that is not yet ended."""
        self._starved, self._written_at, self._calm_since = False, 0.0, time.monotonic()

    @property
    def earliest(self) -> int:
        return max(self._free, self._clock.now + self.latency)

    def send(self, start: int, samples: Complex) -> bool:
        """Queue samples, (antennas, count), after those before them. False if it is too late.

        They are not copied: in that time the burst that they belong to might be ended.
        """
        with self._news:
            # The latency has a margin, half of which the node may use up in making the burst.
            if start < max(self._free, (now := self._clock.now) + self.latency // 2):
                self._faults["late_bursts"] += 1
                return False
            self._queue.append((start, samples))
            self._free, self._queued_at, self._flushed = start + samples.shape[1], now, False
            self._news.notify()
        return True

    def flush(self) -> None:
        """Nothing follows what is queued, so its burst can be ended early."""
        if not self._flushed:
            with self._news:
                self._flushed = True
                self._news.notify()

    def step(self) -> None:
        """Write what is due, or else wait a little. Then see how the radio has fared."""
        with self._news:
            piece = self._next()
        idle_at = self._written_at + _IDLE_S
        faulted = self._write(*piece) if piece else False
        faulted |= self._reported(math.inf if self._starved else idle_at)
        self._starved &= bool(piece)
        if faulted:
            self._recover()
        elif time.monotonic() > self._calm_since + _CALM_S:
            self._set_latency(max(self._first_latency, self.latency * 2 // 3))

    def end_burst(self) -> None:
        """End the radio's burst at once, if it is in one."""
        if self._burst is not None:
            time_ns = self._clock.time_ns(self._burst.stop)
            self._device.write(self._stream, self._zeros[:, :_TAIL], time_ns, True, POLL_S)
            self._burst = None

    def _next(self) -> tuple[int, Complex, bool] | None:
        """The time and the samples of the next write, and whether it ends the burst."""
        burst, now = self._burst, self._clock.now
        if self._queue:
            start, samples = self._queue[0]
            if burst is not None and start - burst.stop >= self._gap:
                return burst.stop, self._zeros[:, :_TAIL], True
            if burst is not None and start > burst.stop:
                return burst.stop, self._zeros[:, : start - burst.stop], False
            wait = start - self._ahead - now
            if wait <= 0 or start < self._resume:
                count = self._resume - start if start < self._resume else self._piece
                self._queue.popleft()
                if count < samples.shape[1]:
                    self._queue.appendleft((start + count, samples[:, count:]))
                return None if start < self._resume else (start, samples[:, :count], False)
        elif burst is not None:
            # Another frame may follow, but a driver holds up to an MTU back until the burst ends.
            due = max(burst.start, burst.stop - self._mtu) - self.latency
            wait = max(due, self._queued_at + self.latency // 8) - now
            if wait <= 0 or self._flushed:
                self._free = burst.stop + self._gap
                return burst.stop, self._zeros[:, :_TAIL], True
        else:
            wait = self._ahead
        self._news.wait(min(wait / self._clock.rate_hz, POLL_S))
        return None

    @property
    def _ahead(self) -> int:
        """How long before its time a sample is written, at most."""
        return max(round(_AHEAD_S * self._clock.rate_hz), 2 * self.latency)

    def _write(self, start: int, samples: Complex, last: bool) -> bool:
        """Returns whether it was too late."""
        samples = np.multiply(samples, _AMPLITUDE, dtype=np.complex64, order="C")
        lead, at, end = start - self._clock.now, start, start + samples.shape[1]
        self._starved = self._burst is not None and lead < self.latency // 2
        if lead < 0:  # A bladeRF would drop it without a word.
            self._resume = end
            return self._note(soapy.TIME_ERROR if self._burst is None else soapy.UNDERFLOW)
        patience_s = lead / self._clock.rate_hz + self._stall_s
        self._written_at = time.monotonic()
        while at < end:
            rest, time_ns = samples[:, at - start :], self._clock.time_ns(at)
            count = self._device.write(self._stream, rest, time_ns, last, patience_s)
            if count > 0:
                at += count
                self._burst = range(start if self._burst is None else self._burst.start, at)
            elif count in _FAULTS:
                return self._note(count)
            elif count not in (0, soapy.TIMEOUT):
                raise self._device.failure("writeStream", count)
            elif time.monotonic() >= self._written_at + patience_s:
                raise StallError(f"{self._device.name} took no samples for {self._stall_s:g} s.")
        self._burst = None if last else self._burst
        return False

    def _reported(self, idle_at: float) -> bool:
        """Count the faults that the radio has to report, and return whether there were any.

        An underflow that is reported after the host's time `idle_at` is mere idleness.
        """
        faulted = False
        for _ in range(100):
            if (status := self._device.status(self._stream)) not in (0, *_FAULTS):
                break
            if status and (status != soapy.UNDERFLOW or time.monotonic() < idle_at):
                faulted = self._note(status)
        return faulted

    def _note(self, status: int) -> bool:
        self._faults[_FAULTS[status]] += 1
        return True

    def _recover(self) -> None:
        """The host or the bus was slower than the latency allowed for. End a burst that has lost
        its timing, and go on with what can still be on time.
        """
        most = round(_MOST_LATENCY_S * self._clock.rate_hz)
        self._set_latency(max(self.latency, min(self.latency * 5 // 4, most)))
        with self._news:
            self._resume = max(self._resume, self._clock.now + self.latency // 2)
            if self._burst is not None:
                self._resume = max(self._resume, self._burst.stop + self._gap)
            self._free = max(self._free, self._resume)
        self.end_burst()

    def _set_latency(self, latency: int) -> None:
        self.latency, self._calm_since = latency, time.monotonic()
