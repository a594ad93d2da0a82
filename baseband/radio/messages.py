"""The bytes of the control messages. Reports and bulletins are packed channels."""

import struct
from collections.abc import Iterable

import numpy as np

from baseband.plan.bursts import Grant
from baseband.radio.header import mcs_fields, mcs_from
from phy.arrays import Complex, Index
from phy.estimation import unpack_channel
from phy.numerology import SUBCARRIERS

_GRANT = struct.Struct(">HHHBHHBHH")


def pack_grants(grants: Iterable[Grant]) -> bytes:
    return b"".join(
        _GRANT.pack(
            g.stage, g.rows.start, g.rows.stop, *mcs_fields(g.uplink), *mcs_fields(g.downlink)
        )
        for g in grants
    )


def unpack_grants(message: bytes, code: str) -> list[Grant]:
    return [
        Grant(stage, range(start, stop), mcs_from(code, *mcs[:3]), mcs_from(code, *mcs[3:]))
        for stage, start, stop, *mcs in _GRANT.iter_unpack(message)
    ]


def pack_status(has_bulletin: bool, missing: Index) -> bytes:
    """missing: the rows that the user lacks, (stages,)."""
    return bytes([has_bulletin, *missing.tolist()])


def unpack_status(message: bytes) -> tuple[bool, Index]:
    return bool(message[0]), np.frombuffer(message[1:], np.uint8)


def bulletin_channel(message: bytes, users: int) -> Complex:
    """The uplink channel that the relay steers by. Returns (subcarriers, antennas, users)."""
    return unpack_channel(message).reshape(SUBCARRIERS, -1, users)
