"""The picture of `receive`: spectrum, constellation, and EVM by subcarrier and over time.

A user does not know what was sent, so the EVM is taken to the nearest point of the constellation.
That reads low once symbols cross to their neighbours, so the EVM that the pilots predict is drawn
beside it.
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baseband.plan.plan import Plan
from baseband.plots.capture import draw_spectrum
from baseband.plots.constellation import POINTS, draw_constellation, error_power
from baseband.plots.figures import save_figure
from baseband.plots.labels import mcs_label
from baseband.radio.user_radio import Reception
from baseband.relays.coder import Decoded
from phy import qam
from phy.arrays import Complex, Real
from phy.grid import to_subcarriers
from phy.numerology import BINS, SUBCARRIERS, SYMBOL
from waveforms.capture import Capture
from waveforms.dsp.measure import measure

_TIME_BINS = 600
_NEAREST = "to the nearest point"
_PREDICTED = "predicted by the pilots"


class ReceptionPlot:
    """Gathers what a user decodes from `capture`, in memory that its length does not set."""

    def __init__(self, plan: Plan, capture: Capture) -> None:
        self._plan, self._capture = plan, capture
        # Both sum the symbols, their error power, and the error power that is predicted.
        self._by_subcarrier = np.zeros((3, SUBCARRIERS))
        self._by_time = np.zeros((3, _TIME_BINS))
        self._failed = np.zeros(_TIME_BINS, bool)
        self._symbols: Complex = np.zeros(0, np.complex64)
        self._variance: Real = np.zeros(0, np.float32)
        self._seen, self._step = 0, 1

    def __call__(self, reception: Reception, decoded: Decoded) -> None:
        burst, streams = reception.received.shape.burst, len(decoded.symbols)
        symbols = decoded.symbols.reshape(streams, -1)
        variance = decoded.variance.reshape(streams, -1)
        bits = (qam.demodulate(symbols, 1.0, burst.mcs.qam, exact=False) < 0).view(np.uint8)
        errors = error_power(symbols, variance, qam.modulate(bits, burst.mcs.qam))
        values = np.array([np.ones_like(errors), errors, variance / (1 + variance)])
        sums = np.nan_to_num(values).sum(axis=1).astype(np.complex64)
        grid = to_subcarriers(sums, burst.rows).real
        self._by_subcarrier += grid.sum(axis=2).T

        def bins(count: int) -> list[int]:
            """Of `count` equal parts of the frame."""
            into = (np.arange(count) + 0.5) / count * reception.header.symbols * SYMBOL
            places = (reception.start + into) / self._capture.length * _TIME_BINS
            return [*places.clip(0, _TIME_BINS - 1).astype(int)]

        np.add.at(self._by_time.T, bins(burst.rows), grid.sum(axis=0).T)
        np.logical_or.at(self._failed, bins(len(burst.blocks)), ~decoded.good.all(axis=0))
        self._sample(symbols.ravel(), variance.ravel())

    def _sample(self, symbols: Complex, variance: Real) -> None:
        """Keep every `_step`-th symbol. The step is odd, so that it meets every subcarrier."""
        chosen = slice(-self._seen % self._step, None, self._step)
        self._symbols = np.r_[self._symbols, symbols[chosen]]
        self._variance = np.r_[self._variance, variance[chosen]]
        self._seen += len(symbols)
        while len(self._symbols) > 2 * POINTS:
            self._symbols, self._variance = self._symbols[::3], self._variance[::3]
            self._step *= 3

    def save(self, title: str, path: Path) -> None:
        """Draw all four panels. Without data frames, three of them say so."""
        figure = Figure(figsize=(10, 7), layout="constrained")
        figure.suptitle(title, parse_math=False)
        (spectrum, constellation), (by_subcarrier, by_time) = figure.subplots(2, 2)
        draw_spectrum(spectrum, measure(self._capture), self._plan.sample_rate_hz)
        spectrum.set_title("Spectrum")
        draw_constellation(constellation, self._symbols, self._variance, "C0")
        evm, _ = _evm_percent(self._by_subcarrier.sum(axis=1))
        error = f"\nEVM {evm:.1f}% to the nearest point" * bool(self._seen)
        constellation.set_title(mcs_label(self._plan.mcs) + error)

        self._draw_evm(by_subcarrier, BINS, self._by_subcarrier)
        by_subcarrier.set(title="EVM by subcarrier", xlabel="Subcarrier", xlim=BINS[[0, -1]])
        duration_ms = 1e3 * self._capture.length / self._plan.sample_rate_hz
        times_ms = (np.arange(_TIME_BINS) + 0.5) / _TIME_BINS * duration_ms
        self._draw_evm(by_time, times_ms, self._by_time)
        by_time.set(title="EVM over time", xlabel="Time (ms)", xlim=(0, duration_ms))
        if len(failed := times_ms[self._failed]):
            foot = by_time.get_xaxis_transform()
            by_time.plot(failed, 0 * failed + 0.03, "C3x", ms=4, transform=foot, label="failed CRC")
        if self._seen:
            entries = by_time.get_legend_handles_labels()
            figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False)
        save_figure(figure, path)

    def _draw_evm(self, axes: Axes, places: Real, sums: Real) -> None:
        nearest, predicted = _evm_percent(sums)
        axes.plot(places, nearest, "C0.", ms=3, label=_NEAREST, zorder=3)
        axes.plot(places, predicted, "C1.", ms=1.5, label=_PREDICTED)
        if not self._seen:
            axes.text(0.5, 0.5, "no data received", c="0.4", ha="center", transform=axes.transAxes)
        top = np.nanmax([*nearest, *predicted]) if self._seen else 90
        axes.set(ylabel="EVM (%)", ylim=(0, 1.1 * top))
        axes.grid(alpha=0.4)


def _evm_percent(sums: Real) -> Real:
    """Measured and predicted, with NaN where no symbol fell."""
    with np.errstate(invalid="ignore"):
        return np.asarray(100 * np.sqrt(sums[1:] / sums[0]))
