"""A plan's folder: plan.json for everyone, and a cache file for each user.

docs/specification/plan.md has the formats.
"""

import hashlib
import json
import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

from baseband.plan.document import read_plan
from baseband.plan.library import Original, check_outputs, paths_of
from baseband.plan.plan import Plan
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


def cache_name(user: int) -> str:
    return f"user{user + 1}.cache"


def cache_file_bytes(plan: Plan) -> int:
    """Of the largest cache. Cohorts have at most two sizes, the first's and the last's."""
    content = max(cache_bytes(plan.cohorts[end]) for end in (0, -1))
    return _CACHE_HEAD.size + content + _DIGEST_BYTES


def save_plan(plan: Plan, library: Sequence[Original], folder: Path) -> list[Path]:
    """Write the caches and the plan, all or none. Returns their paths."""
    paths = [*(folder / cache_name(user) for user in range(plan.network.users)), folder / PLAN_NAME]
    check_outputs(paths, paths_of(library))
    with staged(*paths) as drafts:
        # The same seat of cohorts of one size holds the same, and copying beats cutting anew.
        first: dict[tuple[int, int], Path] = {}
        for user, draft in enumerate(drafts[:-1]):
            cohort, seat = plan.seat(user)
            twin = first.setdefault((cohort.network.users, seat), draft)
            head = _CACHE_HEAD.pack(_CACHE_MAGIC, CACHE_VERSION, user + 1, plan.digest)
            digest = hashlib.sha256(head)
            with draft.open("wb") as file:
                file.write(head)
                for piece in (
                    cache_content(cohort, seat, library) if twin is draft else _content(twin)
                ):
                    digest.update(piece)
                    file.write(piece)
                file.write(digest.digest())
        text = json.dumps({**plan.document(), "id": plan.digest.hex()}, indent=1)
        # One line for each list of numbers.
        text = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda row: " ".join(row[0].split()), text)
        drafts[-1].write_text(text + "\n", encoding="ascii")
    return paths


def _content(cache: Path) -> Iterator[bytes]:
    stop = cache.stat().st_size - _DIGEST_BYTES
    with cache.open("rb") as file:
        for start in range(file.seek(_CACHE_HEAD.size), stop, CHUNK_BYTES):
            yield file.read(min(CHUNK_BYTES, stop - start))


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
    return read_plan(read_json(path), str(path))


def load_cache(plan: Plan, place: Path, user: int) -> Cache:
    """The cache of `user`, from 0, after checking all of it. Its plan is the user's cohort's."""
    path, (cohort, seat) = cache_path(place, user), plan.seat(user)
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
    if plan_digest != plan.digest or left != cache_bytes(cohort):
        raise CmirError(f"{path} is the cache of another plan.")
    if owner != user + 1:
        raise CmirError(f"{path} is the cache of user {owner}, not of user {user + 1}.")
    return Cache(cohort, seat, Store(path.open("rb"), _CACHE_HEAD.size))


def _in_any_case(folder: Path, name: str) -> Path:
    if (folder / name).exists():
        return folder / name
    return next((path for path in folder.iterdir() if path.name.lower() == name), folder / name)
