"""Measured channels, from a file or from arrays, each with one draw or many.

docs/guides/channels.md lists the names and shapes. A file that can be read in two ways is refused.
"""

import logging
import time
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband.sim.channel.array_file import NamedArrays, open_arrays
from baseband.sim.channel.axes import ChannelVariable
from baseband.sim.channel.draws import Draws
from baseband.sim.channel.names import complex_parts, directions, listed
from phy.arrays import Real
from phy.channel.arrays import ChannelArrays
from phy.channel.fading import Channel
from phy.channel.paths import Paths
from phy.errors import CmirError
from phy.numerology import PREFIX
from waveforms.codecs.mat_file import joined

log = logging.getLogger("cmir")

_MAX_LEVEL_DB = 200.0
_NOTED_LEVEL_DB = 10.0
_DRAWS_LOOKED_AT = 32
_SETTLED_S = 2.0
"""A file's time stamps may be this coarse, so they cannot vouch for a newer one."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The draws of a measured channel. One direction may have a single draw, which all share."""

    label: str
    up: Draws
    down: Draws
    sample_rate_hz: float
    from_parts: bool = False
    """Whether it was saved as a real and an imaginary part."""

    def __len__(self) -> int:
        return max(len(self.up), len(self.down))

    def draw(self, index: int) -> Channel:
        """Counted from 0. After the last draw the first comes again."""
        channel = Channel(self.up[index], self.down[index])
        with np.errstate(all="ignore"):
            levels_db = 10 * np.log10(_powers(channel, self.sample_rate_hz))
        for hop, user in np.argwhere(~(abs(levels_db) <= _MAX_LEVEL_DB))[:1]:
            whose = self.whose(hop, user, index % len(self))
            if levels_db[hop, user] == -np.inf:
                raise CmirError(f"{whose} is zero; measure it again or leave that user out.")
            raise CmirError(f"{whose} has a gain over {_MAX_LEVEL_DB:g} dB from 1; scale it.")
        return channel

    def whose(self, hop: int, user: int, draw: int) -> str:
        where = f" in draw {draw}" if len(self) > 1 else ""
        return f"{self.label}: the {('uplink', 'downlink')[hop]} of user {user + 1}{where}"


def load_ensemble(
    given: Path | ChannelArrays, antennas: int, users: int, sample_rate_hz: float
) -> Ensemble:
    """Every trial of a sweep asks, so the last one is kept while its file stays the same."""
    version: object = None
    if isinstance(given, Path):
        try:
            stat = given.stat()
        except OSError:
            return _load.__wrapped__(given, antennas, users, sample_rate_hz, None)
        settled = abs(time.time() - stat.st_ctime) > _SETTLED_S
        version = (stat.st_dev, stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns)
        version = version if settled else object()
    return _load(given, antennas, users, sample_rate_hz, version)


@lru_cache(maxsize=1)
def _load(
    given: Path | ChannelArrays, antennas: int, users: int, sample_rate_hz: float, version: object
) -> Ensemble:
    if isinstance(given, ChannelArrays):
        arrays = NamedArrays("channel", list(given.arrays), given.arrays.__getitem__, True)
        return _ensemble(arrays, antennas, users, sample_rate_hz)
    with open_arrays(given) as arrays:
        return _ensemble(arrays, antennas, users, sample_rate_hz)


def _ensemble(given: NamedArrays, antennas: int, users: int, sample_rate_hz: float) -> Ensemble:
    arrays = _with_parts_joined(_with_pair_named(given))
    up, down = directions(arrays.label, arrays.names)
    variables = {n: ChannelVariable(arrays, n, antennas, users, sample_rate_hz) for n in (up, down)}
    draws = {name: variable.load() for name, variable in variables.items()}
    if len({1, *map(len, draws.values())}) > 2:
        raise CmirError(
            f"{arrays.label} has {len(draws[up])} draws of {up} and {len(draws[down])} of {down}; "
            "give as many of each."
        )
    from_parts = any(draws[name].from_parts or name in arrays.joined for name in draws)
    ensemble = Ensemble(arrays.label, draws[up], draws[down], sample_rate_hz, from_parts)
    _check(ensemble)
    used = {name for v in variables.values() for name in (v.name, v.axes_name, v.delays_name)}
    if ignored := [name for name in arrays.names if name not in used]:
        log.info("%s: not using %s.", arrays.label, listed(ignored))
    return ensemble


