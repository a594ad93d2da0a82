"""The options that a sweep can vary, and the combinations of their values."""

import math
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from fractions import Fraction
from itertools import product
from numbers import Integral
from numbers import Real as Number
from typing import Any, NamedTuple

import numpy as np

from baseband.measure.experiment import Value, Variant
from baseband.plan.plan import default_users
from baseband.scheme.network import Network
from baseband.scheme.pda import Pda
from baseband.scheme.pda_file import pda_given
from baseband.settings import Settings
from phy.channel.settings import Fading, Impairments
from phy.errors import CmirError

Vary = Mapping[str, Any]
"""The values to take, by the option's name."""

MAX_VARIANTS = 1000
PATHS = ("channel_file", "pda")
WORDS = ("code", "engine", "model", "channel", "strategy", *PATHS)
_FRACTIONS = ("cache", "cache_ratio", "rate")
_NOT_ONE_VALUE = (
    *("network", "channel", "impairments", "want", "gains_db", "measured", "snr_db"),
    *("transmit_beams", "receive_beams", "uplink_mixing", "downlink_mixing"),
)
_UNIT_IN_NAME = ("k_factor_db", "doppler_hz", "drift_hz", "phase_noise_hz")


class Option(NamedTuple):
    """An option that takes one number or word.

    Attributes:
        name: Its long name on the command line, with underscores.
        group: The class that holds it, or None for an argument of the sweep itself.
        field: Its name there, which ends in its unit.
    """

    name: str
    group: type | None
    field: str

    @property
    def column(self) -> str:
        """`compare` has a column `rounds`, which counts those that were used."""
        return "max_rounds" if self.name == "rounds" else self.name


def _option(group: type, field: str) -> Option:
    spelt = {"kind": "channel", "field_bits": "field", "snr_up_db": "snr_up"}
    spelt |= {"snr_down_db": "snr_down"} | {name: name for name in _UNIT_IN_NAME}
    return Option(spelt.get(field, field.removesuffix("_s").removesuffix("_hz")), group, field)


OPTIONS = {
    option.column: option
    for option in (
        *(
            _option(group, each.name)
            for group in (Network, Settings, Fading, Impairments)
            for each in fields(group)
            if each.name not in _NOT_ONE_VALUE and (group, each.name) != (Settings, "cohort")
        ),
        Option("cache_ratio", Network, "cache_ratio"),
        Option("bytes", None, "file_bytes"),
        Option("block", None, "block"),
        Option("iterations", None, "iterations"),
    )
}
"""By the name of the column that holds the option's value."""


def column_of(name: object) -> str:
    """The column of an option, from its flag or its name in Python. Other names stay."""
    plain = str(name).strip().lstrip("-").replace("-", "_")
    plain = {"K": "users", "t": "cache", "L": "antennas"}.get(plain, plain.lower())
    return next((each.column for each in OPTIONS.values() if plain in each[::2]), plain)


def checked_name(name: object, offered: Collection[str]) -> str:
    """The column of an option that is among those `offered`."""
    if (column := column_of(name)) in offered:
        return column
    if column.removesuffix("_db") in ("snr", "ebn0"):
        raise CmirError(f"--vary {name}: every sweep runs over that; give it as --snr or --ebn0.")
    names = ", ".join(OPTIONS[each].name.replace("_", "-") for each in offered)
    raise CmirError(f"--vary takes a setting of one number or word: {names}; not {name!r:.40}.")


