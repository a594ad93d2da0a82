"""The bytes of the control messages that every kind of relay shares."""

from phy.arrays import Complex
from phy.numerology import SUBCARRIERS
from phy.receiver.channel_estimation import unpack_channel


def pack_status(has_csi: bool, lacking: bytes) -> bytes:
    """`lacking` is in the relay's own terms."""
    return bytes([has_csi]) + lacking


def unpack_status(message: bytes) -> tuple[bool, bytes]:
    return bool(message[0]), message[1:]


def unpack_csi(message: bytes, users: int) -> Complex:
    """The uplink channel that the relay steers by. Returns (subcarriers, antennas, users)."""
    return unpack_channel(message).reshape(SUBCARRIERS, -1, users)
