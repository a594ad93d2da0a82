"""A user's radio: it locks to the beacon, sends its frames, and reads the downlink."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from baseband.frames.control import Section, broadcast_channel, control_frame, read_sections
from baseband.frames.data import DataShape, uplink_frame
from baseband.frames.demodulation import Demodulated, read_data
from baseband.frames.header import Header, Kind
from baseband.frames.messages import pack_status, unpack_csi
from baseband.frames.per_frame import read_per_frame
from baseband.frames.scan import Frame
from baseband.nodes.user import User
from baseband.plan.bursts import Burst
from baseband.relays.coder import Decoded
from baseband.relays.model import Codewords
from baseband.scheme.schedule import Stage
from phy.arrays import Complex
from phy.numerology import SUBCARRIERS
from phy.ofdm import Clock
from phy.receiver.channel_estimation import pack_channel

_BEACONS_COMPARED = 16


@dataclass(frozen=True, eq=False)
class Reception:
    """A downlink frame for this user, read with the latest `csi_broadcast`.

    `start` is the frame's first sample in the capture.
    """

    header: Header
    received: Demodulated
    csi_broadcast: Section
    start: float


@dataclass(eq=False)
class _Tuning:
    """The running mean of one stage's beam pilots under one CSI broadcast."""

    stage: Stage
    csi_broadcast: Section
    codewords: Codewords
    total: Complex
    sets: float = 0.0
    sets_used: float = 0.0


class UserRadio:
    def __init__(self, user: User) -> None:
        self.user, self.plan = user, user.plan
        self.beacon: Section | None = None
        self._csi_broadcast: Section | None = None
        self._tuning: _Tuning | None = None

    @property
    def clock(self) -> Clock:
        """The base station's, on which this user transmits."""
        return self.beacon.clock if self.beacon else Clock()

    @property
    def has_csi(self) -> bool:
        return self._csi_broadcast is not None

    def hear_beacon(self, frames: Iterable[Frame]) -> bool:
        """Take the freshest beacon among the clear ones."""
        received: list[Section] = []
        for frame in frames:
            received += filter(None, read_sections(self.plan, frame))
            if len(received) == _BEACONS_COMPARED:
                break
        for section in received:
            if section.sounding.snr_db > max(other.sounding.snr_db for other in received) - 3:
                self.beacon = section
        return bool(received)

    def report(self) -> tuple[Header, Complex]:
        """Sounding, and the downlink channel as the beacon showed it."""
        assert self.beacon
        message = pack_channel(self.beacon.sounding.channel)
        return control_frame(self.plan, Kind.CSI_FEEDBACK, message, section=self.user.index)

    def status(self, round_number: int) -> tuple[Header, Complex]:
        message = pack_status(self.has_csi, self.user.status())
        return control_frame(self.plan, Kind.STATUS, message, round_number, self.user.index)

    def uplink(self, turn: tuple[int, int], burst: Burst) -> tuple[Header, Complex]:
        """One data frame. It is silence in a stage that the user has no part in."""
        shape = DataShape(self.plan, Kind.UPLINK, burst)
        header = shape.header(turn)
        if self.user.index not in shape.stage.users:
            return header, np.zeros((1, shape.symbols, SUBCARRIERS), np.complex64)
        seat = shape.stage.users.index(self.user.index)
        return header, uplink_frame(shape, header, seat, self.user.transmit(burst))

    def hear_csi(self, frame: Frame) -> bool:
        """Take a CSI broadcast. Returns whether it decoded."""
        (section,) = read_sections(self.plan, frame)
        self._csi_broadcast = section or self._csi_broadcast
        return section is not None

    def listen(self, frame: Frame, shape: DataShape) -> Reception:
        """Demodulate a downlink frame, which takes a CSI broadcast."""
        assert self._csi_broadcast
        sounding, sfo_ratio = self._csi_broadcast.sounding, self._csi_broadcast.clock.sfo_ratio
        if shape.beam_pilots:
            channel = broadcast_channel(sounding)[None]
            received = read_data(frame, shape, channel, sfo_ratio, sounding.excess)
        else:
            received = read_per_frame(frame, shape, sfo_ratio)
        start = frame.acquisition.timing.start
        return Reception(frame.header, received, self._csi_broadcast, start)

    def decode(self, reception: Reception) -> Decoded:
        received, stage, csi_broadcast = (
            reception.received,
            reception.received.shape.stage,
            reception.csi_broadcast,
        )
        tuning = self._tuning
        if not tuning or (tuning.stage, tuning.csi_broadcast) != (stage, csi_broadcast):
            users, message = self.plan.network.users, csi_broadcast.message
            uplink = unpack_csi(message, users) if message else None
            codewords = self.user.relay.codewords(stage, uplink)
            tuning = self._tuning = _Tuning(
                stage, csi_broadcast, codewords, 0 * received.beam_gains
            )
        sets = received.beam_weight
        gains: Complex | None = None
        if not received.shape.beam_pilots:
            gains = received.beam_gains
        elif received.intact and received.finite:
            tuning.total, tuning.sets = (
                tuning.total + sets * received.beam_gains,
                tuning.sets + sets,
            )
            # A new receiver is worth its cost only once the estimate is clearly better.
            if tuning.sets >= 1.5 * tuning.sets_used:
                gains, tuning.sets_used = tuning.total / tuning.sets, tuning.sets
        elif not tuning.sets:
            gains = received.beam_gains
        if gains is not None:
            # The pilots show each sender's turn over the uplink frame.
            slots, repeats = len(stage.design.uplink), received.shape.grid[1]
            codewords = tuning.codewords.turning(received.drift.rates / max(1, slots * repeats))
            self.user.tune(stage, gains.astype(complex) / tuning.codewords.level, codewords)
        return self.user.receive(received.shape.burst, received.grid[:, :, 0], received.drift)
