"""Each live node whole: its radio opened, its exchange run, and everything closed again."""

import logging
import time
from collections.abc import Callable, Container, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from baseband.live import station, user
from baseband.live.drivers import device, zeromq
from baseband.live.drivers.addresses import Addresses
from baseband.live.drivers.device import DeviceStream
from baseband.live.drivers.stream import Stream
from baseband.live.drivers.tuning import Tuned, Tuning
from baseband.live.drivers.zeromq import ZmqStream
from baseband.live.journal import Journal
from baseband.live.meter import LevelMeter
from baseband.live.recording import Recorder
from baseband.live.station import Served, serve
from baseband.live.transceiver import ShowStatus, Transceiver
from baseband.live.user import Joined, SinrListener, UserDriver
from baseband.nodes.user import User
from baseband.plan.plan import Plan
from baseband.radio.station import Station
from baseband.radio.terminal import Terminal
from baseband.store.cache import Cache
from phy.channel.stream import LEAD
from phy.errors import CmirError

log = logging.getLogger("cmir")

_MOST_LATENCY = 1 << 24


@dataclass(frozen=True)
class Setup:
    """How a node reaches the air. `record` is a folder for what it sends and hears."""

    radio: Addresses | Tuning
    timeout_s: float
    latency_s: float | None = None
    record: Path | None = None
    format: str = "sigmf"


@dataclass(frozen=True)
class Usage:
    """What a node spent, and the state of its radio at the end.

    Attributes:
        energy: Of all that it transmitted. Full power for one sample is 1.
        level_dbfs: The last receive level. This and `tuned` are None on sockets.
    """

    signal_s: float
    cpu_s: float
    energy: float
    faults: dict[str, int]
    latency_s: float
    level_dbfs: float | None
    clipping: bool
    tuned: Tuned | None


class _Status:
    """Passes a node's status on, with its receive level while it waits.

    The first level and the first clipping are also logged, for those who watch no terminal.
    """

    def __init__(self, show: ShowStatus) -> None:
        self._show, self._level, self._warned = show, "", False
        self._waiting: str | None = None

    def __call__(self, doing: str, done: float, due: float | None) -> None:
        self._waiting = doing if due is None else None
        self._show(
            f"{doing} ({self._level})" if self._waiting and self._level else doing, done, due
        )

    def measured(self, meter: LevelMeter) -> None:
        if not self._level:
            log.info("Receive level: %s.", meter)
        if meter.clipping and not self._warned:
            log.warning("Warning: the receiver clips. Lower --rx-gain, or the peers' --tx-gain.")
        self._level, self._warned = str(meter), self._warned or meter.clipping
        if self._waiting:
            self(self._waiting, 0, None)


def run_station(
    plan: Plan,
    station_for: Callable[[Plan], Station],
    setup: Setup,
    progress: ShowStatus,
    patience_s: float | None = None,
) -> tuple[Served, Usage]:
    """Run the base station. It waits `patience_s` for a missing user, by default the timeout."""
    name = f"base-cohort{plan.place + 1}" if plan.whole else "base"
    antennas, status = plan.network.antennas, _Status(progress)
    with _on_air(setup, plan, name, antennas, station.HEARD_KINDS, status) as (radio, usage):
        return serve(plan, station_for, radio, patience_s or setup.timeout_s, status), usage()


def run_user(
    cache: Cache,
    engine: str,
    path: Path | None,
    setup: Setup,
    progress: ShowStatus,
    listener: SinrListener | None = None,
    kept: Path | None = None,
) -> tuple[Joined, Usage]:
    """Run a user, whose file goes to `path`.

    Its blocks stay in the folder `kept`, by default that of `path`, until it has them all.
    """
    plan, name, done = cache.plan, f"user{cache.plan.members[cache.user] + 1}", False
    status = _Status(progress)
    with _on_air(setup, plan, name, 1, user.HEARD_KINDS, status) as (radio, usage):
        folder = kept or (path.parent if path else None)
        journal = Journal(folder, plan, cache.user) if folder else None
        try:
            terminal = Terminal(User(cache, engine, journal or path))
            if restored := journal.restored if journal else 0:
                log.info("Going on with the %d blocks kept from an earlier run.", restored)
            driver = UserDriver(terminal, radio, path, setup.timeout_s, status, listener)
            joined = driver.run(restored)
            # Blocks that are all there and yet fail the SHA-256 would fail again.
            done = not joined.delivery.lost_blocks
            return joined, usage()
        finally:
            if journal:
                journal.close(keep=not done)


@contextmanager
def _on_air(
    setup: Setup, plan: Plan, name: str, antennas: int, kinds: Container[int], status: _Status
) -> Iterator[tuple[Transceiver, Callable[[], Usage]]]:
    with ExitStack() as stack:
        # The matrices are small: threads in BLAS would only wait for one another.
        stack.enter_context(threadpool_limits(1))
        stream = stack.enter_context(closing(_open(setup, plan.sample_rate_hz, antennas)))
        recording = None
        if setup.record:
            recording = Recorder(setup.record, name, antennas, plan, setup.format)
            stack.callback(lambda: recording.close(stream.received))
        tags = {cohort.tag for cohort in (plan.whole or plan).cohorts}
        rate_hz, tuned, meter = plan.sample_rate_hz, None, None
        if isinstance(stream, DeviceStream):
            tuned, meter = stream.tuned, LevelMeter(rate_hz, status.measured)
        radio, began_s = Transceiver(stream, tags, kinds, recording, meter), time.process_time()

        def usage() -> Usage:
            spent = (stream.received / rate_hz, time.process_time() - began_s, radio.energy)
            level = (radio.meter.level_dbfs, radio.meter.clipping)
            return Usage(*spent, dict(stream.faults), stream.latency / rate_hz, *level, tuned)

        yield radio, usage


def _open(setup: Setup, rate_hz: float, antennas: int) -> Stream:
    latency = max(round(device.LATENCY_S * rate_hz), 2 * LEAD)
    if setup.latency_s is not None:
        latency = round(min(setup.latency_s * rate_hz, 2 * _MOST_LATENCY))
        if not 2 * LEAD <= latency <= _MOST_LATENCY:
            bounds = f"{2e3 * LEAD / rate_hz:.4g}ms to {1e3 * _MOST_LATENCY / rate_hz:.4g}ms"
            raise CmirError(f"At this plan's sample rate, --latency must be from {bounds}.")
    elif isinstance(setup.radio, Addresses):
        latency = zeromq.LATENCY
    if isinstance(setup.radio, Addresses):
        return ZmqStream(setup.radio, setup.timeout_s, latency)
    return DeviceStream(setup.radio, antennas, setup.timeout_s, latency)
