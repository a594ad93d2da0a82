"""The base station where nothing comes back, as on files. It does no I/O."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from baseband.frames.control import Section, read_sections
from baseband.frames.data import DataShape
from baseband.frames.header import Kind
from baseband.frames.scan import Frame
from baseband.plan.plan import Plan
from baseband.radio.allocation import Allocation, Built, shape_of
from baseband.radio.base_radio import BaseRadio
from baseband.radio.relaying import Observer, Relaying, UplinkFrame
from baseband.relays.interface import Policy

_MISFIT = 4.0
"""Pilots with this many times the sounded noise cast doubt on the sounding."""


class OpenLoopStation(Relaying):
    """Nothing comes back, so the users send the planned round unasked and control frames repeat.

    `hear` may run ahead of `send` on another thread. `unheard` lists the users, from 0, who are
    missing from the best report so far.
    """

    def __init__(self, plan: Plan, engine: str, scratch: Path | None = None) -> None:
        super().__init__(plan, engine, Policy(scratch=scratch), Observer())
        self.allocation = Allocation(plan, 1, self.relay.planned())
        self.radio: BaseRadio | None = None
        self.unheard = list(range(plan.network.users))
        self._waiting: list[tuple[Frame, DataShape]] = []
        self._whole: set[int] = set()
        self._misfits: list[tuple[Frame, DataShape, float]] = []
        self._announced: BaseRadio | None = None

    def hear(self, frame: Frame) -> list[UplinkFrame]:
        """Take a frame, and return the data frames that can now be read.

        Those before the first clear report wait for it, and a repeated one comes once. But a
        capture may also hold an earlier run, and nothing says which run is the stale one, so after
        a report of another channel every frame comes again.
        """
        if frame.header.kind is Kind.CSI_FEEDBACK:
            self._hear_report(read_sections(self.plan, frame))
        elif frame.header.kind is Kind.UPLINK and (
            shape := shape_of(self.plan, frame.header, self.allocation)
        ):
            self._waiting.append((frame, shape))
        arrivals = []
        while self.radio and self._waiting:
            ready, shape = self._waiting.pop(0)
            if ready.header.sequence not in self._whole:
                received = self.radio.listen(ready, shape)
                if received.noise > _MISFIT:
                    self._misfits.append((ready, shape, received.noise))
                if received.intact and received.finite:
                    self._whole.add(ready.header.sequence)
                # Even a damaged frame goes on: its blocks before the damage may hold.
                arrivals.append(UplinkFrame(self.radio, ready.header, received))
        return arrivals

    def send(self, arrival: UplinkFrame) -> Iterator[Built]:
        """The frames that an arrival leads to."""
        if downlink := self._take(arrival):
            yield from self._csi_if_due()
            yield self._answer(arrival, downlink)

    def close(self) -> Iterator[Built]:
        """The frames that follow the whole uplink. A report must have been heard."""
        assert self.radio
        assert self.allocation
        self._steer_by(self._steering or self.radio)
        for sequence in range(len(self.allocation.downlink)):
            yield from self._csi_if_due()
            yield self._own(sequence)
        yield self._csi_broadcast()

    def _hear_report(self, sections: Sequence[Section | None]) -> None:
        silent = [user for user, section in enumerate(sections) if not section]
        self.unheard = min(self.unheard, silent, key=len)
        fresh = None if silent else BaseRadio(self.plan, sections)
        if fresh and not (self.radio and self.radio.same_channel(fresh)):
            self.radio, self._whole = fresh, set()
        if fresh and self._misfits:
            # If this report explains the frames before it far better, the earlier one was spoiled.
            frame, shape, noise = self._misfits[-1]
            if fresh.listen(frame, shape).noise < noise / _MISFIT:
                self.radio, self._waiting = fresh, [misfit[:2] for misfit in self._misfits]
                self._whole -= {frame.header.sequence for frame, _ in self._waiting}
            self._misfits = []

    def _csi_if_due(self) -> Iterator[Built]:
        if self._cadence.control_due() or self._announced is not self._steering:
            self._announced = self._steering
            yield self._csi_broadcast()
