"""The colours, markers and lines of curves. A strategy has the same ones in every figure."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

from baseband.plots.chart import Curve

Style = dict[str, Any]

# Okabe and Ito's colours, which readers with any kind of colour vision can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^PX*<>"
_STRATEGIES = {
    "a": ("#0072B2", "s"),
    "tuned": ("#D55E00", "o"),
    "xor": ("#009E73", "D"),
    "b": ("#CC79A7", "^"),
    "paper": ("#E69F00", "P"),
    "balanced": ("#56B4E9", "X"),
}
_LINES = ("-", ":", "-.", (0, (8, 1.5)), (0, (4, 1, 1, 1, 1, 1)))
"""Plain dashes are kept for theory."""
_FILLS = ("full", "none", "left", "right")


def strategy_style(name: str) -> Style:
    colour, marker = _STRATEGIES[name]
    return {"color": colour, "marker": marker, "ms": 4.5}


def first_factor_styles(curves: Sequence[Curve]) -> dict[str, Style]:
    """A colour and a marker for each value. Others avoid those of the strategies shown."""
    styles = {c.first: strategy_style(c.strategy) for c in curves if c.strategy in _STRATEGIES}
    taken = [value for style in styles.values() for value in style.values()]
    free = [colour for colour in _COLOURS if colour not in taken]
    colours = cycle(free[::-1] if styles else free)
    markers = cycle(marker for marker in _MARKERS if marker not in taken)
    return {
        value: styles.get(value) or {"color": next(colours), "marker": next(markers), "ms": 4.5}
        for value in dict.fromkeys(curve.first for curve in curves)
    }


def second_factor_styles(curves: Sequence[Curve]) -> dict[str, Style]:
    """A line and a marker's filling for each value, unless colour alone tells the curves apart."""
    step = len({curve.first for curve in curves}) < len(curves)
    return {
        value: {
            "ls": _LINES[step * index % len(_LINES)],
            "fillstyle": _FILLS[step * index % len(_FILLS)],
        }
        for index, value in enumerate(dict.fromkeys(curve.second for curve in curves))
    }