def _with_pair_named(arrays: NamedArrays) -> NamedArrays:
    """Names what Sionna returns as a pair: paths (a, tau), or the parts (real, imaginary)."""
    # The first names are those of numpy.savez(path, *pair).
    if arrays.names not in (["arr_0", "arr_1"], ["a", "tau"]):
        return arrays
    first, second = map(arrays.read, arrays.names)
    if first.ndim < 6:
        return arrays
    parts = first.shape == second.shape and first.dtype.kind == second.dtype.kind == "f"
    parts = parts and bool((second < 0).any() and (second[second < 0] != -1).any())
    named = {"H_real": first, "H_imag": second} if parts else {"a": first, "tau": second}
    return replace(arrays, names=list(named), read=named.__getitem__)


def _with_parts_joined(arrays: NamedArrays) -> NamedArrays:
    """Variables such as `H_real` and `H_imag` become one."""
    parts = complex_parts(arrays.names)

    def read(name: str) -> NDArray[Any]:
        if name not in parts:
            return arrays.read(name)
        real, imaginary = map(arrays.read, parts[name])
        if real.shape != imaginary.shape or {real.dtype.kind, imaginary.dtype.kind} - {*"fiu"}:
            raise CmirError(
                f"{arrays.label}: {' and '.join(parts[name])} are not the real and imaginary "
                "parts of one array; save one complex array."
            )
        return joined(real, imaginary)

    others = [name for name in arrays.names if not any(name in pair for pair in parts.values())]
    return replace(arrays, names=[*parts, *others], read=read, joined=frozenset(parts))


def _check(ensemble: Ensemble) -> None:
    """Refuses a missing user in any draw now, not in mid-sweep, and warns of what some show."""
    for hop, draws in enumerate((ensemble.up, ensemble.down)):
        for draw, user in np.argwhere(~draws.gains.any(axis=(1, 2)))[:1]:
            whose = ensemble.whose(hop, user, draw)
            raise CmirError(f"{whose} is zero; measure it again or leave that user out.")
    some = range(0, len(ensemble), -(-len(ensemble) // _DRAWS_LOOKED_AT))
    channels = [ensemble.draw(index) for index in some]
    powers = [_powers(channel, ensemble.sample_rate_hz) for channel in channels]
    up_db, down_db = 10 * np.log10(np.mean(powers, axis=(0, 2)))
    if max(abs(up_db), abs(down_db)) > _NOTED_LEVEL_DB:
        log.warning(
            "%s has a mean gain of %.1f dB up and %.1f dB down. It is not normalised, "
            "so that adds to --snr.",
            *(ensemble.label, up_db, down_db),
        )
    late = np.mean([_late_share(channel, ensemble.sample_rate_hz) for channel in channels])
    if late > 0.01:
        log.warning(
            "%s has %.0f%% of its power in taps beyond the %d-sample prefix. They interfere "
            "in the time domain; the ideal model does not show that.",
            *(ensemble.label, 100 * late, PREFIX),
        )


def _powers(channel: Channel, sample_rate_hz: float) -> Real:
    """(hops, users)"""
    return np.array([channel.up.powers(sample_rate_hz), channel.down.powers(sample_rate_hz)])


def _late_share(channel: Channel, sample_rate_hz: float) -> float:
    """Of the power, outside the best place for the prefix, in the worse direction."""
    late = 0.0
    for link in (channel.up, channel.down):
        if isinstance(link, Paths):
            order = np.argsort(link.delays_s)
            delays = link.delays_s[order] * sample_rate_hz
            before = np.r_[0, (np.abs(link.gains[order]) ** 2).sum(axis=(1, 2)).cumsum()]
            within = before[np.searchsorted(delays, delays + PREFIX + 0.5)] - before[:-1]
            late = max(late, 1 - within.max() / before[-1])
    return late
