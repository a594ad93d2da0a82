"""The changes, since release 0.1.0, in the quantity that a sweep measures.

A sweep's state lists those that bear on it, and counts made with and without one are never added.
A change that moves airtime by under 2%, or a curve by under 0.1 dB, leaves the quantity the same.
Whether a scheduler's change does so depends on the channels, so stored draws are run again to see.
"""

import logging
import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from baseband.measure.airtime import Airtimes
from baseband.measure.experiment import Experiment, Point, PointState
from baseband.measure.system import Exchanges
from phy.channel.settings import Fading, Impairments
from phy.numerology import SAMPLE_RATE_HZ

log = logging.getLogger("cmir")

_SAME_AIRTIME = 0.02
_REPLAYED_DRAWS = 20
_OLD_CAP_DB = 110
_PATH_GAIN_DB = 30
"""With less gain or loss than this, the old cap left an SNR at which nothing errs."""


class Revision(NamedTuple):
    """One change.

    Attributes:
        name: It is stored, so it never changes.
        reason: What the user is told.
        applies: Whether it can bear on a point.
        unless_repeated: Whether a point of `compare` is spared if its draws repeat their airtime.
        unlisted_in: A release that had the change, but did not list it.
    """

    name: str
    reason: str
    applies: Callable[[Exchanges, Point], bool]
    unless_repeated: bool = False
    unlisted_in: str | None = None


def _has_dc_bin(experiment: Exchanges, point: Point) -> bool:
    return experiment.measured is not None and experiment.measured.has_dc_bin


def _is_from_parts(experiment: Exchanges, point: Point) -> bool:
    return experiment.measured is not None and experiment.measured.from_parts


def _meets_snr_cap(experiment: Exchanges, point: Point) -> bool:
    settings, measured = experiment.settings, experiment.measured
    gains_db = np.add(settings.channel.gains_db or 0, measured.gains_db if measured else [0])
    pinned = (settings.snr_up_db, settings.snr_down_db)
    snr_db = max(point.level_db if level is None else level for level in pinned)
    capped = (abs(gains_db) >= _PATH_GAIN_DB) & (snr_db + gains_db.clip(0) > _OLD_CAP_DB)
    return settings.model == "ideal" and bool(capped.any())


def _meets_distortion(experiment: Exchanges, point: Point) -> bool:
    """From the radios, or from taps that may outlast the cyclic prefix."""
    settings, usual = experiment.settings, Impairments()
    names = ("phase_noise_hz", "iq_imbalance_db", "clip_db", "adc_bits")
    spread = settings.channel.delay_spread_s * settings.sample_rate_hz
    return settings.model == "radio" and (
        any(getattr(settings.impairments, name) != getattr(usual, name) for name in names)
        or spread > Fading().delay_spread_s * SAMPLE_RATE_HZ
        or experiment.measured is not None
    )


def _times_xor(experiment: Exchanges, point: Point) -> bool:
    return isinstance(experiment, Airtimes) and point.strategy == "xor"


REVISIONS = (
    Revision(
        "sionna-dc-bin",
        "since 0.2.0, Sionna's OFDM bins are read with DC among them, which moves half of them",
        _has_dc_bin,
    ),
    Revision(
        "receiver-under-distortion",
        "since 0.2.0, the radio model's receiver treats phase noise, I/Q imbalance, clipping and "
        "long delay spreads differently",
        _meets_distortion,
        unless_repeated=True,
        unlisted_in="0.2.0",
    ),
    Revision(
        "channel-from-parts",
        "after 0.2.0, a (real, imaginary) pair is read as one complex channel, not as two draws",
        _is_from_parts,
    ),
    Revision(
        "snr-cap-after-gain",
        "after 0.2.0, the ideal model caps the SNR after the channel's path gain, not before it",
        _meets_snr_cap,
        unless_repeated=True,
    ),
    Revision(
        "xor-scheduling",
        "after 0.2.0, xor tries every number of streams, leaves weak senders out and retransmits "
        "more slowly, which changes these draws' airtime",
        _times_xor,
        unless_repeated=True,
    ),
)


def revisions(experiment: Experiment, points: Collection[Point]) -> dict[str, str]:
    """The reasons of those that can bear on any of the points, by name."""
    return {each.name: each.reason for each in REVISIONS if _bears_on(each, experiment, points)}


def what_changed(
    experiment: Experiment,
    points: Mapping[Point, PointState],
    stored: Mapping[str, str],
    version: str,
) -> str | None:
    """Why no counts can be added to points that `version` measured under the `stored` revisions."""
    now = revisions(experiment, points)
    for name in stored.keys() - now.keys():
        return str(stored[name])
    for each in REVISIONS:
        if each.name in stored or each.unlisted_in == version:
            continue
        for point in _bears_on(each, experiment, points):
            if not (each.unless_repeated and _repeats(experiment, point, points[point])):
                return each.reason
    return None


def _bears_on(revision: Revision, experiment: Experiment, points: Collection[Point]) -> list[Point]:
    if not isinstance(experiment, Exchanges):
        return []
    return [point for point in points if revision.applies(experiment, point)]


def _repeats(experiment: Experiment, point: Point, progress: PointState) -> bool:
    """Whether the first stored draws deliver as they did, in the same mean airtime."""
    if "airtime_s" not in progress.draws:
        return False
    log.warning("Note: an earlier cmir measured this sweep, so some draws are run again to check.")
    count = min(progress.trials, _REPLAYED_DRAWS)
    now = experiment.run(point, 0, count)
    delivered = np.array(progress.draws["delivered"][:count], bool)
    times_s = (np.dot(each["airtime_s"][:count], delivered) for each in (progress.draws, now))
    same_files = np.array_equal(now["delivered"], delivered)
    return same_files and math.isclose(*times_s, rel_tol=_SAME_AIRTIME)
