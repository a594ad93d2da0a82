"""A plan's folder: plan.json for everyone, and a cache file for each user. See docs/plan.md."""

import hashlib
import json
import math
import re
import struct
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from baseband.plan.library import MAX_FILES, Entry, Original, check_outputs, paths_of
from baseband.plan.plan import MAX_PARITY, PLAN_FORMAT, PLAN_VERSION, Plan, demands
from baseband.scheme.design import Design
from baseband.scheme.network import Network, Part, whole
from baseband.scheme.schedule import Schedule
from baseband.scheme.strategy import Strategy, strategy_named
from baseband.settings import Settings
from baseband.store.cache import Cache, cache_bytes, cache_content
from baseband.store.storage import CHUNK_BYTES, Store
from phy.errors import CmirError
from waveforms.atomic import staged
from waveforms.text import read_json

PLAN_NAME = "plan.json"
CACHE_VERSION = 1
_CACHE_MAGIC = b"CMIRCACH"
_CACHE_HEAD = struct.Struct(">8sHH32s")
_DIGEST_BYTES = 32

Value = TypeVar("Value")


def cache_name(user: int) -> str:
    return f"user{user + 1}.cache"


def cache_file_bytes(plan: Plan) -> int:
    return _CACHE_HEAD.size + cache_bytes(plan) + _DIGEST_BYTES


def save_plan(plan: Plan, library: Sequence[Original], folder: Path) -> list[Path]:
    """Write the caches and the plan, all or none. Returns their paths."""
    paths = [*(folder / cache_name(user) for user in range(plan.network.users)), folder / PLAN_NAME]
    check_outputs(paths, paths_of(library))
    with staged(*paths) as drafts:
        for user, draft in enumerate(drafts[:-1]):
            head = _CACHE_HEAD.pack(_CACHE_MAGIC, CACHE_VERSION, user + 1, plan.digest)
            digest = hashlib.sha256(head)
            with draft.open("wb") as file:
                file.write(head)
                for piece in cache_content(plan, user, library):
                    digest.update(piece)
                    file.write(piece)
                file.write(digest.digest())
        text = json.dumps({**plan.document(), "id": plan.digest.hex()}, indent=1)
        # One line for each list of numbers.
        text = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda row: " ".join(row[0].split()), text)
        drafts[-1].write_text(text + "\n", encoding="ascii")
    return paths


def plan_path(place: Path) -> Path:
    """`place` is a plan's folder, or its plan.json."""
    path = _in_any_case(place, PLAN_NAME) if place.is_dir() else place
    if not path.is_file():
        raise CmirError(f"{path}: no such plan. Give the folder that `cmir plan` wrote.")
    return path


def cache_path(place: Path, user: int) -> Path:
    return _in_any_case(plan_path(place).parent, cache_name(user))


def load_plan(place: Path) -> Plan:
    path = plan_path(place)
    document = read_json(path)
    if document.get("format") != PLAN_FORMAT:
        raise CmirError(f"{path} is not a cmir plan, or is damaged: its format field is wrong.")
    if not isinstance(version := document.get("version"), int):
        raise CmirError(f"{path} is damaged: its version is not a number.")
    if version != PLAN_VERSION:
        raise CmirError(
            f"{path} has format version {version}, and this cmir reads "
            f"version {PLAN_VERSION}. Upgrade cmir."
        )
    try:
        plan = _parse(document)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise CmirError(f"{path} is damaged: {error!s:.200}") from None
    if document.get("id") != plan.digest.hex():
        raise CmirError(
            f"{path} is damaged or was edited: it does not match its id. Run `cmir plan` again."
        )
    return plan


def load_cache(plan: Plan, place: Path, user: int) -> Cache:
    """The cache of `user`, from 0, after checking all of it."""
    path = cache_path(place, user)
    if not path.is_file():
        raise CmirError(f"{path} is missing: user {user + 1} needs its own cache beside the plan.")
    mend = "Copy it again, or run `cmir plan` again."
    with path.open("rb") as file:
        head = file.read(_CACHE_HEAD.size)
        if len(head) < _CACHE_HEAD.size or not head.startswith(_CACHE_MAGIC):
            raise CmirError(f"{path} is damaged: it does not start as a cache does. {mend}")
        _, version, owner, plan_digest = _CACHE_HEAD.unpack(head)
        if version != CACHE_VERSION:
            raise CmirError(
                f"{path} has cache format version {version}, and this cmir reads version "
                f"{CACHE_VERSION}. Upgrade cmir."
            )
        digest, left = hashlib.sha256(head), path.stat().st_size - len(head) - _DIGEST_BYTES
        for start in range(0, left, CHUNK_BYTES):
            digest.update(file.read(min(CHUNK_BYTES, left - start)))
        if file.read() != digest.digest():
            raise CmirError(f"{path} is damaged: its checksum does not match. {mend}")
    if plan_digest != plan.digest or left != cache_bytes(plan):
        raise CmirError(f"{path} is the cache of another plan.")
    if owner != user + 1:
        raise CmirError(f"{path} is the cache of user {owner}, not of user {user + 1}.")
    return Cache(plan, user, Store(path.open("rb"), _CACHE_HEAD.size))


def _parse(document: dict[str, Any]) -> Plan:
    network = Network(
        _field(document, "users", int),
        _fraction(document, "cache"),
        _field(document, "antennas", int),
        _field(document, "streams", int),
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
    parts, mixings = [part for part in network.parts if part.stages], document.get("mixings")
    if parity > MAX_PARITY or not isinstance(mixings, list) or len(mixings) != len(parts):
        raise ValueError("its parity or its mixings do not fit its network.")
    designs = tuple(
        _design(part, strategy, mixing, network.max_streams)
        for part, mixing in zip(parts, mixings, strict=True)
    )
    return Plan(
        Schedule(network, strategy, designs),
        files,
        demands(_field(document, "want", list), network.users, len(files)),
        settings.fixed_mcs(),
        settings.field_bits,
        parity,
        settings.sample_rate_hz,
        settings.carrier_hz,
    )


def _design(part: Part, strategy: Strategy, mixings: Any, max_streams: int) -> Design:
    groups = math.comb(part.stage_size, part.cache + 1)
    slots = {"by group": groups, "by user": 0}.get(strategy.uplink, part.slots)
    uplink = np.array(_field(mixings, "uplink", list), float).reshape(slots, groups) + 0.0
    downlink = np.array(_field(mixings, "downlink", list), float).reshape(part.slots, groups) + 0.0
    design = Design(part, strategy, uplink, downlink, max_streams)
    for mixing in (uplink, downlink) if slots else (downlink,):
        ranks = (np.linalg.matrix_rank(mixing[:, own]) for own in design.layout.member.T)
        if not np.isfinite(mixing).all() or min(ranks) < part.slots:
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


def _in_any_case(folder: Path, name: str) -> Path:
    if (folder / name).exists():
        return folder / name
    return next((path for path in folder.iterdir() if path.name.lower() == name), folder / name)
