"""The released name of `phy.kernels.simd`."""

from phy.kernels.simd import *  # noqa: F403
