"""Numba kernels, compiled once and cached on disk."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("cmir")

# Reordering lets sums vectorise. The flags that assume finite values stay off: captures hold NaNs.
# It still folds `isfinite` to True, so a kernel must test for them with a comparison.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}

# Kernels' results are arrays of about a megabyte that live for one batch. glibc hands such memory
# back to the system at once, and faulting it in again can cost more than the kernels. It keeps
# blocks up to the largest size that it has seen freed, so show it one. No page of it is touched.
np.empty(16 << 20, np.uint8)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL and divides as NumPy does."""
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        # Numba falls back from the package's folder to the user's cache folder by itself.
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Logs the first compilation of one of our kernels; a cache hit raises no event."""

    told = False

    def on_start(self, started: Any) -> None:
        package = started.data["dispatcher"].py_func.__module__.partition(".")[0]
        if package in ("phy", "baseband") and not self.told:
            self.told = True
            log.info("Compiling kernels for this machine; later runs load them from disk.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
