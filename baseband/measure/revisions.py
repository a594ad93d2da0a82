"""The changes, since release 0.1.0, in the quantity that a sweep measures.

A sweep's state lists those that bear on it, and counts made with and without one are never added.
A change that moves airtime by under 2%, or a curve by under 0.1 dB, leaves the quantity the same.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from baseband.measure.experiment import Experiment, Point
from baseband.measure.system import Exchanges


class Revision(NamedTuple):
    """`name` is stored, so it never changes. `reason` is shown to the user."""

    name: str
    reason: str
    applies: Callable[[Exchanges, Point], bool]


def _has_dc_bin(experiment: Exchanges, point: Point) -> bool:
    return experiment.measured is not None and experiment.measured.has_dc_bin


REVISIONS = (
    Revision(
        "sionna-dc-bin",
        "since 0.2.0, Sionna's OFDM bins are read with DC among them, which moves half of them",
        _has_dc_bin,
    ),
)


def revisions(experiment: Experiment, points: Collection[Point]) -> dict[str, str]:
    """The reasons of those that bear on any of the points, by name."""
    if not isinstance(experiment, Exchanges):
        return {}
    bearing = (each for each in REVISIONS if any(each.applies(experiment, p) for p in points))
    return {each.name: each.reason for each in bearing}
