"""The uplink frames of a capture, each read with the channel estimate that belongs to it."""

import logging
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from baseband.frames.control import arrival_delays
from baseband.frames.header import Kind
from baseband.frames.scan import frames_of
from baseband.plan.plan import Plan
from baseband.radio.base_radio import BaseRadio
from baseband.radio.open_loop import OpenLoopStation
from baseband.radio.relaying import UplinkFrame
from baseband.scheme.naming import users_named
from phy.errors import NotFoundError
from phy.numerology import PREFIX
from waveforms.capture import Capture

log = logging.getLogger("cmir")


def arrivals(station: OpenLoopStation, capture: Capture) -> Iterator[UplinkFrame]:
    """Let the station hear a whole capture. If that lacks a report or data, say so."""
    plan, any_data, report = station.plan, False, None
    for frame in frames_of(capture, plan, "uplink", capture.name):
        known, found = station.radio, station.hear(frame)
        if station.radio and station.radio is not known:
            _check_antennas(station.radio, capture.name)
            if late := late_user(plan, station.radio.delays):
                log.warning("Warning: %s", late[0].lower() + late[1:])
        if station.radio and not plan.stages:
            return
        report = frame if frame.header.kind is Kind.CSI_FEEDBACK else report
        any_data |= frame.header.kind is Kind.UPLINK
        yield from found
    if not station.radio and report and (late := late_user(plan, arrival_delays(plan, report))):
        raise NotFoundError(f"{capture.name} holds no clear CSI feedback. {late}")
    if not station.radio:
        unheard = [plan.members[user] + 1 for user in station.unheard]
        raise NotFoundError(
            f"{capture.name} holds no clear CSI feedback from {users_named(unheard)}. Every user "
            "must transmit, strongly enough, and all must start together."
        )
    if not any_data:
        raise NotFoundError(f"{capture.name} holds the users' CSI feedback but no data frame.")


def late_user(plan: Plan, arrivals: Sequence[float]) -> str:
    """Names the user who is furthest out of step, if their `arrivals` do not fit one prefix."""
    delays = np.array(arrivals)
    if np.isnan(delays).any() or np.ptp(delays) < PREFIX:
        return ""
    user = int(np.abs(delays - np.median(delays)).argmax())
    lag = delays[user] - np.median(np.delete(delays, user))
    return (
        f"User {plan.members[user] + 1} arrives {abs(lag):.0f} samples "
        f"{'after' if lag > 0 else 'before'} the others, and all must fit the prefix of {PREFIX}. "
        "Start the users together."
    )


def _check_antennas(radio: BaseRadio, name: str) -> None:
    """Antennas are counted from 0, as their files are."""
    received = radio.reference.transpose(1, 0, 2).reshape(radio.plan.network.antennas, -1)
    overlap = np.abs(received @ received.conj().T)
    power = np.diagonal(overlap)
    for antenna in np.flatnonzero(power < 1e-3 * power.max()):
        log.warning("Warning: antenna %d of %s hears next to nothing.", antenna, name)
    for first, second in combinations(range(len(power)), 2):
        if overlap[first, second] ** 2 > 0.9999 * power[first] * power[second] > 0:
            log.warning("Warning: antennas %d and %d of %s hear the same.", first, second, name)
