"""Reading a plan's document, of any version so far, as text that may be damaged or edited."""

import math
import re
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from baseband.plan.library import MAX_FILES, Entry
from baseband.plan.plan import MAX_PARITY, PLAN_FORMAT, PLAN_VERSION, Plan, demands
from baseband.scheme.design import Design, invertible
from baseband.scheme.network import Network, Part, whole
from baseband.scheme.pda import Pda, make_pda
from baseband.scheme.schedule import mixed_parts, ranked_schedule
from baseband.scheme.strategy import Strategy, strategy_named
from baseband.settings import Settings
from phy.errors import CmirError

Value = TypeVar("Value")


def read_plan(document: dict[str, Any], name: str) -> Plan:
    """The inverse of `Plan.document`, checked against the id. `name` starts any message."""
    if document.get("format") != PLAN_FORMAT:
        raise CmirError(f"{name} is not a cmir plan, or is damaged: its format field is wrong.")
    if not isinstance(version := document.get("version"), int) or version < 1:
        raise CmirError(f"{name} is damaged: its version is not a number from 1.")
    if version > PLAN_VERSION:
        raise CmirError(
            f"{name} has format version {version}, and this cmir reads up to "
            f"version {PLAN_VERSION}. Upgrade cmir."
        )
    try:
        plan = _parse(document)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise CmirError(f"{name} is damaged: {error!s:.200}") from None
    if document.get("id") != plan.digest.hex() or version != plan.document()["version"]:
        raise CmirError(
            f"{name} is damaged or was edited: it does not match its id. Run `cmir plan` again."
        )
    return plan


def _parse(document: dict[str, Any]) -> Plan:
    network = Network(
        _field(document, "users", int),
        _fraction(document, "cache"),
        _field(document, "antennas", int),
        _field(document, "streams", int),
        cohort=_field(document, "cohort", int) if "cohort" in document else None,
        pda=_pda(_field(document, "pda", list)) if "pda" in document else None,
    )
    settings = Settings(
        strategy=_field(document, "strategy", str),
        code=_field(document, "code", str),
        qam=_field(document, "qam", int),
        rate=_fraction(document, "rate"),
        field_bits=_field(document, "field_bits", int),
        sample_rate_hz=_field(document, "sample_rate_hz", float),
        carrier_hz=_field(document, "carrier_hz", float),
    )
    listed = _field(document, "files", list)
    whole(len(listed), "the number of files", 1, MAX_FILES)
    files = tuple(
        Entry(
            _field(file, "name", str),
            whole(_field(file, "size", int), "a file's size", 0, 1 << 48),
            _field(file, "sha256", str),
        )
        for file in listed
    )
    parity, strategy = _fraction(document, "parity"), strategy_named(settings.strategy)
    if parity > MAX_PARITY:
        raise ValueError("its parity is too large.")
    designs = _designs(network, strategy, document.get("mixings"))
    fewer = _field(document, "fewer_streams", dict) if "fewer_streams" in document else {}
    narrower = {
        streams: _designs(
            network.with_streams(streams),
            strategy,
            [{"uplink": [], "downlink": mixing} for mixing in _field(fewer, str(streams), list)],
        )
        for streams in (network.narrower if fewer else ())
    }
    more = _field(document, "more_streams", dict) if "more_streams" in document else {}
    wider = {
        own.max_streams: ranked_schedule(own, strategy, _designs(own, strategy, mixings))
        for streams, mixings in more.items()
        for own in [network.with_streams(int(streams))]
    }
    return Plan(
        replace(ranked_schedule(network, strategy, designs), narrower=narrower, wider=wider),
        files,
        demands(_field(document, "want", list), network.users, len(files)),
        settings.fixed_mcs(),
        settings.field_bits,
        parity,
        settings.sample_rate_hz,
        settings.carrier_hz,
        bool(document.get("in_turn")),
    )


def _pda(lines: list[Any]) -> Pda:
    return make_pda([str(line).split(",") for line in lines], "its array")


def _designs(network: Network, strategy: Strategy, mixings: Any) -> list[Design]:
    parts = mixed_parts(network)
    if not isinstance(mixings, list) or len(mixings) != len(parts):
        raise ValueError("its mixings do not fit its network.")
    return [
        _design(part, strategy, mixing, network.max_streams)
        for part, mixing in zip(parts, mixings, strict=True)
    ]


def _design(part: Part, strategy: Strategy, mixings: Any, max_streams: int) -> Design:
    groups = math.comb(part.stage_size, part.cache + 1)
    slots = strategy.uplink_slots(part.slots, groups)
    uplink = np.array(_field(mixings, "uplink", list), float).reshape(slots, groups) + 0.0
    downlink = np.array(_field(mixings, "downlink", list), float).reshape(part.slots, groups) + 0.0
    design = Design(part, strategy, uplink, downlink, max_streams)
    for mixing in (uplink, downlink) if slots else (downlink,):
        if not invertible(design.layout, mixing):
            raise ValueError("some user cannot invert its mixing.")
    return design


def _field(node: Any, key: str, kind: type[Value]) -> Value:
    value = node.get(key) if isinstance(node, dict) else None
    if kind is float and isinstance(value, int):
        value = float(value)
    if not isinstance(value, kind):
        raise ValueError(f"its field {key!r} is missing or of the wrong type.")
    return value


def _fraction(node: Any, key: str) -> Fraction:
    if not re.fullmatch(r"\d{1,20}(/[1-9]\d{0,20})?", _field(node, key, str)):
        raise ValueError(f"its field {key!r} is not a fraction.")
    return Fraction(node[key])
