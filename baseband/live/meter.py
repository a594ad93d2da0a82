"""A radio's receive level in dBFS, and whether its converter clips."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from phy.arrays import Complex

_WINDOW_S = 0.25
_HOLD_S = 5.0
"""How long clipping stays on show. It outlasts the longest pause between two polls."""
_RAIL, _CLIPPED_SHARE = 0.99, 1e-3
_ECHO = 1024
"""Samples after its own burst in which a node may still hear it, through the radio's pipeline."""


class LevelMeter:
    """Measures what a node receives while it is not transmitting itself.

    A complex tone that just reaches full scale reads 0 dBFS.

    Args:
        sample_rate_hz: Of the samples that it is given.
        show: Called with the meter after each quarter of a second that it has measured.

    Attributes:
        level_dbfs: The mean power of the strongest antenna. None before the first reading.
        clipping: Whether more than one sample in a thousand has lately reached full scale.
    """

    def __init__(
        self, sample_rate_hz: float = 1.0, show: Callable[["LevelMeter"], None] | None = None
    ) -> None:
        self.level_dbfs: float | None = None
        self.clipping = False
        self._rate_hz, self._show = sample_rate_hz, show
        self._own: deque[range] = deque()
        self._energy, self._count, self._clipped, self._clipped_at = np.zeros(1), 0, 0, -math.inf

    def __str__(self) -> str:
        if self.level_dbfs is None:
            return ""
        return f"{self.level_dbfs:.0f} dBFS" + ", clipping" * self.clipping

    def blank(self, start: int, count: int) -> None:
        """Leave out the time of one of the node's own bursts, which leaks into its receiver."""
        self._own.append(range(start, start + count + _ECHO))

    def feed(self, start: int, samples: Complex) -> None:
        """Measure the next samples, (antennas, count), the first of which has the time `start`."""
        at, end = start, start + samples.shape[1]
        while self._own and self._own[0].start < end:
            self._add(samples[:, at - start : max(self._own[0].start, at) - start])
            at = max(at, self._own[0].stop)
            if at > end:
                break
            self._own.popleft()
        self._add(samples[:, at - start :])
        if self._count >= _WINDOW_S * self._rate_hz:
            self._read(end)

    def _add(self, samples: Complex) -> None:
        if not samples.size:
            return
        parts = samples.view(np.float32)
        self._energy = self._energy + [row @ row for row in parts]
        self._count += samples.shape[1]
        if max(parts.max(), -parts.min()) >= _RAIL:
            self._clipped += int((np.abs(parts) >= _RAIL).sum(axis=1).max())

    def _read(self, now: int) -> None:
        power = self._energy.max() / self._count
        self.level_dbfs = 10 * math.log10(power) if power > 0 else -math.inf
        if self._clipped > _CLIPPED_SHARE * self._count:
            self._clipped_at = now
        self.clipping = now - self._clipped_at < _HOLD_S * self._rate_hz
        self._energy, self._count, self._clipped = np.zeros(1), 0, 0
        if self._show:
            self._show(self)
