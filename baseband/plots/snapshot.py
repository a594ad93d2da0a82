"""The picture of an exchange: each user's constellation above the SINR of each stream."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from baseband.plan.bursts import Burst
from baseband.plots.figures import save_figure
from baseband.relays.coder import Decoded
from baseband.relays.registry import relay_of
from baseband.relays.scheduler import mean_db
from baseband.scheme.schedule import Stage
from baseband.scheme.tables import Notation
from baseband.settings import Settings
from baseband.sim.result import ExchangeResult
from baseband.sim.truth import sent_to
from baseband.store.cache import Cache
from phy.arrays import Complex, Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 6000
_COLUMNS = 6
_LABELLED_STREAMS = 48


class Snapshot:
    """Listens to the first burst of each stage."""

    def __init__(self, caches: Sequence[Cache], settings: Settings) -> None:
        self._caches, self._settings, self._plan = caches, settings, caches[0].plan
        self._points: dict[int, tuple[Burst, Complex, Real]] = {}
        self._sinr_db: dict[tuple[int, int], tuple[Stage, Real, Real]] = {}

    def __call__(self, user: int, burst: Burst, decoded: Decoded, sinr: Real) -> None:
        if (user, burst.stage) in self._sinr_db:
            return
        error = decoded.symbols - sent_to(user, burst, self._caches).symbols.reshape(
            decoded.symbols.shape
        )
        excess = (np.abs(error) ** 2 / decoded.variance).mean(axis=(1, 2)) + 1e-12
        predicted = mean_db(sinr.T)
        stage = relay_of(self._plan).stage(burst)
        self._sinr_db[user, burst.stage] = (stage, predicted, predicted - 10 * np.log10(excess))
        step = decoded.symbols.size // _POINTS | 1
        points = (decoded.symbols.ravel()[::step], decoded.variance.ravel()[::step])
        self._points.setdefault(user, (burst, *points))

    def save(self, result: ExchangeResult, path: Path) -> None:
        from matplotlib.colors import to_rgb
        from matplotlib.figure import Figure

        users = self._plan.network.users
        rows = -(-users // _COLUMNS)
        columns = -(-users // rows)
        figure = Figure(figsize=(max(8, 2.2 * columns), 2.3 * rows + 3.3), layout="constrained")
        grid = figure.add_gridspec(rows + 1, columns, height_ratios=[*[2.3] * rows, 2.6])
        up, down = self._settings.snrs_db
        snr = f"{up:g} dB" if up == down else f"{up:g} dB up and {down:g} dB down"
        figure.suptitle(
            f"{self._plan.network}, {self._settings.strategy}, {self._settings.model} link, {snr}"
        )
        for user, file in enumerate(result.files):
            axes = figure.add_subplot(grid[divmod(user, columns)])
            axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal", xticks=[], yticks=[])
            axes.set_title(f"User {user + 1}: {'delivered' if file.ok else 'lost'}", fontsize=10)
            if user in self._points:
                burst, symbols, variance = self._points[user]
                weight = np.clip(np.quantile(variance, 0.2) / variance, 0.1, 1) ** 2 * 0.6
                colours = np.column_stack([np.tile(to_rgb(f"C{user}"), (len(weight), 1)), weight])
                axes.scatter(symbols.real, symbols.imag, 2, colours, linewidths=0)
                axes.set_xlabel(str(burst.mcs), fontsize=8)
            else:
                axes.text(0, 0, "no data heard", ha="center", va="center", color="0.4")
        self._draw_sinr(figure.add_subplot(grid[rows, :]))
        save_figure(figure, path)

    def _draw_sinr(self, axes: "Axes") -> None:
        labels: list[str] = []
        for (user, _), (stage, predicted, measured) in sorted(self._sinr_db.items()):
            places = len(labels) + np.arange(len(predicted))
            axes.bar(places, predicted, color=f"C{user}", alpha=0.7)
            axes.plot(places, measured, "k.", markersize=4)
            wanted = stage.layout.wanted_by(stage.users.index(user))
            labels += map(Notation(stage, self._plan.wants).stream, wanted)
        if len(labels) <= _LABELLED_STREAMS:
            axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=8)
        axes.set(xlabel="Stream (bars: predicted; dots: measured)", ylabel="Mean SINR (dB)")
        axes.set_title("Above, a symbol is drawn fainter the lower its SINR.", fontsize=8)
        axes.margins(x=0.01)
        axes.grid(axis="y", alpha=0.3)
