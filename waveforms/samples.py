"""How one I or Q value is stored, and the conversion to and from full scale 1.0."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]


@dataclass(frozen=True)
class SampleType:
    """A stored value v stands for (v - zero) / full_scale.

    Full scales are powers of two, as in the sigmf package, so widening a type is exact.
    """

    code: str
    """NumPy's name for one component, such as `<i2`."""
    full_scale: float = 1.0
    zero: float = 0.0

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.code)

    @cached_property
    def size(self) -> int:
        """Bytes in one complex sample."""
        return 2 * self.dtype.itemsize

    @property
    def step(self) -> float:
        """The distance between neighbouring values; 0 for floating point."""
        return 0.0 if self.dtype.kind == "f" else 1 / self.full_scale

    @property
    def rails(self) -> tuple[float, float]:
        """The lowest and highest value of a converter, at full scale 1.0."""
        shift = self.zero % 1 * self.step
        return -1 + shift, 1 - self.step + shift

    @property
    def datatype(self) -> str:
        """The name in SigMF, such as `ci16_le`."""
        order = {"<": "_le", ">": "_be", "|": ""}[self.dtype.str[0]]
        return f"c{self.dtype.kind}{8 * self.dtype.itemsize}{order}"

    def decode(self, stored: NDArray[Any], out: NDArray[np.float32]) -> None:
        """Fill `out` from `stored`, which has the same shape."""
        if self.dtype.itemsize == 3:
            wide = np.zeros((*stored.shape, 4), np.uint8)
            wide[..., 1:] = stored[..., None].view(np.uint8)
            stored = wide.view("<i4")[..., 0] >> 8
        with np.errstate(all="ignore"):
            if self.zero:
                exact = np.float32 if self.dtype.itemsize < 4 else np.float64
                stored = stored - exact(self.zero)
            if self.dtype.itemsize == 8:
                np.divide(stored, self.full_scale, out=out, casting="same_kind")
            else:
                np.multiply(stored, np.float32(1 / self.full_scale), out=out, casting="same_kind")

    def quantise(self, steps: NDArray[np.float32], peak: float) -> tuple[NDArray[Any], int]:
        """Round and saturate. Returns the stored values and how many samples clipped.

        steps: (samples, 2), in units of one step; overwritten. `peak` bounds their size.
        """
        # Between cs8 and cu8 every value is a tie. Ties to even would merge the codes in pairs.
        if self.zero % 1:
            np.floor(steps, out=steps)
        elif self.dtype.itemsize == 1:
            np.ceil(np.subtract(steps, 0.5, out=steps), out=steps)
        else:
            np.rint(steps, out=steps)
        clipped = 0
        low, high = -self.full_scale, self.full_scale - 1
        if peak > high:
            outside = (steps < low) | (steps > high)
            clipped = int(np.count_nonzero(outside[:, 0] | outside[:, 1]))
            np.clip(steps, low, high, out=steps)
        if self.zero:
            steps += np.float32(np.ceil(self.zero))
        return steps.astype(self.dtype), clipped


def plain_type(code: str) -> SampleType:
    """The type that uses the whole range of NumPy's `code`, with zero in the middle."""
    dtype = np.dtype(code)
    half = 1.0 if dtype.kind == "f" else 2.0 ** (8 * dtype.itemsize - 1)
    return SampleType(dtype.str, half, half if dtype.kind == "u" else 0.0)


CF32 = plain_type("<f4")
CF64 = plain_type("<f8")
CS32 = plain_type("<i4")
CS24 = SampleType("|V3", 2.0**23)
"""Three bytes a value, the lowest first."""
CS16 = plain_type("<i2")
CS8 = plain_type("i1")
CU8 = SampleType("|u1", 128.0, 127.5)
Q11 = SampleType("<i2", 2048.0)
"""Twelve bits in the low end of an int16."""


def decibels(power: float) -> float:
    """10 log10, with -inf for no power."""
    return 10 * float(np.log10(power)) if power > 0 else -np.inf
