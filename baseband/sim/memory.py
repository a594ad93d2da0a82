"""How much memory this process may grow to."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
from rich.filesize import decimal

from phy.errors import CmirError

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_FILES = {
    "": ("memory.max", "anon"),
    "memory": ("memory.limit_in_bytes", "total_rss"),
}
"""By controller, in versions 2 and 1: the limit, and the use that cannot be reclaimed."""


def available_bytes(one_process: bool = True) -> int:
    """What it holds now, and what the machine, its container and any `ulimit` still allow."""
    process = psutil.Process()
    usage = process.memory_info()
    room = [psutil.virtual_memory().available, *_room_in_cgroups()]
    with suppress(OSError, RuntimeError):
        room[0] += psutil.swap_memory().free
    if one_process and sys.platform == "linux":
        for limit, used in ((psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data)):
            if (most := process.rlimit(limit)[0]) != psutil.RLIM_INFINITY:
                room.append(most - used)
    return int(usage.rss + max(0, min(room)))


def require_memory(needed: int, advice: str, one_process: bool = True) -> None:
    """Refuse work whose peak, in bytes, cannot fit. `advice` says what to change."""
    if needed > (available := available_bytes(one_process)):
        raise CmirError(
            f"This needs about {decimal(needed)} of memory, and {decimal(available)} is available. "
            f"{advice}."
        )


def _room_in_cgroups() -> Iterator[int]:
    """Under each limit of a Linux container or batch job."""
    lines = []
    with suppress(OSError):
        lines = _OWN_CGROUPS.read_text().splitlines()
    for _, controller, name in (line.split(":", 2) for line in lines):
        if controller not in _CGROUP_FILES:
            continue
        (limit, used), own = _CGROUP_FILES[controller], Path(name.lstrip("/"))
        for folder in (_CGROUPS / controller / group for group in (own, *own.parents)):
            with suppress(OSError, ValueError, KeyError):
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield int((folder / limit).read_text()) - int(counts[used])
