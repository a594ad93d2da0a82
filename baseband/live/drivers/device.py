"""A SoapySDR radio as a stream. Its time never waits, so each direction has a thread of its own."""

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from baseband.live.drivers.rx import BACKLOG, RxStreamer, untimed
from baseband.live.drivers.soapy import RX, TX, Device
from baseband.live.drivers.stream import no_faults
from baseband.live.drivers.tuning import Tuning, read_back, stream_args, tune
from baseband.live.drivers.tx import TxStreamer
from phy.arrays import Complex

LATENCY_S = 10e-3
"""From the antenna through USB to the host, and back out."""

_SWITCH_S = 5e-5
"""How long a thread waits for Python's lock. By default that is longer than a read lasts."""


class DeviceStream:
    """A `Stream` on a SoapySDR radio.

    Args:
        tuning: Which radio, and how to set it up.
        antennas: How many of its channels to use, in both directions.
        timeout_s: It raises StallError after this long in which the radio gives no sample.
        latency: The fewest samples from hearing something to sending the answer, to begin with.

    Attributes:
        tuned: What the radio has really taken.
    """

    def __init__(self, tuning: Tuning, antennas: int, timeout_s: float, latency: int) -> None:
        self.antennas, self.faults = antennas, no_faults()
        self._closing = False
        self._error: Exception | None = None
        with ExitStack() as stack:
            device = Device(tuning.arguments)
            stack.callback(device.call, "unmake")
            if not device.call("hasHardwareTime", b""):
                raise untimed(device)
            channels, streams = tune(device, tuning, antennas), {}
            for direction, args in stream_args(device, tuning, channels[0]).items():
                streams[direction] = device.open_stream(direction, channels, args)
                stack.callback(device.call, "closeStream", streams[direction])
            # Only now are the clocks settled: opening a stream can change a USRP's master clock.
            self.tuned = read_back(device, tuning, channels)
            rate_hz, piece = self.tuned.rx[0].sample_rate_hz, max(256, latency // 4)
            shared = (timeout_s, self.faults)
            self._rx = RxStreamer(device, streams[RX], antennas, rate_hz, piece, *shared)
            self._tx = TxStreamer(device, streams[TX], antennas, self._rx, latency, *shared)
            for stream in streams.values():
                stack.callback(device.call, "deactivateStream", stream, 0, 0)
            # A LimeSDR calibrates itself here, and restarts its time.
            device.require("activateStream", streams[TX], 0, 0, 0)
            stack.callback(self._tx.end_burst)
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(_SWITCH_S)
            self._rx.start()
            for step in (self._rx.step, self._tx.step):
                thread = threading.Thread(target=self._repeat, args=(step,), daemon=True)
                thread.start()
                stack.callback(self._stop, thread)
            self.close = stack.pop_all().close

    @property
    def received(self) -> int:
        return self._rx.received

    @property
    def latency(self) -> int:
        return self._tx.latency

    @property
    def earliest(self) -> int:
        return self._tx.earliest

    def send(self, start: int, samples: Complex) -> bool:
        return self._tx.send(start, samples)

    def receive(self, until: int = 0) -> Complex:
        self._tx.flush()
        if self._error:
            raise self._error
        # Searching has a fixed cost, which very small blocks would make the main one.
        count = min(max(until - self.received, 2 * (self.latency // 4)), 2 * self.latency)
        return self._rx.take(max(count, 1))

    def rest(self, seconds: float) -> None:
        self._tx.flush()
        time.sleep(min(seconds, BACKLOG / 4 / self._rx.rate_hz))

    def _repeat(self, step: Callable[[], None]) -> None:
        _outrank_the_node()
        try:
            while not self._closing:
                step()
        except Exception as error:
            self._error = error

    def _stop(self, thread: threading.Thread) -> None:
        self._closing = True
        thread.join()


def _outrank_the_node() -> None:
    """Under `chrt`, a thread that wakes would wait behind any of its own priority that computes."""
    with suppress(AttributeError, OSError):
        if priority := os.sched_getparam(0).sched_priority:
            os.sched_setparam(0, os.sched_param(priority + 1))