def checked(vary: Vary | None, offered: Collection[str]) -> dict[str, list[Value]]:
    """Each column's distinct values. The columns come in one order, however they were given."""
    if not isinstance(vary, Mapping | None):
        raise CmirError(f"vary must be a dict such as {{'cache': [1, 2]}}; not {vary!r:.40}.")
    lists: dict[str, list[Value]] = defaultdict(list)
    for name, given in (vary or {}).items():
        column = checked_name(name, offered)
        items: Any = given.ravel() if isinstance(given, np.ndarray) else given
        is_list = isinstance(items, Iterable) and not isinstance(items, str)
        lists[column] += [_value(column, item) for item in (items if is_list else [items])]
        if not lists[column]:
            raise CmirError(f"--vary {name} is empty; give at least one value.")
    distinct = {name: list(dict.fromkeys(lists[name])) for name in OPTIONS if name in lists}
    if (count := math.prod(map(len, distinct.values()))) > MAX_VARIANTS:
        raise CmirError(f"--vary makes {count:,} combinations, and the limit is {MAX_VARIANTS:,}.")
    return distinct


def _value(column: str, given: Any) -> Value:
    """One spelling for each value, so that 0.5 from a script and 1/2 from a shell are one."""
    if isinstance(given, str | os.PathLike):
        if column in PATHS:
            return None if given == "none" else str(given)
        word = str(given).strip().lower()
        if column in WORDS or word == "auto":
            return word
        with suppress(ValueError, ZeroDivisionError):
            given = Fraction(word) if "/" in word else float(word)
    if given is None and (column in PATHS or column not in WORDS):
        return None
    if column in WORDS or not isinstance(given, Number) or math.isnan(given):
        kind = "words" if column in WORDS else "numbers"
        raise CmirError(f"--vary {OPTIONS[column].name} takes {kind}; not {given!r:.40}.")
    if isinstance(given, Integral):
        return int(given)
    rounded = float(exact(column, float(f"{float(given):.12g}")))
    return int(rounded) if rounded.is_integer() else rounded


def exact(column: str, value: Value) -> Any:
    """The fraction that a row's float stands for, such as a rate of 2/3. Other values stay."""
    if column in _FRACTIONS and isinstance(value, float) and math.isfinite(value):
        return Fraction(value).limit_denominator(10_000)
    return value


def variants(values: Mapping[str, list[Value]]) -> list[Variant]:
    """Every combination. With nothing varied there is one, which is empty."""
    every = (tuple(zip(values, chosen, strict=True)) for chosen in product(*values.values()))
    return sorted(every, key=order)


def order(variant: Variant) -> list[tuple[bool, bool, Any]]:
    """A key for sorting: what is unset comes first, then numbers, then words."""
    return [(value is not None, isinstance(value, str), value or 0) for _, value in variant]


def spelt(variant: Variant) -> str:
    """As in `cache=2, antennas=3`."""
    return ", ".join(
        f"{OPTIONS[column].name.replace('_', '-')}={shown(value)}" for column, value in variant
    )


def shown(value: Value) -> str:
    return f"{value:g}" if isinstance(value, float) else "unset" if value is None else str(value)


def unstated_users(pda: Pda | None) -> int:
    """K where neither -K nor --want gives it: a sweep has no files to count."""
    return pda.users if pda else Network().users


def changed(settings: Settings, changes: Mapping[str, Value]) -> Settings:
    """The settings with some options at other values, by column."""
    new: dict[type | None, dict[str, Any]] = defaultdict(dict)
    for column, value in changes.items():
        new[OPTIONS[column].group][OPTIONS[column].field] = exact(column, value)
    top, size = new[Settings], new[Network]
    if size or "pda" in top:
        if {"cache", "cache_ratio"} <= size.keys():
            raise CmirError("Vary cache or cache_ratio, not both.")
        top["cohort"] = size.setdefault("cohort", settings.cohort)
        top["pda"] = size["pda"] = pda = pda_given(top.get("pda", settings.pda))
        if network := settings.network:
            kept = {each.name: getattr(network, each.name) for each in fields(network)}
            size = kept | ({"cache": None} if pda else {}) | size
        size.setdefault("users", default_users(settings.want, unstated_users(pda)))
        if (ratio := size.pop("cache_ratio", None)) is not None:
            size["cache"] = ratio * size["users"]
        top["network"] = Network(**size)
    top["channel"] = replace(settings.channel, **new[Fading])
    return replace(settings, impairments=replace(settings.impairments, **new[Impairments]), **top)
