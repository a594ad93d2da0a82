"""The exceptions for what a user can mend."""

from typing import Any


class CmirError(ValueError):
    """Bad input or impossible settings. The message names the cause and the mend."""


class NotFoundError(CmirError):
    """A capture was read, and what was needed is not in it."""


def whole_number(value: Any, name: str, least: int) -> int:
    """`value` as an int. 1e3 will do, and 2.5 will not."""
    try:
        if int(value) == value and least <= value < 2**63:
            return int(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise CmirError(f"{name} must be a whole number, {least} or more; not {value!r}.")
