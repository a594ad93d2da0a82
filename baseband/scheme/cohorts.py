"""The split of K users into cohorts, each of which runs the scheme by itself at the ratio t/K."""

import math
from fractions import Fraction
from itertools import accumulate, pairwise


def sizes(users: int, cohort: int | None) -> dict[int, int]:
    """How many cohorts there are of each size: the fewest with at most `cohort` users, and even.

    >>> sizes(43, 6)
    {6: 3, 5: 5}
    """
    count = -(-users // (cohort or users))
    size, larger = divmod(users, count)
    return {n: many for n, many in ((size + 1, larger), (size, count - larger)) if many}


def members(users: int, cohort: int | None) -> list[range]:
    """Each cohort's users, from 0.

    >>> members(7, 3)
    [range(0, 3), range(3, 5), range(5, 7)]
    """
    each = (size for size, many in sizes(users, cohort).items() for _ in range(many))
    return [range(*ends) for ends in pairwise(accumulate(each, initial=0))]


def least_cohort(users: int, cache: Fraction) -> int:
    """The least N at which every cohort has two users, and a t of 1 or more.

    >>> least_cohort(100, Fraction(20)), least_cohort(43, Fraction(13))
    (5, 5)
    """
    fewest = max(2, math.ceil(users / cache))
    return -(-users // (users // fewest))


def too_small(users: int, cache: Fraction, cohort: int) -> str | None:
    """Why cohorts of that size cannot work, and which can."""
    if cohort >= (least := least_cohort(users, cache)):
        return None
    size = min(sizes(users, cohort))
    lack = f"t={float(cache * size / users):.4g}, below 1" if cache < users else "only one user"
    return (
        f"With --cohort {cohort}, a cohort of {size} would have {lack}. "
        f"The least that works is --cohort {least}"
    )
