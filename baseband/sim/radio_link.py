"""The `radio` link: the nodes talk only through time samples and a simulated air.

beacon -> reports -> bulletin and grant -> uplink -> downlink -> statuses -> grant -> ...
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from baseband.nodes.scheduler import Scheduler
from baseband.nodes.user import User
from baseband.plan.bursts import Burst, Grant, bursts
from baseband.radio.base_radio import BaseRadio
from baseband.radio.control import Section, control_frame, read_sections
from baseband.radio.data import DataShape, data_shape
from baseband.radio.header import Header, Kind
from baseband.radio.messages import pack_grants, unpack_status
from baseband.radio.scan import Frame, scan
from baseband.radio.user_radio import UserRadio
from baseband.settings import Settings
from baseband.sim.record import Record
from phy.arrays import Complex, Index
from phy.channel.air import Air, ArraySource
from phy.numerology import SYMBOL
from phy.ofdm import Modulator

Frames = Sequence[tuple[Header, Complex]]
Tap = Callable[[str, Complex, str | None], None]
"""Called with a recording's name, its next samples, and what they are."""

MARGIN_DB = 1.0
"""What estimation and tracking cost beyond the base station's forecast."""
CEILING_DB = 34.0
"""The SINR that drift, clock slip and echoes past the prefix leave a stream at any SNR."""
_TRANSMISSION_SYMBOLS = 4096
_SOUNDING_TRIES = 3


