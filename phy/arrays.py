"""Names for array types, and the check that an array passes before a kernel gets it."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from phy.errors import CmirError

Bits: TypeAlias = NDArray[np.uint8]
"""One bit an element."""
Bytes: TypeAlias = NDArray[np.uint8]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.integer[Any]]
Real: TypeAlias = NDArray[np.floating[Any]]
Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]


def checked(
    array: Any, dtype: type[np.generic], name: str, shape: tuple[int | str, ...]
) -> NDArray[Any]:
    """`array` as a C-contiguous, writeable array of `dtype`. Kernels check no bounds themselves.

    shape: for each axis, its length, or its name where any length will do.

    >>> checked([[1, 0, 1]], np.uint8, "bits", ("blocks", 4))
    Traceback (most recent call last):
    phy.errors.CmirError: bits must have the shape (blocks, 4), not (1, 3).
    """
    try:
        given = np.asarray(array)
    except ValueError:
        raise CmirError(
            f"{name} must have the shape {_text(shape)}, and its rows differ."
        ) from None
    fits = given.ndim == len(shape)
    for have, need in zip(given.shape, shape, strict=False):
        fits &= have == need or isinstance(need, str)
    if not fits:
        raise CmirError(f"{name} must have the shape {_text(shape)}, not {given.shape}.")
    is_complex = issubclass(dtype, np.complexfloating)
    if given.dtype.kind not in ("biufc" if is_complex else "biuf"):
        raise CmirError(f"{name} must hold {'' if is_complex else 'real '}numbers.")
    dense = np.ascontiguousarray(given, dtype)
    return dense if dense.flags.writeable else dense.copy()


def checked_bits(bits: Any, name: str, length: int | str) -> Bits:
    """As `checked`, for (blocks, length) zeros and ones. Packed bytes and +-1 are refused."""
    if not (isinstance(bits, np.ndarray) and bits.dtype == np.uint8):
        values = checked(bits, np.float32, name, ("blocks", length))
        bits = (values != 0).view(np.uint8) + ((values != 0) & (values != 1))
    dense: Bits = checked(bits, np.uint8, name, ("blocks", length))
    if dense.max(initial=0) > 1:
        raise CmirError(f"{name} must hold only 0 and 1. np.unpackbits turns bytes into bits.")
    return dense


def _text(shape: tuple[int | str, ...]) -> str:
    return str(shape).replace("'", "")
