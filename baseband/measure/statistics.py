"""Running totals over independent trials, and 95% intervals that rest on them."""

import math
from dataclasses import dataclass

import numpy as np

from phy.arrays import Real

_TAIL = 0.025
_TRUSTED_BURSTS = 8
"""After this many failures, what was seen weighs as much as the worst case."""


@dataclass(frozen=True)
class Total:
    """What the intervals need to know of one count, over the trials so far."""

    sum: float = 0.0
    squares: float = 0.0
    largest: float = 0.0
    hits: int = 0
    """Trials in which the count was not zero."""

    def plus(self, counts: Real) -> "Total":
        """counts: (trials,). Added one by one, so that no split of the trials changes a digit."""
        return Total(
            float(np.concatenate([[self.sum], counts]).cumsum()[-1]),
            float(np.concatenate([[self.squares], np.square(counts, dtype=float)]).cumsum()[-1]),
            float(counts.max(initial=self.largest)),
            self.hits + int(np.count_nonzero(counts)),
        )


def rate_interval(errors: Total, trials: int, size: float, unseen: float) -> tuple[float, float]:
    """95% bounds on the mean of errors / size, where each trial has `size` chances to err.

    This is Gaffke's bound, with a beta law fitted to its first two moments: the trials get flat
    Dirichlet weights, and so does one more that was not seen. That one has no errors for the
    lower bound and `unseen` errors for the upper, so a run that has not yet met a bad trial does
    not rule one out. Where trials fail whole or not at all, this is Clopper and Pearson's interval.
    """
    shares, squares = errors.sum / size, errors.squares / size**2
    extra = min(max(unseen, errors.largest) / size, 1)
    low = _weighted_mean_quantile(shares, squares, trials + 1, _TAIL)
    high = _weighted_mean_quantile(shares + extra, squares + extra**2, trials + 1, 1 - _TAIL)
    return min(low, shares / trials), max(high, shares / trials)


def unseen_burst(errors: Total, worst: float) -> float:
    """The bit errors to allow for in one more failed block, when `worst` is the most to expect.

    With no failure seen it is `worst`. It falls to the largest burst seen as failures accumulate.
    """
    trust = errors.hits / (errors.hits + _TRUSTED_BURSTS)
    return math.pow(errors.largest, trust) * math.pow(worst, 1 - trust)


def ratio_interval(above: Real, below: Real) -> tuple[float, float]:
    """95% bounds on mean(above) / mean(below) for paired positive draws, by Student's t."""
    from scipy.special import stdtrit

    if len(above) < 2:
        return math.nan, math.nan
    spread = np.std(above / above.mean() - below / below.mean(), ddof=1) / math.sqrt(len(above))
    ratio, factor = above.mean() / below.mean(), np.exp(stdtrit(len(above) - 1, 1 - _TAIL) * spread)
    return float(ratio / factor), float(ratio * factor)


def _weighted_mean_quantile(total: float, squares: float, count: int, level: float) -> float:
    """Of the mean of `count` numbers in [0, 1] under flat Dirichlet weights."""
    from scipy.special import betaincinv

    mean = total / count
    variance = (squares / count - mean**2) / (count + 1)
    if variance <= 1e-15 * mean**2:
        return mean
    weight = mean * (1 - mean) / variance - 1
    return float(betaincinv(mean * weight, (1 - mean) * weight, level))
