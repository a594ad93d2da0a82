"""A physical layer that knows nothing of caches or files: codes, QAM, OFDM, fading and MIMO.

Names load on first use, so that the command line starts without Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from phy.channel.settings import Fading
    from phy.coding.conv import ConvCode
    from phy.coding.ldpc import LdpcCode
    from phy.errors import CmirError
    from phy.link import awgn, draw_response, ofdm_demodulate, ofdm_modulate
    from phy.mcs import Mcs
    from phy.mimo.beamforming import zero_forcer
    from phy.modem import Modem
    from phy.qam import demodulate, modulate

__all__ = [
    "CmirError",
    "ConvCode",
    "Fading",
    "LdpcCode",
    "Mcs",
    "Modem",
    "awgn",
    "demodulate",
    "draw_response",
    "modulate",
    "ofdm_demodulate",
    "ofdm_modulate",
    "zero_forcer",
]

_HOMES = {
    "CmirError": "errors",
    "ConvCode": "coding.conv",
    "Fading": "channel.settings",
    "LdpcCode": "coding.ldpc",
    "Mcs": "mcs",
    "Modem": "modem",
    "awgn": "link",
    "demodulate": "qam",
    "draw_response": "link",
    "modulate": "qam",
    "ofdm_demodulate": "link",
    "ofdm_modulate": "link",
    "zero_forcer": "mimo.beamforming",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"phy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
