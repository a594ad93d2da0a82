"""Estimating a receiver's DC offset, which is constant except where its gain steps."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from waveforms.samples import Samples

_BLOCK = 256
_MAX_STEPS = 8
_STEP_POWERS = 60
"""A step must explain the energy of this many samples. Chance explains a few."""
_STEP_SHARE = 0.05
"""It must also explain this share of the block means' variance, which a slow tone does not."""


def dc_levels(samples: Samples) -> list[tuple[int, complex]]:
    """The piecewise constant mean of `samples`, (count,), as (start, level) from start 0 on.

    Steps are found by binary segmentation of the means of blocks, and then to the sample.
    Samples that are not finite are left out.

    >>> dc_levels(np.repeat(np.complex64([1, 2j]), [3000, 5000]))
    [(0, (1+0j)), (3000, 2j)]
    """
    with np.errstate(all="ignore"):
        sums, energies = _block_totals(samples)
        if not 1e-20 < energies.sum() < 1e30:
            finite = np.isfinite(samples)
            fill = samples.sum(dtype=np.complex128, where=finite) / max(int(finite.sum()), 1)
            samples = np.where(finite, samples, fill).astype(np.complex128)
            sums, energies = _block_totals(samples)
    # The floor is float32's rounding, for a capture that holds nothing but DC.
    powers = (energies * (1 + 1e-5) - np.abs(sums) ** 2 / _BLOCK) / _BLOCK
    steps: list[int] = []
    pending = [(0, len(sums))]
    while pending and len(steps) < _MAX_STEPS:
        first, last = pending.pop(0)
        if last - first < 2:
            continue
        means = sums[first:last] / _BLOCK
        at, explained = _best_step(means)
        least = _STEP_POWERS * np.median(np.sort(powers[first:last])[-5:]) / _BLOCK
        if explained > max(least, _STEP_SHARE * means.var() * len(means)):
            near = _BLOCK * max(first + at - 2, first), _BLOCK * min(first + at + 2, last)
            steps.append(near[0] + _best_step(samples[slice(*near)].astype(np.complex128))[0])
            # The block that holds the step belongs to neither side.
            pending += [(first, steps[-1] // _BLOCK), (-(-steps[-1] // _BLOCK), last)]
    edges = [0, *sorted(set(steps)), len(samples)]
    return [(a, _mean(samples, sums, a, b)) for a, b in pairwise(edges)]


def _block_totals(samples: Samples) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """The sum and the energy of each whole block."""
    blocks = samples[: len(samples) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    parts = blocks.view(samples.real.dtype)
    sums = blocks @ np.ones(_BLOCK, samples.dtype)
    energies = np.vecdot(parts, parts).astype(np.float64)
    if not np.isfinite(samples[blocks.size :]).all():
        energies[:] = np.nan
    return sums.astype(np.complex128), energies


def _best_step(values: NDArray[np.complex128]) -> tuple[int, float]:
    """Where one step fits `values` best in least squares, and the energy that it explains."""
    before = np.arange(1, len(values))
    excess = np.cumsum(values[:-1] - values.mean())
    explained = np.abs(excess) ** 2 * len(values) / (before * (len(values) - before))
    return int(explained.argmax()) + 1, float(explained.max())


def _mean(samples: Samples, sums: NDArray[np.complex128], start: int, stop: int) -> complex:
    first, last = -(-start // _BLOCK), stop // _BLOCK
    if first >= last:
        return complex(samples[start:stop].mean(dtype=np.complex128))
    ends = samples[start : first * _BLOCK], samples[last * _BLOCK : stop]
    total = sums[first:last].sum() + sum(end.sum(dtype=np.complex128) for end in ends)
    return complex(total / (stop - start))
