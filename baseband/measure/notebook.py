"""A sweep's progress in a Jupyter notebook."""

import sys
from typing import Any

from baseband.measure.sweep import SweepStatus, Watcher


def notebook_progress() -> Watcher | None:
    """A bar that is redrawn in the running cell, or None outside a notebook."""
    ipython: Any = sys.modules.get("IPython")
    if not hasattr(ipython and ipython.get_ipython(), "kernel"):
        return None
    handle = ipython.display.DisplayHandle()
    shown = False

    def draw(status: SweepStatus) -> None:
        nonlocal shown
        share = sum(map(status.share, status.asked)) / len(status.asked)
        text = f"{len(status.finished)} of {len(status.asked)} points done"
        bar = f'<progress value="{share:.3f}"></progress> {text}'
        (handle.update if shown else handle.display)(
            {"text/html": bar, "text/plain": text}, raw=True
        )
        shown = True

    return draw
