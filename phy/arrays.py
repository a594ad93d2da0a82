"""Names for array types, and the check that an array passes before a kernel gets it."""

from functools import lru_cache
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
    if not _fits(given.shape, shape):
        raise CmirError(f"{name} must have the shape {_text(shape)}, not {given.shape}.")
    if given.dtype == dtype and given.flags.carray:
        return given
    is_complex = issubclass(dtype, np.complexfloating)
    if given.dtype.kind not in ("biufc" if is_complex else "biuf"):
        raise CmirError(f"{name} must hold {'' if is_complex else 'real '}numbers.")
    return np.array(given, dtype, order="C")


def summed_power(values: Complex, axis: int) -> Real:
    """The sum of |values|^2 along that axis, which counts from 0."""
    last = values.transpose(*range(axis), *range(axis + 1, values.ndim), axis)
    power: Real = np.vecdot(last, last).real
    return power


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """`array` itself, locked, for a cache that hands the same one to every caller."""
    array.flags.writeable = False
    return array


@lru_cache(maxsize=256)
def _fits(found: tuple[int, ...], shape: tuple[int | str, ...]) -> bool:
    pairs = zip(found, shape, strict=False)
    return len(found) == len(shape) and all(a == b or isinstance(b, str) for a, b in pairs)


def checked_bits(bits: Any, name: str, length: int | str) -> Bits:
    """As `checked`, for (blocks, length) zeros and ones. Packed bytes and +-1 are refused."""
    kind = bits.dtype.char if isinstance(bits, np.ndarray) else None
    if kind == "?":
        return checked(bits.view(np.uint8), np.uint8, name, ("blocks", length))
    if kind != "B":
        values = checked(bits, np.float32, name, ("blocks", length))
        bits = (values != 0).view(np.uint8) + ((values != 0) & (values != 1))
    dense: Bits = checked(bits, np.uint8, name, ("blocks", length))
    if dense.max(initial=0) > 1:
        raise CmirError(f"{name} must hold only 0 and 1. np.unpackbits turns bytes into bits.")
    return dense


def checked_llrs(llr: Any, length: int) -> Real:
    """As `checked`, for (blocks, length) LLRs. Bits are refused: they would decode to zeros."""
    dense: Real = checked(llr, np.float32, "llr", ("blocks", length))
    if _holds_bits(np.asarray(llr)):
        raise CmirError(
            "llr holds bits or unsigned numbers, and a decoder takes LLRs, which are positive for "
            "a 0 and negative for a 1. For hard decisions give 4.0 - 8.0 * bits."
        )
    return dense


def checked_symbols(symbols: Any, length: int | str) -> Complex:
    """As `checked`, for (blocks, length) received symbols. Bits are refused."""
    dense: Complex = checked(symbols, np.complex64, "symbols", ("blocks", length))
    if dense is not symbols and not np.iscomplexobj(symbols) and _holds_bits(np.asarray(symbols)):
        raise CmirError(
            "symbols holds bits or unsigned numbers, and a demapper takes points of the "
            "constellation. `modulate` turns bits into those."
        )
    return dense


def _holds_bits(values: NDArray[Any]) -> bool:
    """Whether they cannot be negative, or mix 1 with 0 or with the 255 of 1 - 2 * uint8(1)."""
    if not values.size or values.dtype.kind in "bu":
        return bool(values.size)
    if values.item(0) not in (0, 1, 255) or values.min() < 0:
        return False
    return np.unique(values).tolist() in ([0, 1], [1, 255])


def _text(shape: tuple[int | str, ...]) -> str:
    return str(shape).replace("'", "")
