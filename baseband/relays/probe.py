"""Test points inside the nodes. A probe returns nothing, so no node can learn from one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

Point = Literal["encode", "decode", "user sends", "relay hears", "relay sends", "user hears"]
Probe = Callable[[Point, dict[str, Any]], None]

_attached: ContextVar[Probe | None] = ContextVar("probe", default=None)


def probe(point: Point, **signals: Any) -> None:
    """Show `signals` to whatever is attached. A node shows its own after those of its coder."""
    if attached := _attached.get():
        attached(point, signals)


@contextmanager
def probing(attached: Probe | None) -> Iterator[None]:
    """Attach to every node that this thread runs in the block."""
    token = _attached.set(attached)
    try:
        yield
    finally:
        _attached.reset(token)
