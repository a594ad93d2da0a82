"""Measured channels: which variable is which direction, and which axis is which.

docs/channels.md lists the names and shapes. A file that can be read in two ways is refused.
"""

import logging
import re
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np

from baseband.sim.array_file import array_names, read_array
from phy.arrays import Complex, Real
from phy.channel.fading import Channel
from phy.channel.paths import Paths, Spectrum
from phy.errors import CmirError
from phy.numerology import FFT_SIZE, PREFIX, SUBCARRIERS

log = logging.getLogger("cmir")

MAX_TAPS = FFT_SIZE
_MAX_LEVEL_DB = 200.0
_NOTED_LEVEL_DB = 10.0

# A channel's name is made of these words, in any order.
_WORDS = {
    **dict.fromkeys(("uplink", "up", "ul"), "up"),
    **dict.fromkeys(("downlink", "down", "dl"), "down"),
    **dict.fromkeys(("taps", "cir"), "taps"),
    **dict.fromkeys(("subcarriers", "cfr", "csi", "freq"), "subcarriers"),
    **dict.fromkeys(("channel", "h"), "channel"),
}
_WORD = "|".join(_WORDS)
_DELAYS = ("delayss", "delays", "pathdelays", "tau")
_AXES = ("antennas", "users", "taps", "subcarriers")


def load_channel(path: Path | str, antennas: int, users: int, sample_rate_hz: float) -> Channel:
    """The channel in a .npy, .npz or .mat file, with its gains as they are."""
    path = Path(path)
    names = array_names(path)
    up, down = _directions(path, names)
    variables = {name: _Variable(path, name, names, antennas, users) for name in (up, down)}
    links = {name: variable.load(sample_rate_hz) for name, variable in variables.items()}
    channel = Channel(links[up], links[down])
    _check_levels(path, channel, sample_rate_hz)
    _note_late_echoes(path, channel, sample_rate_hz)
    used = {name for v in variables.values() for name in (v.name, v.axes_name, v.delays_name)}
    if ignored := [name for name in names if name not in used]:
        log.info("%s: not using %s.", path, _listed(ignored))
    return channel


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())


def _meanings(name: str) -> set[str]:
    """What a variable's name says; nothing if it is not a channel's name."""
    if not re.fullmatch(f"(?:{_WORD}){{1,3}}", _plain(name)):
        return set()
    return {_WORDS[word] for word in re.findall(_WORD, _plain(name))}


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")


def _directions(path: Path, names: list[str]) -> tuple[str, str]:
    """The variables that hold the uplink and the downlink."""
    known = [name for name in names if _meanings(name)]
    others = [name for name in names if not _plain(name).endswith(("axes", *_DELAYS))]
    up, down = ([name for name in known if hop in _meanings(name)] for hop in ("up", "down"))
    if len(up) == len(down) == 1 and up != down:
        return up[0], down[0]
    if not up and not down and len(both := known or others) == 1:
        return both[0], both[0]
    if len(up + down) == 1:
        problem = f"has {(up + down)[0]!r} but no {'downlink' if up else 'uplink'}"
    elif names:
        problem = f"holds {_listed(known or names)}, and it is ambiguous which is the channel"
    else:
        problem = "holds no arrays"
    raise CmirError(
        f"{path} {problem}; save one array named H for both directions, or two named up and down."
    )


