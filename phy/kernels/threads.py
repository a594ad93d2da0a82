"""The cores that this process may use, and how it shares work among them."""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 4
"""The interpreter's lock leaves nothing for more to do, and each one takes memory."""
_limited: ContextVar[Any] = ContextVar("limited", default=None)


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return min(cores or 1, math.ceil(quota / period))
    return cores or 1


def map_in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], worthwhile: bool = True
) -> Iterator[Result]:
    """`map`, a few items ahead of its reader. It pays where kernels take milliseconds an item."""
    threads = min(usable_cores(), _MOST_THREADS) if worthwhile else 1
    if threads == 1:
        yield from map(work, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small, so threads in BLAS would only wait for one another."""
    libraries = _libraries(len(sys.modules))
    if libraries is _limited.get():
        yield
        return
    token = _limited.set(libraries)
    try:
        with libraries.limit(limits=1):
            yield
    finally:
        _limited.reset(token)


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Finding them takes milliseconds, and only an import can load another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
