"""The base station's radio: both channels from one report frame, and data frames read with them."""

from collections.abc import Sequence

import numpy as np

from baseband.frames.control import Section, control_frame
from baseband.frames.data import DataShape
from baseband.frames.demodulation import Demodulated, read_data
from baseband.frames.header import Kind
from baseband.frames.messages import unpack_csi
from baseband.frames.per_frame import read_per_frame
from baseband.frames.scan import Frame
from baseband.plan.plan import Plan
from baseband.radio.allocation import Built
from baseband.radio.csi_ageing import Staleness
from baseband.relays.csi import Channels
from baseband.relays.registry import relay_of
from phy.receiver.channel_estimation import DISTORTION, pack_channel, unpack_channel

MARGIN_DB = 1.0
"""What estimation and tracking cost beyond the base station's forecast."""
MOVING_DB = 0.5
"""More, where a grant outlasts the channel that it was made for."""
PER_FRAME_DB = 3.0
"""More, where receivers also have only a frame's own pilots to go by."""
CEILING_DB = 34.0
"""The SINR that drift, clock slip and paths past the prefix leave a stream at any SNR."""


class BaseRadio:
    """`sections` has each user's part of one report frame, or None where it was not heard.

    The error that the channels will have when `stale` is counted as noise.
    """

    def __init__(
        self, plan: Plan, sections: Sequence[Section | None], stale: Staleness | None = None
    ) -> None:
        stale = stale or Staleness()
        self.plan = plan
        reports = [section for section in sections if section]
        received = np.array([section is not None for section in sections])
        sounded = np.dstack([r.sounding.channel * np.sqrt(r.sounding.noise) for r in reports])
        # The sections share one noise level, but data comes from a stage's users at once.
        others = max(p.network.parts[0].stage_size for p in (plan, *plan.choices.values())) - 1
        noise = np.median([report.sounding.noise for report in reports])
        noise += (DISTORTION * others + stale.uplink * (others + 1)) * np.mean(np.abs(sounded) ** 2)
        self._csi_broadcast = pack_channel(sounded / np.sqrt(noise))
        uplink, downlink = np.zeros((2, *sounded.shape[:2], len(sections)), complex)
        residual_cfos = np.zeros(len(sections))
        # Users repeat the receive beams from the CSI broadcast, so steer by exactly what it says.
        uplink[..., received] = unpack_csi(self._csi_broadcast, len(reports))
        downlink[..., received] = np.dstack([unpack_channel(report.message) for report in reports])
        residual_cfos[received] = [report.sounding.residual_cfo for report in reports]
        downlink /= np.sqrt(1 + stale.downlink * np.mean(np.abs(downlink) ** 2, axis=(0, 1)))
        margin_db = MARGIN_DB + PER_FRAME_DB * stale.per_frame + MOVING_DB * bool(stale.uplink)
        self.channels = Channels(
            uplink, downlink, residual_cfos, margin_db, CEILING_DB, True, stale.per_frame
        )
        self.reference = uplink.transpose(2, 1, 0)
        """The uplink as sounded: (users, antennas, subcarriers)."""
        self.excess = np.mean([report.sounding.excess for report in reports], axis=0)
        """Each subcarrier's noise power in the reference's units: (antennas, subcarriers)."""
        self.delays = [section.sounding.delay if section else np.nan for section in sections]
        """When each user's strongest path came, in samples after the start of the prefix."""
        self._reports = [report.message for report in reports]
        self._sfo_ratio = float(np.median([report.clock.sfo_ratio for report in reports]))

    def same_channel(self, other: "BaseRadio") -> bool:
        """Whether both come from one run. Phases and gains drift, so only shapes are compared."""
        ours, theirs = (
            (levels / (np.linalg.norm(levels, axis=(0, 2), keepdims=True) + 1e-3 * levels.max()))
            for levels in (np.abs(self.reference), np.abs(other.reference))
        )
        alike = np.vdot(ours, theirs) > 0.97 * np.linalg.norm(ours) * np.linalg.norm(theirs)
        return bool(alike) and self._reports == other._reports

    def csi_broadcast(self, round_number: int = 1) -> Built:
        """Sounding, and the uplink channel where the users need it."""
        message = self._csi_broadcast if relay_of(self.plan).csi_users else b""
        return control_frame(self.plan, Kind.CSI_BROADCAST, message, round_number)

    def listen(self, frame: Frame, shape: DataShape) -> Demodulated:
        if self.channels.per_frame:
            return read_per_frame(frame, shape, self._sfo_ratio)
        reference = self.reference[list(shape.stage.users)]
        return read_data(frame, shape, reference, self._sfo_ratio, self.excess)
