"""The system: the caching scheme, its nodes, the exchange and its measurement.

Names load on first use, so that the command line starts without Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baseband.exchange import run_exchange
    from baseband.measure.api import ber_exchange, ber_link, compare, plot_results
    from baseband.measure.capture import ber_capture
    from baseband.measure.sweep import Sweep
    from baseband.scheme.network import Network
    from baseband.settings import Settings
    from baseband.sim.report.result import ExchangeResult
    from baseband.store.delivery import Delivery
    from phy.channel.settings import Fading, Impairments
    from phy.errors import CmirError

__all__ = [
    "CmirError",
    "Delivery",
    "ExchangeResult",
    "Fading",
    "Impairments",
    "Network",
    "Settings",
    "Sweep",
    "ber_capture",
    "ber_exchange",
    "ber_link",
    "compare",
    "plot_results",
    "run_exchange",
]

_HOMES = {
    "CmirError": "phy.errors",
    "Delivery": "baseband.store.delivery",
    "ExchangeResult": "baseband.sim.report.result",
    "Fading": "phy.channel.settings",
    "Impairments": "phy.channel.settings",
    "Network": "baseband.scheme.network",
    "Settings": "baseband.settings",
    "Sweep": "baseband.measure.sweep",
    "ber_capture": "baseband.measure.capture",
    "ber_exchange": "baseband.measure.api",
    "ber_link": "baseband.measure.api",
    "compare": "baseband.measure.api",
    "plot_results": "baseband.measure.api",
    "run_exchange": "baseband.exchange",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
