"""Tell from raw bytes that samples are of another type than the one declared.

A signal's floats have exponents in a narrow range, and the low byte of its 16-bit integers is
uniform or decides the high one. Each test passes only on a pattern that no signal of the declared
type makes, so some wrong types go unnoticed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEAST_VALUES = 128


def true_type(probes: NDArray[np.uint8], declared: np.dtype[Any]) -> tuple[str, str] | None:
    """What the bytes hold and how to read them, if that is clearly not as `declared`.

    Args:
        probes: (stretches, bytes), each stretch a multiple of 16 bytes from the first sample.
        declared: The type of one I or Q value.
    """
    found = next((code for code in ("<f4", ">f4", "<f8", ">f8") if _are_floats(probes, code)), None)
    if found is None and declared.kind != "f":
        found = _integers(probes, declared)
    if found and np.dtype(found) != declared:
        dtype = np.dtype(found)
        bits, is_float = 8 * dtype.itemsize, dtype.kind == "f"
        held = f"{bits}-bit {'floats' if is_float else 'integers'}"
        if found[0] == ">":
            datatype = f"c{dtype.kind}{bits}_be"
            return f"big-endian {held}", f"Swap its bytes, or state the SigMF datatype {datatype}"
        return held, f"Give --in-format c{dtype.kind.replace('i', 's')}{bits}"
    if found is None and declared.kind == "f" and _are_wild(probes, declared):
        return "no floats", "Give its sample type with --in-format, such as cs16, cs8 or cu8"
    return None


def _exponents(probes: NDArray[np.uint8], code: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """Of the values read as floats of type `code`, and which are neither 0 nor a plain NaN."""
    dtype = np.dtype(code)
    words, about = probes.view(code.replace("f", "u")), np.finfo(dtype)
    exponents = (words >> about.nmant).astype(np.int32) % (2 * about.maxexp) - about.maxexp + 1
    plain = (words << (about.nexp + 2) == 0) & (exponents == about.maxexp)
    return exponents, (words << 1 != 0) & ~plain


def _are_floats(probes: NDArray[np.uint8], code: str) -> bool:
    """Whether I and Q both look like a signal in floats, and do so only at this alignment."""

    def signal(bytes_: NDArray[np.uint8]) -> bool:
        exponents, counted = _exponents(bytes_, code)
        for part in (np.s_[:, ::2], np.s_[:, 1::2]):
            values, sizes = bytes_.view(code)[part][counted[part]], exponents[part][counted[part]]
            if len(values) < _LEAST_VALUES or np.mean((sizes > -40) & (sizes < 32)) < 0.98:
                return False
            if not 0.1 < np.signbit(values).mean() < 0.9 or len(np.unique(values[:4096])) < 16:
                return False
        return True

    # QPSK in integers at half scale looks like floats too, wherever one starts to read it.
    return signal(probes) and not signal(np.roll(probes, 2, axis=1))


def _are_wild(probes: NDArray[np.uint8], declared: np.dtype[Any]) -> bool:
    """Whether nearly every stretch mixes values near both ends of the floats' range."""
    exponents, counted = _exponents(probes, declared.str)
    far, counts = np.finfo(declared).maxexp * 15 // 32, counted.sum(axis=1)
    huge, tiny = (((sign * exponents > far) & counted).sum(axis=1) for sign in (1, -1))
    wild = (np.minimum(huge, tiny) > 0.04 * counts)[counts >= _LEAST_VALUES]
    return bool(len(wild) and wild.mean() > 0.9)


def _integers(probes: NDArray[np.uint8], declared: np.dtype[Any]) -> str | None:
    """The type of integers that the bytes clearly have, by how even and odd ones differ."""
    pairs = probes.view(np.int8).reshape(-1, 2)
    pairs = pairs[pairs.any(axis=1)]
    if len(pairs) < 4 * _LEAST_VALUES or declared.itemsize > 2:
        return None
    if declared.itemsize == 1 or declared.kind == "i":
        for code, (low, high) in (("<i2", pairs.T), (">i2", pairs.T[::-1])):
            if _are_halves(low, high):
                return code
    if declared.itemsize == 2:
        for code in ("|i1", "|u1"):
            first, second = pairs.view(code).T.astype(np.float32)
            least, most = sorted((first.std(), second.std()))
            alike = 2 < least <= most < min(1.5 * least, 40)
            if alike and abs(np.corrcoef(first, second)[0, 1]) < 0.5:
                return code
    return None


def _are_halves(low: NDArray[np.int8], high: NDArray[np.int8]) -> bool:
    """Whether these are the low and high bytes of a signal well below full scale."""
    if not (0.3 < np.mean(high < 0) < 0.7 and low.std() > 2.5 * high.std()):
        return False
    quarters = np.bincount(low.view(np.uint8) >> 6, minlength=4) / len(low)
    # The high byte of a weak signal repeats the sign of the low one.
    return bool(abs(quarters - 0.25).max() < 0.04 or np.mean(high == low >> 7) > 0.9)
