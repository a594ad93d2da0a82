"""The control messages that every relaying scheme shares: their bytes and their sizes."""

from collections.abc import Callable

from baseband.frames.control import ControlShape
from baseband.frames.header import Kind
from baseband.plan.plan import Plan
from baseband.relays.registry import relay_of
from phy.arrays import Complex
from phy.numerology import SUBCARRIERS
from phy.receiver.channel_estimation import LINK_BYTES, unpack_channel


def control_symbols(plan: Plan, kind: Kind) -> int:
    """The length of a control frame. A grant's is that of the planned round."""
    relay, feedback = relay_of(plan), plan.network.antennas * LINK_BYTES
    sizes: dict[Kind, Callable[[], int]] = {
        Kind.BEACON: lambda: 0,
        Kind.CSI_FEEDBACK: lambda: feedback,
        Kind.CSI_BROADCAST: lambda: feedback * relay.csi_users,
        Kind.GRANT: lambda: len(relay.planned().pack()),
        Kind.STATUS: lambda: len(pack_status(True, bytes(relay.status_bytes()))),
    }
    return ControlShape(plan, kind, sizes[kind]()).symbols


def pack_status(has_csi: bool, nack: bytes) -> bytes:
    """A status report. `nack` says what the user lacks, in the relay's own terms."""
    return bytes([has_csi]) + nack


def unpack_status(message: bytes) -> tuple[bool, bytes]:
    return bool(message[0]), message[1:]


def unpack_csi(message: bytes, users: int) -> Complex:
    """The uplink channel in a CSI broadcast. Returns (subcarriers, antennas, users)."""
    return unpack_channel(message).reshape(SUBCARRIERS, -1, users)
