"""The test driver's radios, as a node is told of them."""

import threading
import time
from functools import wraps
from pathlib import Path

from baseband.live.drivers.tuning import Tuning
from phy.errors import CmirError

PROFILES = {
    "b200": ("--tx-gain", 60, "--rx-gain", 40),
    "lime": ("--tx-gain", 40, "--rx-gain", 32, "--tx-port", "BAND2", "--rx-port", "LNAH"),
    "bladerf": ("--tx-gain", 56, "--rx-gain", 30),
}
"""The options with which each family passes samples at their own size, at 2.45 GHz."""


def roomy_tuning(radio, node, profile, rate_hz, **options):
    """The same gains at 433 MHz, with buffers that outlast the pauses of a busy machine."""
    arguments = radio(node, profile=profile, num_send_frames=128, num_recv_frames=256, **options)
    buffers = {"buffers": "256"} if profile == "bladerf" else {}
    return Tuning(arguments, rate_hz, 433e6, *PROFILES[profile][1:4:2], stream_args=buffers)


def device_arguments(folder, node, **options):
    options = {"driver": "cmirtest", "air": folder / "air", "node": node, **options}
    return ",".join(f"{key}={value}" for key, value in options.items())


def lost_samples(folder, node):
    """How many samples a closed radio was given and never sent."""
    return int((folder / f"air.lost{node}").read_text())


class _Pauses(threading.Thread):
    """Measures the longest time for which this process was kept from running."""

    def __init__(self):
        super().__init__(daemon=True)
        self.longest_s, self.ended = 0.0, threading.Event()

    def run(self):
        while not self.ended.is_set():
            before = time.monotonic()
            self.ended.wait(0.01)
            self.longest_s = max(self.longest_s, time.monotonic() - before)


def _queued_s():
    """How long this thread has waited for a core so far, where the system says."""
    counts = Path("/proc/thread-self/schedstat")
    return 1e-9 * int(counts.read_text().split()[1]) if counts.exists() else 0.0


def in_real_time(test):
    """A radio's time never waits. So a test that fails while it is held up is run again."""

    @wraps(test)
    def run(**fixtures):
        deadline = time.monotonic() + 120
        while True:
            (pauses := _Pauses()).start()
            queued_s = _queued_s()
            try:
                return test(**fixtures)
            except (AssertionError, CmirError) as error:
                failure = error
            finally:
                pauses.ended.set()
                pauses.join()
            held_up_s = max(pauses.longest_s, _queued_s() - queued_s)
            if held_up_s < 0.06 or time.monotonic() > deadline:
                raise failure

    return run
