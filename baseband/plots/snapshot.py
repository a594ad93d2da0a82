"""The picture of an exchange: each user's constellation above the SINR of each stream."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.plots.constellation import POINTS, draw_constellation, error_power
from baseband.plots.figures import save_figure
from baseband.plots.labels import mcs_label
from baseband.relays.coder import Decoded
from baseband.relays.csi import mean_db
from baseband.scheme.network import MAX_USERS
from baseband.scheme.tables import Notation
from baseband.settings import Settings
from baseband.sim.report.record import Listener
from baseband.sim.report.result import ExchangeResult
from baseband.sim.report.truth import sent_to
from baseband.store.cache import Cache
from phy.arrays import Complex, Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 6
_LABELLED_STREAMS = 48
_MOST_BARS = 2000
_NO_POINTS = ("", np.zeros(0, np.complex64), np.zeros(0, np.float32))


class Snapshot:
    """Listens to the first burst of each stage. Of many users, it draws twelve constellations."""

    def __init__(self, plan: Plan, settings: Settings) -> None:
        self._settings, self._plan, users = settings, plan, plan.network.users
        count = users if users <= MAX_USERS else 2 * _COLUMNS
        self._shown: list[int] = np.linspace(0, users - 1, count).round().astype(int).tolist()
        self._points: dict[int, tuple[str, Complex, Real]] = {}
        self._sinr_db: dict[tuple[int, int], tuple[Real, Real]] = {}
        self._labels: dict[tuple[int, int], list[str]] = {}

    def __call__(self, caches: Sequence[Cache]) -> Listener:
        return partial(self._listen, caches)

    def _listen(
        self, caches: Sequence[Cache], seat: int, burst: Burst, decoded: Decoded, sinr: Real
    ) -> None:
        cohort = caches[0].plan
        user = cohort.members[seat]
        if (user, burst.stage.index) in self._sinr_db:
            return
        sent = sent_to(seat, burst, caches).symbols.reshape(decoded.symbols.shape)
        excess = (np.abs(decoded.symbols - sent) ** 2 / decoded.variance).mean(axis=(1, 2)) + 1e-12
        predicted = mean_db(sinr.T)
        self._sinr_db[user, burst.stage.index] = (predicted, predicted - 10 * np.log10(excess))
        if len(self._labels) < _LABELLED_STREAMS:
            stage = burst.stage
            wanted = stage.layout.wanted_by(stage.users.index(seat))
            notation = Notation(stage, cohort.wants, cohort.members[0])
            self._labels[user, burst.stage.index] = list(map(notation.stream, wanted))
        if user in self._shown and user not in self._points:
            step = decoded.symbols.size // POINTS | 1
            points = (decoded.symbols.ravel()[::step], decoded.variance.ravel()[::step])
            evm = np.sqrt(error_power(decoded.symbols, decoded.variance, sent).mean())
            self._points[user] = (f"{mcs_label(burst.mcs)}\nEVM {evm:.1%}", *points)

    def save(self, result: ExchangeResult, path: Path) -> None:
        from matplotlib.figure import Figure

        users = len(self._shown)
        rows = -(-users // _COLUMNS)
        columns = -(-users // rows)
        figure = Figure(figsize=(max(8, 2.2 * columns), 2.7 * rows + 3.3), layout="constrained")
        grid = figure.add_gridspec(rows + 1, columns, height_ratios=[*[2.3] * rows, 2.6])
        up, down = self._settings.snrs_db
        snr = f"{up:g} dB" if up == down else f"{up:g} dB up and {down:g} dB down"
        figure.suptitle(
            f"{self._plan.network}, {self._settings.strategy}, {self._settings.model} link, {snr}"
        )
        for place, user in enumerate(self._shown):
            axes, file = figure.add_subplot(grid[divmod(place, columns)]), result.files[user]
            caption, symbols, variance = self._points.get(user, _NO_POINTS)
            draw_constellation(axes, symbols, variance, f"C{user}")
            fate = "delivered" if file.ok else "lost"
            axes.set_title(f"User {user + 1}: {fate}\n{caption}".strip(), fontsize=9)
        axes = figure.add_subplot(grid[rows, :])
        streams = sum(len(predicted) for predicted, _ in self._sinr_db.values())
        if streams > _MOST_BARS or len(result.files) > MAX_USERS:
            self._draw_users(axes, result)
        else:
            self._draw_streams(axes, streams <= _LABELLED_STREAMS)
        axes.set_title("Above, a symbol is drawn fainter the lower its SINR.", fontsize=8)
        axes.set_ylabel("Mean SINR (dB)")
        axes.margins(x=0.01)
        axes.grid(axis="y", alpha=0.3)
        save_figure(figure, path)

    def _draw_streams(self, axes: "Axes", labelled: bool) -> None:
        drawn = 0
        for (user, _), (predicted, measured) in sorted(self._sinr_db.items()):
            places, drawn = drawn + np.arange(len(predicted)), drawn + len(predicted)
            axes.bar(places, predicted, color=f"C{user}", alpha=0.7)
            axes.plot(places, measured, "k.", markersize=4)
        if labelled:
            labels = [label for _, own in sorted(self._labels.items()) for label in own]
            axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=8)
        axes.set_xlabel("Stream (bars: predicted; dots: measured)")

    def _draw_users(self, axes: "Axes", result: ExchangeResult) -> None:
        """Where streams are too many to tell apart."""
        for user, items in groupby(sorted(self._sinr_db.items()), lambda item: item[0][0]):
            predicted, measured = np.hstack([pair for _, pair in items])
            colour = f"C{self._plan.seat(user)[0].place}"
            axes.plot([user + 1] * 2, [predicted.min(), predicted.max()], color=colour, alpha=0.7)
            axes.plot(user + 1, measured.mean(), "k.", markersize=3)
        if lost := [file.user for file in result.files if not file.ok]:
            floor = axes.get_xaxis_transform()
            axes.plot(lost, [0.03] * len(lost), "rx", transform=floor, label="not delivered")
            axes.legend(fontsize=8)
        axes.locator_params(axis="x", integer=True)
        axes.set_xlabel("User (lines: its streams' range, as predicted; dots: their measured mean)")