@dataclass(frozen=True)
class _Variable:
    """One channel array of a file, with what the file's other variables say about it."""

    path: Path
    name: str
    names: list[str]
    antennas: int
    users: int

    @property
    def axes_name(self) -> str | None:
        return self._companion(("axes",))

    @property
    def delays_name(self) -> str | None:
        return self._companion(_DELAYS)

    def load(self, sample_rate_hz: float) -> Paths | Spectrum:
        values = self._numbers(self.name)
        if not np.isfinite(values).all():
            where = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
            raise self._error(f"has NaN or infinity at index {where}; fill it in or measure again")
        axes = self._stated_axes(values.shape) if self.axes_name else self._found_axes(values.shape)
        # Both ways name just the axes longer than 1, since MATLAB drops others as it likes.
        order = [axes.index(a) for a in ("taps", "subcarriers", "antennas", "users") if a in axes]
        gains = values.squeeze().transpose(order).reshape(-1, self.antennas, self.users)
        gains = np.ascontiguousarray(gains)
        if "subcarriers" not in axes:
            return Paths(gains, self._delays(gains, sample_rate_hz) / sample_rate_hz)
        if len(gains) != SUBCARRIERS:
            raise self._error(f"has {len(gains)} subcarriers; {_subcarrier_mend()}")
        return Spectrum(gains)

    def _companion(self, endings: tuple[str, ...]) -> str | None:
        """`up_axes` speaks for `up`, and failing that `axes` does."""
        by_plain = {_plain(name): name for name in self.names}
        wanted = (start + ending for start in (_plain(self.name), "") for ending in endings)
        return next((by_plain[name] for name in wanted if name in by_plain), None)

    def _numbers(self, name: str) -> Complex:
        values = read_array(self.path, name)
        if values.dtype.kind not in "biufc" or values.size == 0:
            problem = "is empty" if values.size == 0 else "does not hold plain numbers"
            raise CmirError(f"{self.path}: {name} {problem}; save a real or complex array.")
        with np.errstate(all="ignore"):
            return values.astype(np.complex128)

    def _stated_axes(self, shape: tuple[int, ...]) -> list[str]:
        assert self.axes_name
        text = read_array(self.path, self.axes_name).ravel()[:8].tolist()
        text = [item.decode("latin-1") if isinstance(item, bytes) else str(item) for item in text]
        words = [word for word in re.findall(r"[a-z]+", " ".join(text).lower()) if word != "x"]
        axes = [word.removesuffix("s") + "s" for word in words]
        if len(shape) != len(axes):
            shape = (*shape, 1) if len(shape) < len(axes) else tuple(n for n in shape if n > 1)
        sizes = dict(zip(axes, shape, strict=False))
        if (
            not len(axes) == len(shape) == len(sizes)
            or not set(axes) <= set(_AXES)
            or {"taps", "subcarriers"} <= set(axes)
        ):
            raise self._error(
                f"has shape {shape}, but {self.axes_name} is {','.join(text)[:60]!r}; name each "
                "axis once, as in 'antennas,users', 'taps,antennas,users' or "
                "'users,antennas,subcarriers'"
            )
        found = sizes.get("antennas", 1), sizes.get("users", 1)
        if found != (self.antennas, self.users):
            raise self._error(
                f"has {found[0]} antennas and {found[1]} users, not {self.antennas} and "
                f"{self.users}; give -L {found[0]} -K {found[1]}, or correct {self.axes_name}"
            )
        return [axis for axis in axes if sizes[axis] > 1]

    def _found_axes(self, shape: tuple[int, ...]) -> list[str]:
        """Tells the axes by their lengths. "?" stands for taps or subcarriers."""
        lengths = [length for length in shape if length > 1]
        sizes = {"antennas": self.antennas, "users": self.users}
        wanted = [axis for axis, size in sizes.items() if size > 1]
        # With one antenna, a matrix meant for more antennas must not pass as taps.
        if len(lengths) > len(wanted) and (len(shape) > 2 or SUBCARRIERS in shape or self._said):
            wanted.append("?")
        fits = [
            order
            for order in permutations(wanted)
            if len(order) == len(lengths)
            and all(sizes.get(axis, n) == n for axis, n in zip(order, lengths, strict=True))
        ]
        # NumPy users put that axis first and MATLAB users last; the middle is a last resort.
        fits = [order for order in fits if "?" not in order[1:-1]] or fits
        if not fits:
            matrix = f"{self.antennas}, {self.users}"
            raise self._error(
                f"has shape {shape}, but {self.antennas} antennas and {self.users} users need "
                f"({matrix}), ({SUBCARRIERS}, {matrix}) by subcarrier or (taps, {matrix}) by tap; "
                "check -L and -K"
            )
        readings = [
            [self._third_axis(n) if a == "?" else a for a, n in zip(order, lengths, strict=True)]
            for order in fits
        ]
        if len(readings) > 1:
            first, second = (",".join(reading) for reading in readings[:2])
            label = "axes" if self._for_both else f"{self.name}_axes"
            raise self._error(
                f"has shape {shape}, which is ambiguous: it may be transposed. Save it in a .npz "
                f"or .mat beside {label}='{first}' or {label}='{second}'"
            )
        if "taps" in readings[0] and not self._said:
            taps = lengths[readings[0].index("taps")]
            log.info("%s: reading %s as %d taps a sample apart.", self.path, self.name, taps)
        return readings[0]

    @property
    def _for_both(self) -> bool:
        return not _meanings(self.name) & {"up", "down"}

    @property
    def _said(self) -> str | None:
        """Whether the file says that the array is by taps or by subcarriers."""
        said = _meanings(self.name) & {"taps", "subcarriers"}
        return min(said) if said else "taps" if self.delays_name else None

    def _third_axis(self, length: int) -> str:
        if self._said:
            return self._said
        if length == SUBCARRIERS:
            return "subcarriers"
        if length == 2 and self._for_both:
            raise self._error(
                "holds two matrices, which is ambiguous. In a .npz or .mat, name them up and down "
                "if they are directions, or name the whole array taps"
            )
        if length > PREFIX + 1:
            name = "taps" if self._for_both else f"{self.name}_taps"
            raise self._error(
                f"holds {length} matrices, which is ambiguous. If they are taps, name the array "
                f"{name} in a .npz or .mat; if subcarriers, {_subcarrier_mend()}"
            )
        return "taps"

    def _delays(self, gains: Complex, sample_rate_hz: float) -> Real:
        """Of each tap, in samples."""
        if len(gains) > MAX_TAPS:
            raise self._error(f"has {len(gains)} taps; keep at most {MAX_TAPS}")
        if not self.delays_name:
            return np.arange(len(gains), dtype=float)
        delays_s = self._numbers(self.delays_name).ravel()
        limit_s = MAX_TAPS / sample_rate_hz
        if len(delays_s) != len(gains) or delays_s.imag.any() or not all(abs(delays_s) <= limit_s):
            raise self._error(
                f"needs {self.delays_name} to hold a delay for each of its {len(gains)} taps, "
                f"in seconds and within {limit_s:g}"
            )
        return np.asarray(delays_s.real * sample_rate_hz)

    def _error(self, problem: str) -> CmirError:
        return CmirError(f"{self.path}: {self.name} {problem}.")


