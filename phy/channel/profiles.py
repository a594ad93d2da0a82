"""Power delay profiles: when each path arrives and how strong it is on average."""

from functools import cache

import numpy as np

from phy.arrays import Real

# 3GPP TR 38.901, Tables 7.7.2-1 and 7.7.2-3: (delay over the delay spread, power in dB).
# fmt: off
_TDL_A = (
    (0.0000, -13.4), (0.3819, 0.0), (0.4025, -2.2), (0.5868, -4.0), (0.4610, -6.0),
    (0.5375, -8.2), (0.6708, -9.9), (0.5750, -10.5), (0.7618, -7.5), (1.5375, -15.9),
    (1.8978, -6.6), (2.2242, -16.7), (2.1718, -12.4), (2.4942, -15.2), (2.5119, -10.8),
    (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2), (4.5695, -18.3), (4.7966, -18.9),
    (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
)
_TDL_C = (
    (0.0000, -4.4), (0.2099, -1.2), (0.2219, -3.5), (0.2329, -5.2), (0.2176, -2.5),
    (0.6366, 0.0), (0.6448, -2.2), (0.6560, -3.9), (0.6584, -7.4), (0.7935, -7.1),
    (0.8213, -10.7), (0.9336, -11.1), (1.2285, -5.1), (1.3083, -6.8), (2.1704, -8.7),
    (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9), (5.4902, -15.8), (5.6077, -17.1),
    (6.3065, -16.0), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
)
# fmt: on
_TABLES = {"tdl-a": _TDL_A, "tdl-c": _TDL_C}


def delay_profile(kind: str) -> tuple[Real, Real]:
    """Delays in units of the RMS delay spread, and powers that sum to 1. Both are (paths,)."""
    if kind in _TABLES:
        delays, powers_db = np.array(_TABLES[kind]).T
        powers = 10 ** (powers_db / 10)
        return delays, powers / powers.sum()
    if kind == "multipath":
        delays, powers = _exponential()
        return delays.copy(), powers.copy()
    return np.zeros(1), np.ones(1)


@cache
def _exponential() -> tuple[Real, Real]:
    """Four paths to each decay constant, down to -30 dB."""
    delays = np.arange(28) / 4
    powers = np.exp(-delays) / np.exp(-delays).sum()
    # Cutting the tail narrows the profile a little; stretch it back.
    spread = np.sqrt(powers @ delays**2 - (powers @ delays) ** 2)
    return delays / spread, powers
