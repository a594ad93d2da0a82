"""The start of every frame: the preamble, then a checked header."""

import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from baseband.frames import coded
from baseband.plan.bursts import Burst
from baseband.relays.coder import mcs_fields, mcs_from
from baseband.relays.interface import StatedBurst
from phy.arrays import Complex
from phy.errors import CmirError
from phy.pilots import preamble
from phy.receiver.sync import PREAMBLE_SYMBOLS

FRAME_VERSION = 2
"""The newest. Each frame carries the oldest version that has its kind."""
_LAYOUT = struct.Struct(">BB4sIBIHIHBHHB")
HEADER_BYTES = _LAYOUT.size
HEADER_SYMBOLS = coded.coded_symbols(HEADER_BYTES)
HEAD_SYMBOLS = PREAMBLE_SYMBOLS + HEADER_SYMBOLS


class Kind(IntEnum):
    BEACON = 0
    CSI_FEEDBACK = 1
    UPLINK = 2
    CSI_BROADCAST = 3
    DOWNLINK = 4
    GRANT = 5
    STATUS = 6
    POLL = 16
    POLL_RESPONSE = 17

    @property
    def version(self) -> int:
        """Version 2 added the frames that only live nodes send."""
        return 1 if self < Kind.POLL else 2

    @property
    def label(self) -> str:
        """Its name in SigMF annotations and in JSON, which keep the released spellings."""
        return _RELEASED_LABELS.get(self, self.name.lower())

    @property
    def role(self) -> str:
        """The transmission that holds such frames."""
        if self in (Kind.CSI_FEEDBACK, Kind.UPLINK, Kind.STATUS, Kind.POLL_RESPONSE):
            return "uplink"
        return "beacon" if self is Kind.BEACON else "downlink"


_VERSIONS = {kind.value: kind.version for kind in Kind}
_RELEASED_LABELS = {
    Kind.CSI_FEEDBACK: "report",
    Kind.CSI_BROADCAST: "bulletin",
    Kind.POLL: "summons",
    Kind.POLL_RESPONSE: "presence",
}


@dataclass(frozen=True)
class Header:
    """`symbols` counts the whole frame. A data frame carries `blocks` from block `first` on.

    In a control frame `first` is the length of its message, or of each user's, in bytes.
    """

    kind: Kind
    plan: bytes
    symbols: int
    round: int = 1
    sequence: int = 0
    stage: int = 0
    first: int = 0
    blocks: int = 0
    bits_per_symbol: int = 0
    rate_numerator: int = 0
    rate_denominator: int = 0
    beam_pilots: int = 0

    @classmethod
    def for_data(
        cls, kind: Kind, plan: bytes, symbols: int, turn: tuple[int, int], burst: Burst, pilots: int
    ) -> "Header":
        """`turn` is the round and the sequence number."""
        blocks = (burst.stage.index, burst.blocks.start, len(burst.blocks))
        return cls(kind, plan, symbols, *turn, *blocks, *mcs_fields(burst.mcs), pilots)

    @classmethod
    def unpack(cls, packed: bytes) -> "Header":
        version, kind, *rest = _LAYOUT.unpack(packed)
        if _VERSIONS.get(kind) != version:
            raise CmirError(
                f"The capture holds a frame of format version {version}, and this cmir reads "
                f"up to version {FRAME_VERSION}. Upgrade cmir."
            )
        return cls(Kind(kind), *rest)

    @property
    def label(self) -> str:
        data = self.kind in (Kind.UPLINK, Kind.DOWNLINK)
        detail = f" frame {self.sequence + 1}, stage {self.stage + 1}" if data else ""
        return self.kind.label + detail + (f", round {self.round}" if self.round > 1 else "")

    def burst(self, code: str) -> StatedBurst:
        mcs = mcs_from(code, self.bits_per_symbol, self.rate_numerator, self.rate_denominator)
        blocks = range(self.first, self.first + self.blocks)
        return StatedBurst(self.kind is Kind.UPLINK, self.stage, blocks, mcs)

    def head(self) -> Complex:
        """The preamble and this header. Returns (HEAD_SYMBOLS, subcarriers)."""
        packed = _LAYOUT.pack(self.kind.version, *vars(self).values())
        return np.concatenate([preamble(), coded.encode(packed)])
