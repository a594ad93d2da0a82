"""Puncturing, repetition and interleaving as one table: sent bit i is codeword bit order[i].

A table costs a step for each bit. Where the bits sent are only a few runs of the codeword, read
in turn, `interleave` and `deinterleave` do the same a vector at a time.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from phy.arrays import Index, Real
from phy.kernels import simd


def runs(order: Index, ways: int) -> Index:
    """The `starts` with order[ways * i + way] = starts[way] + i, as (ways,).

    Empty if there are none, or if the runs overlap or are shorter than a vector.
    """
    starts, length = order[:ways].astype(np.int64), len(order) // ways
    fits = np.array_equal(order, (starts + np.arange(length)[:, None]).ravel())
    apart = (np.diff(np.sort(starts)) >= length).all()
    return starts if fits and apart and length >= simd.BYTES else starts[:0]


@simd.inline
def select(codeword: NDArray[Any], order: Index, sent: NDArray[Any]) -> None:
    for i in range(len(order)):
        sent[i] = codeword[order[i]]


@simd.inline
def combine(llr: Real, order: Index, soft: Real) -> None:
    """Adds up the copies of each codeword bit in `soft`. A punctured bit gets 0."""
    for i in range(len(soft)):
        soft[i] = 0
    for i in range(len(order)):
        soft[order[i]] += llr[i]


@simd.inline
def interleave(codeword: NDArray[Any], starts: Index, length: int, sent: Any, at: int) -> None:
    """Writes runs of `length` bytes to `sent`, from position `at` on."""
    for step in range(0, length, simd.BYTES):
        i = min(step, length - simd.BYTES)  # The last vector overlaps the one before.
        simd.interleave_rows(sent, at + len(starts) * i, codeword, i, starts, len(starts))


@simd.inline
def deinterleave(sent: NDArray[Any], starts: Index, length: int, codeword: Any) -> None:
    """The inverse of `interleave`."""
    for step in range(0, length, simd.BYTES):
        i = min(step, length - simd.BYTES)
        simd.deinterleave_rows(sent, len(starts) * i, codeword, i, starts, len(starts))
