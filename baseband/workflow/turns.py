"""Under an in-turn plan, finding each user's turn in the base station's recordings.

A report says whose it is by the section that is filled, and a data frame by the subcarriers that
its pilots use. So turns may come in any order, in one recording or in several.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from baseband.frames.control import Section, read_sections
from baseband.frames.data import DataShape
from baseband.frames.header import HEAD_SYMBOLS, Kind
from baseband.frames.scan import Frame, frames_of
from baseband.inspection.diagnosis import explained
from baseband.plan.plan import Plan
from baseband.radio.allocation import Allocation, shape_of
from baseband.relays.registry import relay_of
from baseband.scheme.naming import users_named
from phy.errors import CmirError, NotFoundError
from phy.ofdm import demodulate
from waveforms.capture import Capture

log = logging.getLogger("cmir")


@dataclass(eq=False)
class UserTurn:
    """One user's uplink over one channel. `frames` has every copy, by sequence number."""

    capture: Capture
    report: Section | None = None
    frames: dict[int, list[tuple[Frame, DataShape]]] = field(default_factory=dict)

    @property
    def merit(self) -> tuple[int, float]:
        return (len(self.frames), self.report.sounding.snr_db) if self.report else (-1, 0.0)


def find_turns(plan: Plan, captures: Sequence[Capture]) -> list[UserTurn]:
    """Each user's best turn, with a clear report. A missing one raises NotFoundError."""
    allocation = Allocation(plan, 1, relay_of(plan).planned())
    numbers = [user + 1 for user in plan.members]
    received: list[list[UserTurn]] = [[] for _ in range(plan.network.users)]
    for capture in captures:
        with explained(capture):
            for user, turns in _turns_in(capture, allocation).items():
                received[user] += turns
    best = [max(turns, key=lambda turn: turn.merit, default=None) for turns in received]
    doubled = {user: _doubling(numbers[user], turns) for user, turns in enumerate(received)}
    if missing := [user for user, turn in enumerate(best) if not turn]:
        whose = users_named([numbers[user] for user in missing])
        said = [f"The turn of {whose} is missing.", *filter(None, doubled.values())]
        raise NotFoundError(f"{' '.join(said)} Record every user's uplink, and name them all.")
    chosen = [turn for turn in best if turn]
    for user, turn in enumerate(chosen):
        _check(user, turn, allocation)
        if len(received[user]) > 1:
            log.warning("Warning: %s The fullest and clearest is used.", doubled[user])
    return chosen


def _turns_in(capture: Capture, allocation: Allocation) -> dict[int, list[UserTurn]]:
    """A user who is heard again over another channel starts another turn."""
    plan = allocation.plan
    turns: dict[int, list[UserTurn]] = {}
    for frame in frames_of(capture, plan, "uplink", capture.name):
        if frame.header.kind is Kind.CSI_FEEDBACK:
            sent = {user: s for user, s in enumerate(read_sections(plan, frame)) if s}
            if len(sent) > 1:
                named = " and ".join(str(plan.members[user] + 1) for user in sent)
                raise CmirError(
                    f"In {capture.name} users {named} send at "
                    "once, but this plan is --in-turn. Record one user at a time."
                )
            for user, report in sent.items():
                own = turns.setdefault(user, [UserTurn(capture)])
                if own[-1].report and not _same_channel(own[-1].report, report):
                    own.append(UserTurn(capture))
                own[-1].report = own[-1].report or report
        elif frame.header.kind is Kind.UPLINK and (
            shape := shape_of(plan, frame.header, allocation)
        ):
            turn = turns.setdefault(_sender(frame, shape), [UserTurn(capture)])[-1]
            # Every frame is kept until all turns are found, so it keeps no symbols.
            nothing = frame.acquisition.after_preamble[:, :0].copy()
            light = replace(
                frame, acquisition=replace(frame.acquisition, after_preamble=nothing, looks=nothing)
            )
            turn.frames.setdefault(frame.header.sequence, []).append((light, shape))
    return turns


def _sender(frame: Frame, shape: DataShape) -> int:
    """The user whose subcarriers of the first pilot symbol match the preamble's channel."""
    pilot = demodulate(frame.capture, frame.acquisition.timing, HEAD_SYMBOLS + 1)[0][:, -1]
    channel, combs = frame.acquisition.channel, shape.payload.comb(shape.owners)[:, 0]
    match = combs @ (pilot * (channel * shape.payload.pilots()[0]).conj()).sum(axis=0)
    power = combs @ (np.abs(channel) ** 2).sum(axis=0)
    return shape.stage.users[int(np.argmax(np.abs(match) ** 2 / (power + 1e-30)))]


def _same_channel(first: Section, second: Section) -> bool:
    """Phases and delays differ from frame to frame, so only levels are compared."""
    ours, theirs = (np.abs(report.sounding.channel).ravel() for report in (first, second))
    return bool(ours @ theirs > 0.97 * np.linalg.norm(ours) * np.linalg.norm(theirs))


def _doubling(number: int, turns: Sequence[UserTurn]) -> str:
    """A sentence on a user who was heard more than once, or nothing."""
    plays = sum(max(map(len, turn.frames.values()), default=1) for turn in turns)
    names = " and ".join(dict.fromkeys(turn.capture.name for turn in turns))
    times = "twice" if plays == 2 else f"{plays} times"
    return f"The turn of user {number} comes {times}, in {names}." * (plays > 1)


def _check(user: int, turn: UserTurn, allocation: Allocation) -> None:
    whose = f"The turn of user {allocation.plan.members[user] + 1} in {turn.capture.name}"
    due = sum(user in burst.stage.users for burst in allocation.uplink)
    with explained(turn.capture):
        if not turn.report:
            raise NotFoundError(
                f"{whose} has no clear CSI feedback: it is too weak, or cut at both ends."
            )
        if due and not turn.frames:
            raise NotFoundError(
                f"{whose} has its CSI feedback but no data frame. Record all of it."
            )
    if len(turn.frames) < due:
        log.warning("Warning: %s has only %d of its %d frames.", whose, len(turn.frames), due)
