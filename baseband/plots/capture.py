"""The picture of a capture: its spectrum above its spectrogram."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baseband.plots.figures import save_figure
from waveforms.capture import Capture
from waveforms.dsp.measure import BINS, Measurement

_RANGE_DB = 100
_MAX_LEGEND = 8


def plot_capture(
    capture: Capture, result: Measurement, marks: Mapping[str, Sequence[int]], path: Path
) -> None:
    """Draw and save it. `marks` gives the first sample of each frame, by the name of its kind."""
    rate = capture.sample_rate_hz
    width, frequency_label = _frequency_axis(rate)
    tick, time_label = (1e3 / rate, "Time (ms)") if rate else (1, "Sample")
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    above, below = figure.subplots(2, height_ratios=(2, 3))
    figure.suptitle(ascii(capture.name)[1:-1][-90:], parse_math=False)

    draw_spectrum(above, result, rate)
    above.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    levels = 10 * np.log10(np.maximum(result.spectrogram.T, _floor(result)))
    end = len(result.spectrogram) * result.column_samples * tick
    image = below.imshow(
        levels,
        origin="lower",
        aspect="auto",
        extent=(0, end, -width / 2, width / 2),
        vmin=max(np.quantile(levels, 0.05), levels.max() - 70),
    )
    figure.colorbar(image, cax=below.inset_axes((1.02, 0, 0.025, 1)), label="Power in a bin (dBFS)")
    for index, (kind, starts) in enumerate(marks.items()):
        heights = np.full(len(starts), (0.47 - 0.035 * index) * width)
        style = {"color": f"C{(3 + 3 * index) % 10}", "mec": "white", "mew": 0.5, "clip_on": False}
        below.plot(np.array(starts) * tick, heights, "v", label=f"{kind} frame", **style)
    if marks:
        below.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=len(marks), frameon=False)
    below.set(xlabel=time_label, ylabel=frequency_label, xlim=(0, capture.length * tick))

    save_figure(figure, path, dpi=120)


def draw_spectrum(axes: Axes, result: Measurement, rate_hz: float | None) -> None:
    """Draw each antenna's power spectrum over the occupied band."""
    width, frequency_label = _frequency_axis(rate_hz)
    frequencies, floor = (np.arange(BINS) / BINS - 0.5) * width, _floor(result)
    for antenna, spectrum in enumerate(result.spectra):
        label = f"antenna {antenna}" if antenna < _MAX_LEGEND else None
        axes.plot(frequencies, 10 * np.log10(np.maximum(spectrum, floor)), lw=1, label=label)
    if result.band:
        low, high = (edge * width for edge in result.band)
        axes.axvspan(low, high, color="0.92", zorder=0, label="occupied band")
    axes.set(xlabel=frequency_label, ylabel="Power in a bin (dBFS)", xlim=(-width / 2, width / 2))
    axes.grid(alpha=0.4)


def _frequency_axis(rate_hz: float | None) -> tuple[float, str]:
    return (rate_hz / 1e6, "Offset (MHz)") if rate_hz else (1, "Cycles a sample")


def _floor(result: Measurement) -> float:
    return float(result.spectra.max() or 1.0) * 10 ** (-_RANGE_DB / 10)
