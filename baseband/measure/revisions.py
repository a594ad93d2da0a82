"""The changes, since release 0.1.0, in the quantity that a sweep measures.

A sweep's state lists those that bear on it, and counts made with and without one are never added.
A change that moves airtime by under 2%, or a curve by under 0.1 dB, leaves the quantity the same.
"""

from collections.abc import Callable
from typing import NamedTuple

from baseband.measure.experiment import Experiment


class Revision(NamedTuple):
    """`name` is stored, so it never changes. `reason` is shown to the user."""

    name: str
    reason: str
    applies: Callable[[Experiment], bool]


REVISIONS: tuple[Revision, ...] = ()


def revisions(experiment: Experiment) -> dict[str, str]:
    return {each.name: each.reason for each in REVISIONS if each.applies(experiment)}
