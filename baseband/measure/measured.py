"""What a sweep must know of a measured channel."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from baseband.measure.notices import each_notice_once
from baseband.scheme.network import Network
from baseband.settings import Settings
from phy.errors import CmirError


@dataclass(frozen=True)
class Measured:
    """A measured channel in brief.

    Attributes:
        file_digest: The file's SHA-256, or None for arrays.
        draws: How many channel realisations it holds.
        has_dc_bin: Whether its OFDM bins include DC.
        notices: The warnings that loading it gave.
        from_parts: Whether it came as a pair of real and imaginary parts.
        gains_db: The path gains of its first draw, (hops, users).
    """

    file_digest: str | None
    draws: int
    has_dc_bin: bool
    notices: frozenset[str]
    from_parts: bool
    gains_db: list[list[float]]

    def check_file(self, path: Path) -> None:
        """On a worker, before its trials."""
        stat = path.stat() if path.is_file() else None
        stamp = stat and (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
        if not stamp or _digest_while_unchanged(path, stamp) != self.file_digest:
            raise CmirError(
                f"{path} is missing or has changed. Every worker needs that file at that path."
            )


def measured_channel(settings: Settings, network: Network) -> Measured | None:
    """Loads the channel, so that its faults are named before any work."""
    path = settings.channel_file
    if (given := settings.channel.measured or path) is None:
        return None
    from baseband.sim.channel.measured import load_ensemble

    with each_notice_once() as notices:
        loaded = load_ensemble(given, network.antennas, network.users, settings.sample_rate_hz)
    has_dc_bin = loaded.up.has_dc or loaded.down.has_dc
    digest = _digest(path) if path else None
    powers = np.abs(loaded.draw(0).responses(settings.sample_rate_hz)) ** 2
    gains_db = (10 * np.log10(powers.mean(axis=(1, 2)))).tolist()
    return Measured(
        digest, len(loaded), has_dc_bin, frozenset(notices), loaded.from_parts, gains_db
    )


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(maxsize=1)
def _digest_while_unchanged(path: Path, stamp: object) -> str:
    return _digest(path)
