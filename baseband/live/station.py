"""The base station on a stream: it moves the samples and keeps the time for `PolledStation`."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from baseband.frames.header import Kind
from baseband.live.diagnosis import LONG_FRAMES_LOST, diagnose, motion_advice
from baseband.live.drivers.stream import StallError
from baseband.live.transceiver import ShowStatus, Transceiver
from baseband.plan.plan import Plan
from baseband.radio.polled_station import PolledStation
from baseband.radio.polling import Now
from baseband.radio.station import Station
from baseband.scheme.naming import users_named
from phy.numerology import SYMBOL

HEARD_KINDS = (Kind.POLL_RESPONSE, Kind.CSI_FEEDBACK, Kind.UPLINK, Kind.STATUS)


@dataclass
class Served:
    """How an exchange went, as far as the base station knows.

    Attributes:
        delivered: Whether each user last said that it has its file.
        samples: From the poll that found the users to the last one, pauses included.
        problem: Who lacks a file, and why. None if nobody does.
    """

    delivered: list[bool] = field(default_factory=list)
    samples: int = 0
    problem: str | None = None


def serve(
    plan: Plan,
    station_for: Callable[[Plan], Station],
    radio: Transceiver,
    timeout_s: float,
    progress: ShowStatus,
) -> Served:
    """Serve one cohort after another. Users stay to the end, since a flowgraph needs them all."""
    served, cause = Served(), None
    try:
        for cohort in plan.cohorts:
            polled = PolledStation(station_for(cohort), timeout_s)
            try:
                _drive(polled, radio, progress)
            finally:
                served.delivered += polled.delivered
                served.samples += polled.airtime
            if not cause and not all(polled.delivered):
                cause = _cause(polled, radio)
        for frame in polled.close():
            end = radio.transmit_next(frame) + frame[0].symbols * SYMBOL
        radio.linger(end)
    except StallError as error:
        served.delivered += [False] * (plan.network.users - len(served.delivered))
        cause = str(error)
    if lacking := [n + 1 for n, has in zip(plan.members, served.delivered, strict=True) if not has]:
        served.problem = f"Not delivered: {users_named(lacking, brief=True)}. {cause}"
    return served


def _drive(polled: PolledStation, radio: Transceiver, progress: ShowStatus) -> None:
    stream = radio.stream
    while frames := polled.send(Now(stream.earliest, stream.latency, time.monotonic())):
        if polled.rest_s:
            progress(f"Waiting for {polled.named(polled.missing)}", 0, None)
            stream.rest(polled.rest_s)
        *_, polled_at = map(radio.transmit_next, frames)
        due = polled.listen(polled_at)
        radio.ignore_until(due.start)
        for arrival in radio.frames_until(due.stop):
            polled.hear(arrival.frame, arrival.time)


def _cause(polled: PolledStation, radio: Transceiver) -> str:
    station, cause = polled.station, None
    if polled.absent:
        cause = f"Nothing was heard from {polled.named(polled.absent)} for {polled.timeout_s:g} s."
    elif station.unheard:
        who = polled.named(station.unheard)
        cause = f"The poll responses of {who} were heard, but no CSI feedback. {LONG_FRAMES_LOST}"
    elif motion := station.motion():
        cause = f"{motion[0].upper()}{motion[1:]}. {motion_advice(station.relay)}"
    elif silent := station.limits().silent:
        cause = f"The signal of {polled.named(silent)} is too weak. Try more gain."
    found = diagnose(radio, cause, unheard=bool(station.unheard or polled.absent))
    return found or "Try more gain, more --rounds, or a plan with fewer --streams."
