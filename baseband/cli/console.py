"""Results to standard output, everything else to standard error. Users' text stays text."""

import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

INTERRUPTED = 130
"""The exit status after Ctrl-C."""


def tolerate_any_text() -> None:
    """Spell out the characters that the terminal's encoding lacks, where printing would fail."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def printable(text: object) -> str:
    """`text` with control characters spelled out, so that a file name cannot drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(line: object = "") -> None:
    """One line of results."""
    print(printable(line))


def warn(line: object) -> None:
    """One line of warning, progress or error."""
    print(printable(line), file=sys.stderr)


def say_json(document: dict[str, Any]) -> None:
    """One strict JSON object: values that are not finite become null."""
    print(json.dumps(_finite(document), allow_nan=False))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """A table whose cells are never read as markup."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in header:
        result.add_column(Text(title), overflow="fold")
    for row in rows:
        result.add_row(*(Text(printable(cell)) for cell in row))
    return result


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table of results. Piped output is never wrapped."""
    Console(width=None if sys.stdout.isatty() else 10_000).print(table(header, rows))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, float], None]]:
    """Yield `report(done, total)`, which draws a bar when standard error is a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
