"""The uplink frames of a capture, each read with the channel estimate that belongs to it."""

import logging
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from baseband.plan.plan import Plan
from baseband.radio.base_radio import BaseRadio
from baseband.radio.control import read_sections
from baseband.radio.data import DataShape, data_shape
from baseband.radio.header import Header, Kind
from baseband.radio.reading import Heard
from baseband.radio.scan import Frame, frames_of
from phy.errors import NotFoundError
from waveforms.capture import Capture

log = logging.getLogger("cmir")


def uplink_frames(
    plan: Plan, capture: Capture, engine: str
) -> Iterator[tuple[BaseRadio, Header, Heard | None]]:
    """Frames before the first clear report wait for it. A plan with no data yields that report.

    A repeated frame comes once. But a capture may also hold an earlier run, and nothing says which
    run is the stale one, so after a report of another channel every frame comes again.
    """
    radio, unheard, any_data = None, list(range(1, plan.network.users + 1)), False
    waiting: list[tuple[Frame, DataShape]] = []
    done: set[int] = set()
    for frame in frames_of(capture, plan, "uplink", capture.name):
        if frame.header.kind is Kind.REPORT:
            sections = read_sections(plan, frame)
            silent = [user for user, section in enumerate(sections, 1) if not section]
            unheard = min(unheard, silent, key=len)
            fresh = None if silent else BaseRadio(plan, [s for s in sections if s], engine)
            if fresh and not (radio and radio.same_channel(fresh)):
                radio, done = fresh, set()
                _check_antennas(radio, capture.name)
            if radio and not plan.stages:
                yield radio, frame.header, None
                return
        elif frame.header.kind is Kind.UPLINK and (shape := data_shape(plan, frame.header)):
            waiting.append((frame, shape))
            any_data = True
        while radio and waiting:
            ready, shape = waiting.pop(0)
            if ready.header.sequence not in done:
                heard = radio.listen(ready, shape)
                if heard.intact and heard.finite:
                    done.add(ready.header.sequence)
                # Even a damaged frame goes on: its blocks before the damage may hold.
                yield radio, ready.header, heard
    if not radio:
        raise NotFoundError(
            f"{capture.name} holds no clear channel report from user{'s' * (len(unheard) > 1)} "
            f"{', '.join(map(str, unheard))}. Every user must transmit, strongly enough, and all "
            "users and antennas must start together."
        )
    if not any_data:
        raise NotFoundError(f"{capture.name} holds the users' reports but no data frame.")


def _check_antennas(radio: BaseRadio, name: str) -> None:
    """Antennas are counted from 0, as their files are."""
    heard = radio.reference.transpose(1, 0, 2).reshape(radio.plan.network.antennas, -1)
    overlap = np.abs(heard @ heard.conj().T)
    power = np.diagonal(overlap)
    for antenna in np.flatnonzero(power < 1e-3 * power.max()):
        log.warning("Warning: antenna %d of %s hears next to nothing.", antenna, name)
    for first, second in combinations(range(len(power)), 2):
        if overlap[first, second] ** 2 > 0.9999 * power[first] * power[second] > 0:
            log.warning("Warning: antennas %d and %d of %s hear the same.", first, second, name)