class RadioLink:
    """A round goes out as transmissions of bounded length, each started on a common trigger."""

    def __init__(
        self, users: Sequence[User], air: Air, settings: Settings, record: Record, tap: Tap | None
    ) -> None:
        self._radios = [UserRadio(user) for user in users]
        self._air, self._settings, self._record, self._tap = air, settings, record, tap
        self._plan, self._keys = record.plan, count()
        self._base: BaseRadio | None = None
        self._informed = np.zeros(len(users), dtype=bool)
        rows = [self._plan.first_rows(stage.part) for stage in self._plan.stages]
        self._missing = np.tile(rows, (len(users), 1))

    def start(self) -> Scheduler | None:
        """Sound both directions. Without every user's report no stage can be steered."""
        for _ in range(min(_SOUNDING_TRIES, self._settings.rounds)):
            beacon = self._broadcast([control_frame(self._plan, Kind.BEACON, b"")], beacon=True)
            for radio, frames in zip(self._radios, beacon, strict=True):
                radio.hear_beacon(frames)
            reports = [[radio.report()] if radio.beacon else [] for radio in self._radios]
            sections = self._sections(reports)
            if all(sections):
                heard, settings = [s for s in sections if s], self._settings
                self._base = BaseRadio(self._plan, heard, settings.engine, settings.adapts)
                return Scheduler(self._base.base, MARGIN_DB, CEILING_DB)
        for user, (radio, section) in enumerate(zip(self._radios, sections, strict=True), 1):
            if not section:
                fault = "'s report was not heard" if radio.beacon else " did not hear the beacon"
                self._record.faults.append(f"user {user}{fault}")
        return None

    def carry(self, grants: Sequence[Grant]) -> Iterator[Burst]:
        """Send one round, yielding each burst as it is done."""
        assert self._base
        number = self._record.rounds
        frames = [] if self._informed.all() else [self._base.bulletin(number)]
        frames.append(control_frame(self._plan, Kind.GRANT, pack_grants(grants), number))
        queues = [
            enumerate(bursts(self._plan, radio.hear_grants(heard) or [], framed=True))
            for radio, heard in zip(self._radios, self._broadcast(frames), strict=True)
        ]
        for batch in self._transmissions(grants):
            sent = [
                [
                    radio.uplink((number, sequence), burst)
                    for _, (sequence, burst) in zip(batch, queue, strict=False)
                ]
                for radio, queue in zip(self._radios, queues, strict=True)
            ]
            for burst in batch:
                self._record.sent(
                    "uplink", burst, DataShape(self._plan, Kind.UPLINK, burst).grid[0]
                )
            relayed = list(self._relay(self._collect(sent), grants))
            for radio, heard in zip(self._radios, self._broadcast(relayed), strict=True):
                for reception in radio.listen(heard):
                    burst, decoded = reception.heard.shape.burst, radio.decode(reception)
                    self._record.heard(radio.user.index, burst, decoded, radio.user.sinr)
            yield from batch

    def missing(self) -> Index:
        """What the users say that they lack. For one not heard, what it said before."""
        statuses = [[radio.status(self._record.rounds)] for radio in self._radios]
        for user, section in enumerate(self._sections(statuses)):
            if section:
                self._informed[user], self._missing[user] = unpack_status(section.message)
        return self._missing

    def _transmissions(self, grants: Sequence[Grant]) -> Iterator[list[Burst]]:
        batch: list[Burst] = []
        symbols = 0
        for burst in bursts(self._plan, grants, framed=True):
            batch.append(burst)
            symbols += DataShape(self._plan, Kind.UPLINK, burst).symbols
            if symbols >= _TRANSMISSION_SYMBOLS:
                yield batch
                batch, symbols = [], 0
        if batch:
            yield batch

    def _relay(
        self, frames: Iterable[Frame], grants: Sequence[Grant]
    ) -> Iterator[tuple[Header, Complex]]:
        assert self._base
        settings = {grant.stage: grant.downlink for grant in grants}
        for frame in frames:
            if shape := data_shape(self._plan, frame.header):
                heard, mcs = self._base.listen(frame, shape), settings[shape.burst.stage]
                self._record.sent("downlink", shape.burst.at(mcs), shape.stage.layout.slots)
                yield self._base.relay(frame.header, heard, mcs)

    def _sections(self, sent: Sequence[Frames]) -> list[Section | None]:
        frame = next(self._collect(sent), None)
        return read_sections(self._plan, frame) if frame else [None] * len(sent)

    def _collect(self, sent: Sequence[Frames]) -> Iterator[Frame]:
        """The users transmit together. Returns the frames that the base station finds."""
        signals = [
            self._transmit("uplink", f"user{user}", Modulator(radio.clock), frames)
            for user, (radio, frames) in enumerate(zip(self._radios, sent, strict=True), 1)
        ]
        self._record.spent("uplink", max(map(_samples, sent)), 0.0)
        return self._capture("base", self._air.uplink(signals, next(self._keys)))

    def _broadcast(self, frames: Frames, beacon: bool = False) -> Iterator[Iterator[Frame]]:
        """The base station transmits. Returns the frames that each user finds."""
        signal, key = self._transmit("downlink", "base", Modulator(), frames), next(self._keys)
        self._record.spent("downlink", _samples(frames), 0.0)
        for user in range(len(self._radios)):
            if signal:
                yield self._capture(
                    f"user{user + 1}", self._air.downlink(signal, user, key, beacon)
                )
            else:
                yield iter(())

    def _transmit(
        self, hop: str, node: str, modulator: Modulator, frames: Frames
    ) -> ArraySource | None:
        pieces = []
        for header, grid in frames:
            pieces.append(modulator(grid))
            self._record.spent(hop, 0, float(np.vdot(pieces[-1], pieces[-1]).real))
            if self._tap:
                self._tap(f"{node}-tx", pieces[-1], header.label)
        return ArraySource(np.concatenate(pieces, axis=1)) if pieces else None

    def _capture(self, node: str, chunks: Iterable[Complex]) -> Iterator[Frame]:
        samples = np.concatenate(list(chunks), axis=1)
        if self._tap:
            self._tap(f"{node}-rx", samples, None)
        return scan(ArraySource(samples))


def _samples(frames: Frames) -> int:
    return SYMBOL * sum(header.symbols for header, _ in frames)
