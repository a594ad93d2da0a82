"""Sionna's channels as it gives them: paths `(a, tau)`, and OFDM responses.

Both are (batch, rx, rx antennas, tx, tx antennas, ...), and its ray tracer leaves out the batch.
Paths end in (paths, time steps), and responses in (OFDM symbols, FFT bins). The response
at frequency f is H(f) = sum over paths p of a[p] exp(-2j pi f tau[p]). By default the ray tracer
gives each complex array as a pair (real, imaginary).
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from phy.arrays import Complex
from phy.numerology import BINS

_PREDICTOR = 16


def hops(shape: tuple[int, ...], antennas: int, users: int) -> list[str]:
    """Which of "up" and "down" seven axes could be, by its receivers and transmitters."""
    _, receivers, rx_antennas, transmitters, tx_antennas = shape[:5]
    sides = (receivers * rx_antennas, transmitters * tx_antennas)
    fits = [hop for hop, way in (("up", 1), ("down", -1)) if sides[::way] == (antennas, users)]
    if len(fits) == 2 and (receivers == 1) != (transmitters == 1):
        # The base station is one node, and the users are several.
        return ["up" if receivers == 1 else "down"]
    return fits[:1] if antennas == users == 1 else fits


def links(values: NDArray[Any], hop: str) -> NDArray[Any]:
    """(batch, rx, rx antennas, tx, tx antennas, n) to (batch, n, antennas, users)."""
    batch, receivers, rx_antennas, _, _, count = values.shape
    matrices = values.reshape(batch, receivers * rx_antennas, -1, count)
    return matrices.transpose((0, 3, 1, 2) if hop == "up" else (0, 3, 2, 1))


def delays_like(tau: NDArray[Any], shape: tuple[int, ...], batched: bool) -> NDArray[Any] | None:
    """A delay for each entry of one time step of `a`, whose shape that is. None if they differ."""
    tau = tau if batched else tau[None]
    if tau.ndim in (2, 3):  # MATLAB drops the last axes where they have length 1.
        tau = tau.reshape(tau.shape + (1,) * (4 - tau.ndim))
    if tau.ndim == 4:
        tau = tau[:, :, None, :, None]
    if tau.ndim != 6 or any(n not in (1, m) for n, m in zip(tau.shape, shape, strict=True)):
        return None
    return np.broadcast_to(tau, shape) if tau.shape[-1] == shape[-1] else None


def used_subcarriers(bins: Complex) -> Complex:
    """The N bins from -N // 2 on, DC among them, to cmir's: (N, ...) to (SUBCARRIERS, ...).

    128 bins end one short of cmir's last subcarrier, which is then predicted.
    """
    wanted = len(bins) // 2 + BINS
    if wanted[-1] == len(bins):
        bins = np.concatenate([bins, _next_bin(bins)[None]])
    return np.asarray(bins[wanted])


def _next_bin(bins: Complex) -> Complex:
    """By linear prediction, as a sum of paths allows. Failing that, the last bin again."""
    columns = bins.reshape(len(bins), -1)
    norms = np.linalg.norm(columns, axis=0)
    # A few links are enough to learn the paths' delays.
    some = (columns / np.where(norms > 0, norms, 1))[:, :: 1 + columns.shape[1] // 64]
    runs = sliding_window_view(some, _PREDICTOR + 1, axis=0).reshape(-1, _PREDICTOR + 1)
    weights = np.linalg.lstsq(runs[:, :-1], runs[:, -1])[0]
    if np.linalg.norm(runs[:, :-1] @ weights - runs[:, -1]) > 0.5 * np.linalg.norm(runs[:, -1]):
        return np.asarray(bins[-1])
    return np.tensordot(weights, bins[-_PREDICTOR:], axes=1)
