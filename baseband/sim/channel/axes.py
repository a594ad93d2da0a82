"""Tell the axes of a measured channel's array: draws, taps or subcarriers, antennas and users."""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband.sim.channel import sionna
from baseband.sim.channel.array_file import NamedArrays
from baseband.sim.channel.draws import Draws
from baseband.sim.channel.names import DELAYS, companion, meanings
from phy.arrays import Real
from phy.errors import CmirError
from phy.numerology import FFT_SIZE, PREFIX, SUBCARRIERS
from waveforms.codecs.mat_file import joined

log = logging.getLogger("cmir")

MAX_TAPS = FFT_SIZE
_MAX_GAINS = 1 << 24
_AXES = ("draws", "taps", "subcarriers", "antennas", "users")


@dataclass(frozen=True)
class ChannelVariable:
    """One channel array, with what the other variables say about it."""

    arrays: NamedArrays
    name: str
    antennas: int
    users: int
    sample_rate_hz: float

    @cached_property
    def axes_name(self) -> str | None:
        return companion(self.name, ("axes",), self.arrays.names)

    @cached_property
    def delays_name(self) -> str | None:
        return companion(self.name, DELAYS, self.arrays.names)

    def load(self) -> Draws:
        values = self._numbers(self.name)
        if not np.isfinite(values).all():
            where = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
            raise self._error(f"has NaN or infinity at index {where}; fill it in or measure again")
        if values.ndim not in (6, 7) or self.axes_name:
            return self._by_axes(values)
        if not self._is_pair_of_parts(values):
            return self._sionna(values)
        log.info("%s: reading %s as Sionna's (real, imaginary).", self.arrays.label, self.name)
        draws = self._sionna(joined(*values))
        draws.from_parts = True
        return draws

    def _is_pair_of_parts(self, values: NDArray[Any]) -> bool:
        """Whether this is Sionna RT's default output, which has no batch, and not two draws."""
        if values.dtype.kind != "f" or values.ndim != 7 or len(values) != 2:
            return False
        if not sionna.hops(values.shape, self.antennas, self.users):
            return False
        if not self._has_paths or not self.delays_name:
            return values.shape[5:] != (1, 1)
        tau = self._numbers(self.delays_name)
        return tau.ndim in (3, 5) or tau.size == values.shape[5]

    @property
    def _has_paths(self) -> bool:
        """Beside `a`, the delays are those of `a`."""
        return self._domain == "taps" and (self.name == "a" or "a" not in self.arrays.names)

    def _by_axes(self, values: NDArray[Any]) -> Draws:
        axes = self._stated_axes(values.shape) if self.axes_name else self._found_axes(values.shape)
        # Both ways name just the axes longer than 1, since MATLAB drops others as it likes.
        gains = values.squeeze().transpose([axes.index(axis) for axis in _AXES if axis in axes])
        gains = gains.reshape(len(gains) if "draws" in axes else 1, -1, self.antennas, self.users)
        if "subcarriers" not in axes:
            return Draws(gains, self._delays(gains.shape[1]))
        if gains.shape[1] != SUBCARRIERS:
            raise self._error(f"has {gains.shape[1]} subcarriers; {_subcarrier_advice()}")
        return Draws(gains, None)

    def _numbers(self, name: str) -> NDArray[Any]:
        values = self.arrays.read(name)
        if values.dtype.kind not in "biufc" or values.size == 0:
            problem = "is empty" if values.size == 0 else "does not hold plain numbers"
            raise CmirError(f"{self.arrays.label}: {name} {problem}; save a real or complex array.")
        return values

    def _sionna(self, saved: NDArray[Any]) -> Draws:
        """An array with as many axes as Sionna's. Some are plain ones padded with axes of 1."""
        has_paths = self._has_paths
        tau = self._numbers(self.delays_name) if has_paths and self.delays_name else None
        values, batched = saved, saved.ndim == 7
        if tau is not None and not batched and tau.ndim == 4:
            values, batched = values[..., None], True  # MATLAB has dropped the one time step.
        values = values if batched else values[None]
        steps, last = values.shape[5:]
        if tau is None:
            plain = has_paths or last == 1 or (steps == 1 and last <= PREFIX + 1)
        else:
            plain = steps == 1 < last == tau.size
        if plain:
            return self._by_axes(saved)
        hops = sionna.hops(values.shape, self.antennas, self.users)
        hops = [hop for hop in hops if hop in meanings(self.name)] or hops
        if not hops:
            with suppress(CmirError):
                return self._by_axes(saved)
        if len(hops) != 1:
            raise self._error(self._sionna_misfit(values.shape, hops))
        if tau is not None:
            if last > 1:
                log.info("%s: taking the first of %d time steps.", self.arrays.label, last)
            return self._sionna_paths(values[..., 0], tau, batched, hops[0])
        if last < SUBCARRIERS:
            raise self._error(
                f"has Sionna's shape with {last} bins, fewer than cmir's {SUBCARRIERS} "
                f"subcarriers; save its paths a and tau, or make {FFT_SIZE} bins "
                f"{self.sample_rate_hz / FFT_SIZE:g} Hz apart"
            )
        log.info(
            "%s: reading %s as Sionna's OFDM channel at its first symbol, with bins %g Hz apart.",
            *(self.arrays.label, self.name, self.sample_rate_hz / FFT_SIZE),
        )
        return Draws(sionna.links(values[..., 0, :], hops[0]).copy(), None, has_dc=True)

    def _sionna_misfit(self, shape: tuple[int, ...], hops: list[str]) -> str:
        if hops:
            return (
                "has as many receive as transmit antennas, which is ambiguous: it may be "
                "transposed. Name the arrays up and down, with up_tau and down_tau for paths"
            )
        sides = shape[1] * shape[2], shape[3] * shape[4]
        return (
            f"has Sionna's shape with {sides[0]} receive and {sides[1]} transmit antennas, not "
            f"{self.antennas} antennas and {self.users} users; check -L and -K"
        )

    def _sionna_paths(self, a: NDArray[Any], tau: NDArray[Any], batched: bool, hop: str) -> Draws:
        if tau.size == a.shape[-1]:
            return Draws(sionna.links(a, hop).copy(), self._delays(tau.size))
        delays_s = sionna.delays_like(tau, a.shape, batched)
        if delays_s is None:
            wanted = (a.shape[0], a.shape[1], a.shape[3], a.shape[5])[not batched :]
            raise self._error(f"needs {self.delays_name} of shape {wanted}, not {tau.shape}")
        # The ray tracer gives a path that does not exist no gain and a delay of -1.
        delays_s = self._checked(np.where(a != 0, delays_s, 0), a.shape[-1])
        if len(np.unique(delays_s[0])) * self.antennas * self.users > _MAX_GAINS:
            raise self._error("has too many different delays; save its OFDM channel instead")
        return Draws(sionna.links(a, hop).copy(), sionna.links(delays_s, hop))

    def _stated_axes(self, shape: tuple[int, ...]) -> list[str]:
        assert self.axes_name
        text = self.arrays.read(self.axes_name).ravel()[:8].tolist()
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
                "axis once, as in 'antennas,users,draws', 'taps,antennas,users' or "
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
        if len(lengths) > len(wanted) and (len(shape) > 2 or SUBCARRIERS in shape or self._domain):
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
                f"check -L and -K. {self._draws_advice(lengths)}"
            )
        readings = [
            [
                self._third_axis(n, lengths) if a == "?" else a
                for a, n in zip(order, lengths, strict=True)
            ]
            for order in fits
        ]
        if len(readings) > 1:
            first, second = (",".join(reading) for reading in readings[:2])
            raise self._error(
                f"has shape {shape}, which is ambiguous: it may be transposed. To name the axes, "
                f"{self._naming(first, second)}"
                + ("; an axis may also be named draws" if "?" in wanted else "")
            )
        if "?" in wanted and not self._domain:
            place = fits[0].index("?")
            log.warning(
                "Warning: %s: reading %s as %d %s. %s. Naming the axes as they are read, '%s', "
                "ends this warning.",
                *(self.arrays.label, self.name, lengths[place]),
                readings[0][place].replace("taps", "taps a sample apart"),
                *(self._draws_advice(lengths), ",".join(readings[0])),
            )
        return readings[0]

    def _draws_advice(self, lengths: list[int]) -> str:
        """How to name the axes if one holds draws, in this array's order where that is plain."""
        sizes = {"antennas": self.antennas, "users": self.users}
        named = [*(axis for axis, size in sizes.items() if size > 1), "draws"]
        if len(lengths) > len(named):
            by_subcarrier = SUBCARRIERS in lengths and self._domain != "taps"
            named.append("subcarriers" if by_subcarrier else "taps")
        sizes["subcarriers"] = SUBCARRIERS
        orders = (
            order
            for order in permutations(named)
            if len(order) == len(lengths)
            and all(sizes.get(axis, n) == n for axis, n in zip(order, lengths, strict=True))
        )
        order = next(orders, ("antennas", "users", "draws"))
        advice = f"If an axis holds draws, {self._naming(','.join(order))}"
        if lengths.count(2) > [self.antennas, self.users].count(2) and self._is_real:
            return f"If an axis holds (real, imaginary), save one complex array. {advice}"
        return advice

    @cached_property
    def _is_real(self) -> bool:
        return self.arrays.read(self.name).dtype.kind != "c"

    def _naming(self, *choices: str) -> str:
        label = "axes" if self._for_both else f"{self.name}_axes"
        settings = " or ".join(f"{label}='{choice}'" for choice in choices)
        if self.arrays.in_memory:
            return f"give channel=dict({self.name}=..., {settings})"
        return f"save it in a .npz or .mat beside {settings}"

    @property
    def _for_both(self) -> bool:
        return not meanings(self.name) & {"up", "down"}

    @property
    def _domain(self) -> str | None:
        """Whether the file says that the array is by taps or by subcarriers."""
        said = meanings(self.name) & {"taps", "subcarriers"}
        return min(said) if said else "taps" if self.delays_name else None

    def _third_axis(self, length: int, lengths: list[int]) -> str:
        if self._domain:
            return self._domain
        if length == SUBCARRIERS:
            return "subcarriers"
        if length == 2 and self._for_both:
            raise self._error(
                "holds two matrices, which is ambiguous. In a .npz or .mat, name them up and down "
                "if they are directions, or name the whole array taps. "
                + self._draws_advice(lengths)
            )
        if length > PREFIX + 1:
            name = "taps" if self._for_both else f"{self.name}_taps"
            raise self._error(
                f"holds {length} matrices, which is ambiguous. If they are taps, name the array "
                f"{name} in a .npz or .mat; if subcarriers, {_subcarrier_advice()}. "
                + self._draws_advice(lengths)
            )
        return "taps"

    def _delays(self, taps: int) -> Real:
        """Of each tap, in seconds."""
        if taps > MAX_TAPS:
            raise self._error(f"has {taps} taps; keep at most {MAX_TAPS}")
        if not self.delays_name:
            return np.arange(taps) / self.sample_rate_hz
        return self._checked(self._numbers(self.delays_name).ravel(), taps)

    def _checked(self, delays_s: NDArray[Any], taps: int) -> Real:
        limit_s = MAX_TAPS / self.sample_rate_hz
        fits = delays_s.shape[-1] == taps and (abs(delays_s) <= limit_s).all()
        if not fits or delays_s.imag.any():
            raise self._error(
                f"needs {self.delays_name} to hold a delay for each of its {taps} taps, "
                f"in seconds and within {limit_s:g}"
            )
        return delays_s.real.astype(float)

    def _error(self, problem: str) -> CmirError:
        return CmirError(f"{self.arrays.label}: {self.name} {problem}.")


def _subcarrier_advice() -> str:
    edge = SUBCARRIERS // 2
    return f"give the {SUBCARRIERS} used ones, -{edge} to -1 and then 1 to {edge}"
