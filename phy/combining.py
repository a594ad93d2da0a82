"""The released path of `phy.mimo.combining.combine`."""

from phy.mimo.combining import combine

__all__ = ["combine"]
