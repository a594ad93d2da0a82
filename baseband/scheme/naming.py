"""Users, as messages name them."""

from collections.abc import Sequence

_MOST_NAMED = 12


def users_named(numbers: Sequence[int], brief: bool = False) -> str:
    """`numbers` count from 1. A `brief` list names only the first dozen.

    >>> users_named([2]), users_named([1, 3])
    ('user 2', 'users 1, 3')
    """
    shown = numbers[:_MOST_NAMED] if brief else numbers
    more = f" and {len(numbers) - len(shown)} more" * (len(numbers) > len(shown))
    return f"user{'s' * (len(numbers) > 1)} {', '.join(map(str, shown))}{more}"
