"""The sum that the air would have made, from the users' separate turns.

Each turn is demodulated on its own clock and tracked by its own pilots, and the grids are added:
y = sum over k of w_k y_k, with y_k in units of its own noise. The weight w_k is proportional to
1 / sqrt(SNR_k), which makes the users equally strong and so suits the weakest stream best. Every
turn brings its noise, so a stage of n users has the SNR 1 / sum(1 / SNR_k): 10 log10(n) dB less
than equal users would have on the air.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from baseband.frames.control import Section
from baseband.frames.demodulation import Demodulated, read_data
from baseband.inspection.diagnosis import likely_cause
from baseband.nodes.user import User
from baseband.plan.plan import Plan
from baseband.radio.base_radio import BaseRadio
from baseband.radio.open_loop import OpenLoopStation
from baseband.radio.relaying import UplinkFrame
from baseband.radio.terminal import Terminal
from baseband.workflow.roles import Losses, Signal, relay_arrivals
from baseband.workflow.turns import UserTurn
from phy.errors import CmirError
from phy.numerology import SUBCARRIERS
from phy.ofdm import Clock
from phy.receiver.channel_estimation import Sounding
from phy.receiver.drift import Drift

_ASSUMED_SNR_DB = 30
"""Of a downlink that no beacon has sounded."""


def without_beacon(user: User) -> Terminal:
    """A user who sends on its own clock and reports a flat downlink. One antenna has no beams."""
    if not (user.plan.in_turn and user.plan.network.antennas == 1):
        raise CmirError(
            "Name this user's capture of the beacon. Only a plan made with --in-turn and -L 1 "
            "needs none."
        )
    flat = np.full((SUBCARRIERS, 1, 1), 10 ** (_ASSUMED_SNR_DB / 20), complex)
    terminal = Terminal(user, open_loop=True)
    terminal.radio.beacon = Section(Sounding(flat, 1.0, 0.0, 0.0, 0.0), Clock(), b"")
    return terminal


def relay(
    plan: Plan, turns: Sequence[UserTurn], engine: str, losses: Losses, scratch: Path
) -> Signal:
    """The downlink for the sum of all users' turns. `losses` is filled in as its frames go by."""
    station = OpenLoopStation(plan, engine, scratch)
    yield from relay_arrivals(station, _summed_arrivals(station, turns), losses)
    if losses.beyond_parity(plan):
        for capture in dict.fromkeys(turn.capture for turn in turns):
            if cause := likely_cause(capture):
                losses.cause = f"Look at {capture.name}. {cause}"
                break


def _summed_arrivals(station: OpenLoopStation, turns: Sequence[UserTurn]) -> Iterator[UplinkFrame]:
    """Sets the station's radio, and yields each frame that all its senders' turns hold."""
    assert station.allocation
    senders = [burst.stage.users for burst in station.allocation.uplink]
    reports = [turn.report for turn in turns if turn.report]
    station.radio = radio = BaseRadio(station.plan, _weighted(reports, set(senders)))
    for sequence, users in enumerate(senders):
        if all(sequence in turns[user].frames for user in users):
            parts = [_read(radio, turns[user], user, sequence) for user in users]
            header = turns[users[0]].frames[sequence][0][0].header
            yield UplinkFrame(radio, header, _added(parts))


def _weighted(reports: Sequence[Section], stages: set[tuple[int, ...]]) -> list[Section]:
    """The reports as the sum would show them, in units of the noisiest stage's noise."""
    powers = np.array([10 ** (-report.sounding.snr_db / 10) for report in reports])
    powers /= max((powers[list(users)].sum() for users in stages), default=powers.sum())
    excess = sum(share * r.sounding.excess for share, r in zip(powers, reports, strict=True))
    common = {"noise": 1.0, "residual_cfo": 0.0, "excess": excess / powers.sum()}
    return [
        replace(r, sounding=replace(r.sounding, channel=r.sounding.channel * share**0.5, **common))
        for share, r in zip(powers, reports, strict=True)
    ]


def _read(radio: BaseRadio, turn: UserTurn, user: int, sequence: int) -> Demodulated:
    """One user's frame in the units of the sum: its first whole copy, or else its last."""
    assert turn.report
    for frame, shape in turn.frames[sequence]:
        users = list(shape.stage.users)
        alone = radio.reference[users] * np.equal(users, user)[:, None, None]
        sfo_ratio, excess = turn.report.clock.sfo_ratio, turn.report.sounding.excess
        received = read_data(frame, shape, alone, sfo_ratio, excess)
        if received.intact and received.finite:
            break
    return received


def _added(parts: Sequence[Demodulated]) -> Demodulated:
    """No sender drifts in the sum, because each was tracked alone."""
    first, *others = parts
    return replace(
        first,
        grid=sum((part.grid for part in others), first.grid),
        drift=Drift(first.drift.times, 0 * first.drift.phases, 0 * first.drift.delays),
        intact=all(part.intact for part in parts),
        finite=all(part.finite for part in parts),
        noise=sum(part.noise for part in parts),
    )
