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
    wanted = f"({', '.join(map(str, shape))}{',' * (len(shape) == 1)})"
    try:
        given = np.asarray(array)
    except ValueError:
        raise CmirError(f"{name} must have the shape {wanted}, and its rows differ.") from None
    if given.ndim != len(shape) or any(
        have != need and not isinstance(need, str)
        for have, need in zip(given.shape, shape, strict=True)
    ):
        raise CmirError(f"{name} must have the shape {wanted}, not {given.shape}.")
    is_complex = issubclass(dtype, np.complexfloating)
    if given.dtype.kind not in ("biufc" if is_complex else "biuf"):
        raise CmirError(f"{name} must hold {'' if is_complex else 'real '}numbers.")
    dense = np.ascontiguousarray(given, dtype)
    return dense if dense.flags.writeable else dense.copy()
