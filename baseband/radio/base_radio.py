"""The base station on the air: it learns both channels from a report frame, then relays."""

from collections.abc import Sequence

import numpy as np

from baseband.nodes.base_station import BaseStation
from baseband.plan.plan import Plan
from baseband.radio.control import Section, control_frame
from baseband.radio.data import DataShape, downlink_frame
from baseband.radio.header import Header, Kind
from baseband.radio.messages import bulletin_channel
from baseband.radio.reading import Heard, read_data
from baseband.radio.scan import Frame
from phy.arrays import Complex
from phy.estimation import DISTORTION, pack_channel, unpack_channel
from phy.mcs import Mcs

FIRST_BEAM_PILOTS = 4
LATER_BEAM_PILOTS = 2


class BaseRadio:
    """`reports` has every user's section of one report frame."""

    def __init__(
        self, plan: Plan, reports: Sequence[Section], engine: str, adapt: bool = False
    ) -> None:
        self.plan = plan
        sounded = np.dstack([r.sounding.channel * np.sqrt(r.sounding.noise) for r in reports])
        # The sections share one noise level, but data comes from a stage's users at once.
        others = plan.network.parts[0].stage_size - 1
        noise = np.median([report.sounding.noise for report in reports])
        noise += DISTORTION * others * np.mean(np.abs(sounded) ** 2)
        self._bulletin = pack_channel(sounded / np.sqrt(noise))
        # Users repeat the receive beams from the bulletin, so steer by exactly what it says.
        uplink = bulletin_channel(self._bulletin, len(reports))
        downlink = np.stack([unpack_channel(report.message) for report in reports], axis=2)
        spins = np.array([report.sounding.spin for report in reports])
        self.base = BaseStation(plan, uplink, downlink, engine, spins, adapt)
        self.reference = uplink.transpose(2, 1, 0)
        """The uplink as sounded: (users, antennas, subcarriers)."""
        self._reports = [report.message for report in reports]
        self._stretch = float(np.median([report.clock.stretch for report in reports]))
        self._last_stage: int | None = None

    def same_channel(self, other: "BaseRadio") -> bool:
        """Whether both come from one run. Phases and delays drift, so only levels are compared."""
        ours, theirs = (np.abs(radio.reference).ravel() for radio in (self, other))
        alike = ours @ theirs > 0.97 * np.linalg.norm(ours) * np.linalg.norm(theirs)
        return bool(alike) and self._reports == other._reports

    def bulletin(self, round_number: int = 1) -> tuple[Header, Complex]:
        """Sounding, and the uplink channel unless the relay decodes and users need none."""
        self._last_stage = None
        message = b"" if self.plan.schedule.strategy.relay_decodes else self._bulletin
        return control_frame(self.plan, Kind.BULLETIN, message, round_number)

    def listen(self, frame: Frame, shape: DataShape) -> Heard:
        return read_data(frame, shape, self.reference[list(shape.stage.users)], self._stretch)

    def relay(self, header: Header, heard: Heard, mcs: Mcs) -> tuple[Header, Complex]:
        """The downlink frame for an uplink one. A decoding relay sends it at `mcs`."""
        burst, stage = heard.shape.burst, heard.shape.stage
        pilots = LATER_BEAM_PILOTS if stage.index == self._last_stage else FIRST_BEAM_PILOTS
        self._last_stage = stage.index
        shape = DataShape(self.plan, Kind.DOWNLINK, burst.at(mcs), pilots)
        header = shape.header((header.round, header.sequence))
        data = self.base.relay(burst, heard.grid, mcs, heard.drift)
        return header, downlink_frame(shape, header, data, self.base.beams(stage), heard.drift)