def _subcarrier_mend() -> str:
    edge = SUBCARRIERS // 2
    return f"give the {SUBCARRIERS} used ones, -{edge} to -1 and then 1 to {edge}"


def _check_levels(path: Path, channel: Channel, sample_rate_hz: float) -> None:
    with np.errstate(all="ignore"):
        powers = (np.abs(channel.responses(sample_rate_hz)) ** 2).mean(axis=(1, 2))
        levels_db = 10 * np.log10(powers)
    for (hop, user), level_db in np.ndenumerate(levels_db):
        if not abs(level_db) <= _MAX_LEVEL_DB:
            whose = f"{path}: the {('uplink', 'downlink')[hop]} of user {user + 1}"
            if powers[hop, user] == 0:
                raise CmirError(f"{whose} is zero; measure it again or leave that user out.")
            raise CmirError(f"{whose} has a gain over {_MAX_LEVEL_DB:g} dB from 1; scale it.")
    up_db, down_db = 10 * np.log10(powers.mean(axis=1))
    if max(abs(up_db), abs(down_db)) > _NOTED_LEVEL_DB:
        log.warning(
            "%s has a mean gain of %.1f dB up and %.1f dB down. It is not normalised, "
            "so that adds to --snr.",
            path,
            up_db,
            down_db,
        )


def _note_late_echoes(path: Path, channel: Channel, sample_rate_hz: float) -> None:
    late = 0.0
    for link in (channel.up, channel.down):
        if isinstance(link, Paths):
            powers = (np.abs(link.gains) ** 2).sum(axis=(1, 2))
            lags = (link.delays_s - link.delays_s[:, None]) * sample_rate_hz
            within = (lags >= 0) & (lags < PREFIX + 0.5)
            late = max(late, 1 - (within @ powers).max() / powers.sum())
    if late > 0.01:
        log.warning(
            "%s has %.0f%% of its power in echoes beyond the %d-sample prefix. They interfere "
            "in the time domain; the ideal model does not show that.",
            path,
            100 * late,
            PREFIX,
        )
