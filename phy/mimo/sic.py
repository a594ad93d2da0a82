"""The steps of MMSE successive interference cancellation (SIC), on grids with unit noise.

On each subcarrier the antennas receive y = sum over senders k of h_k x_k + n. A sender is
estimated by its MMSE filter and decoded, and h_k x_k is then subtracted from y.
"""

import numpy as np

from phy.arrays import Complex, Real, checked
from phy.errors import CmirError
from phy.kernels import complexes as cx
from phy.kernels.jit import kernel
from phy.mimo.equaliser import MAX_SINR
from phy.numerology import SUBCARRIERS
from phy.receiver.channel_estimation import COEFFICIENTS, smooth


def mmse_filter(channel: Complex, sender: int, power: Real) -> tuple[Complex, Real]:
    """The unbiased MMSE estimate w @ y of one sender, with the others counted as noise.

    With R = I + sum_k power_k h_k h_k^H, the SINR is h^H R^-1 h and w = h^H R^-1 / SINR.

    channel: (subcarriers, antennas, senders). power: (senders,); the sender's own is ignored.
    Returns w, (subcarriers, antennas), and the SINR, (subcarriers,).

    >>> mmse_filter(np.array([[[3.0, 2.0]]]), 0, np.array([1.0, 1.0]))[1]
    array([1.8])
    """
    channel = checked(channel, np.complex128, "channel", ("subcarriers", "antennas", len(power)))
    (subcarriers, antennas, _), others = channel.shape, np.array(power, float)
    others[sender] = 0
    weights, sinr = np.empty((subcarriers, antennas), complex), np.empty(subcarriers)
    _mmse(channel, int(sender), others, np.empty((antennas, antennas), complex), weights, sinr)
    return weights, sinr


def apply_filter(weights: Complex, grid: Complex, rows: range, symbols: Complex) -> None:
    """Set those `rows` of `symbols`, (subcarriers, rows), to w @ y.

    weights: (subcarriers or 1, antennas). grid: (subcarriers, antennas, rows).
    """
    _filter(_per_antenna(weights, grid, rows, symbols), grid, rows.start, rows.stop, symbols)


def subtract(residual: Complex, rows: range, channel: Complex, sent: Complex) -> None:
    """Take a sender out of those `rows` of `residual`, (subcarriers, antennas, rows), in place.

    channel: (subcarriers or 1, antennas). sent: (subcarriers, rows).
    """
    _subtract(_per_antenna(channel, residual, rows, sent), residual, rows.start, rows.stop, sent)


def channel_error(residual: Complex, rows: range, sent: Complex) -> Complex:
    """What a sender's channel estimate lacks, judged by what is left once it is subtracted.

    A decoded block is a long pilot. The least-squares fit to it is smoothed over the band, and
    shrunk by as much as the noise and the other senders could explain.

    The arguments are those of `subtract`. Returns (subcarriers, antennas).
    """
    fit = _per_antenna(np.empty(residual.shape[:2], np.complex64), residual, rows, sent)
    energy, left = _correlate(fit, residual, rows.start, rows.stop, sent)
    energy = energy / SUBCARRIERS + 1e-30
    error = smooth(fit.T / energy).T
    by_chance = left / max(len(rows), 1) / energy * COEFFICIENTS / SUBCARRIERS
    return error * max(0.0, 1 - by_chance / (float(np.vdot(error, error).real) + 1e-30))


def _per_antenna(gains: Complex, grid: Complex, rows: range, symbols: Complex) -> Complex:
    """`gains` as the kernels take them, once it is sure that all their arguments fit."""
    if symbols.shape != grid.shape[::2] or not 0 <= rows.start <= rows.stop <= grid.shape[2]:
        raise CmirError(f"Symbols {symbols.shape} and {rows} do not fit a grid {grid.shape}.")
    return checked(gains, np.complex64, "gains", ("subcarriers", grid.shape[1]))


@kernel
def _mmse(
    channel: Complex, sender: int, power: Real, matrix: Complex, weights: Complex, sinr: Real
) -> None:
    """Solves R x = h by R = L D L^H. No entry of D is under 1, whatever rounding says."""
    subcarriers, antennas, senders = channel.shape
    for f in range(subcarriers):
        gain = 0.0
        for row in range(antennas):
            x = channel[f, row, sender]
            for column in range(row + 1):
                entry = 1 + 0j if row == column else 0j
                for k in range(senders):
                    entry += power[k] * channel[f, row, k] * channel[f, column, k].conjugate()
                for k in range(column):
                    entry -= matrix[row, k] * matrix[column, k].conjugate() * matrix[k, k].real
                if column < row:
                    matrix[row, column] = entry * (1 / matrix[column, column].real)
                    x -= matrix[row, column] * weights[f, column]
                else:
                    matrix[row, row] = max(entry.real, 1.0)
            weights[f, row] = x
            gain += (x.real * x.real + x.imag * x.imag) / matrix[row, row].real
        gain = max(gain, 1 / MAX_SINR)
        sinr[f] = min(gain, MAX_SINR)
        for row in range(antennas - 1, -1, -1):
            w = weights[f, row].conjugate() * (1 / (matrix[row, row].real * gain))
            for k in range(row + 1, antennas):
                w -= matrix[k, row] * weights[f, k]
            weights[f, row] = w


@kernel
def _filter(weights: Complex, grid: Complex, start: int, stop: int, symbols: Complex) -> None:
    subcarriers, antennas, rows = grid.shape
    for f in range(subcarriers):
        own = np.uint64(f % len(weights))
        for row in range(start, stop, cx.LANES):
            total = cx.full(0)
            for antenna in range(antennas):
                received = cx.load_first(grid, (f * antennas + antenna) * rows + row, stop - row)
                total += received * weights[own, antenna]
            cx.store_first(symbols, f * rows + row, stop - row, total)


@kernel
def _subtract(channel: Complex, grid: Complex, start: int, stop: int, sent: Complex) -> None:
    subcarriers, antennas, rows = grid.shape
    for f in range(subcarriers):
        for antenna in range(antennas):
            line, gain = (f * antennas + antenna) * rows, channel[f % len(channel), antenna]
            for row in range(start, stop, cx.LANES):
                own = cx.load_first(sent, f * rows + row, stop - row) * gain
                rest = cx.load_first(grid, line + row, stop - row) - own
                cx.store_first(grid, line + row, stop - row, rest)


@kernel
def _correlate(
    sums: Complex, grid: Complex, start: int, stop: int, sent: Complex
) -> tuple[float, float]:
    """sums = grid @ conj(sent). Returns the energies of `sent` and of `grid`."""
    subcarriers, antennas, rows = grid.shape
    energy = left = 0.0
    for f in range(subcarriers):
        for antenna in range(antennas):
            total = squares = rests = cx.full(0)
            for row in range(start, stop, cx.LANES):
                own = cx.load_first(sent, f * rows + row, stop - row)
                rest = cx.load_first(grid, (f * antennas + antenna) * rows + row, stop - row)
                total += rest * cx.conj(own)
                squares, rests = squares + cx.squares(own), rests + cx.squares(rest)
            sums[f, antenna] = cx.total(total)
            energy, left = energy + cx.energy(squares), left + cx.energy(rests)
    return energy / antennas, left
