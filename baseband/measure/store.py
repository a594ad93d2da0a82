"""A sweep on disk: FILE.csv for people, and FILE.csv.json for its settings and state."""

import json
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from baseband.measure.experiment import Experiment, Point, Progress, Row
from baseband.measure.revisions import revisions
from baseband.measure.statistics import Total
from baseband.measure.system import default_settings
from baseband.measure.table import csv_text
from baseband.measure.task import VERSION
from phy.errors import CmirError
from waveforms.atomic import write_text
from waveforms.errors import WaveformError
from waveforms.text import read_json

FORMAT = "cmir-sweep"
FORMAT_VERSION = 1
_ANEW = "Choose another --out, or remove it to restart."


def state_path(out: Path) -> Path:
    return out.with_name(out.name + ".json")


def read_state(out: Path) -> dict[str, Any]:
    """The document beside the CSV at `out`."""
    path = state_path(out)
    try:
        state = read_json(path)
    except WaveformError as error:
        raise CmirError(f"{error} Choose another --out.") from None
    if state.get("format") != FORMAT:
        raise CmirError(f"{path} is not the state of a sweep. Choose another --out.")
    if state.get("format_version") != FORMAT_VERSION:
        raise CmirError(
            f"{path} has format version {state.get('format_version')!r:.20}, and this cmir reads "
            f"version {FORMAT_VERSION}. Upgrade cmir."
        )
    return state


def load(out: Path, experiment: Experiment) -> dict[Point, Progress]:
    """The work to go on from: none if the CSV is not there. Refuses what is not this sweep's."""
    if not state_path(out).exists():
        if out.exists() and out.stat().st_size:
            raise CmirError(
                f"{out} exists without {state_path(out).name}, so it cannot be continued. "
                "Choose another --out, or remove it."
            )
        return {}
    state = read_state(out)
    if not out.exists():
        return {}
    try:
        _check_same(out, state, experiment)
        points = dict(map(_point, state["points"]))
        experiment.rows(points)
        return points
    except CmirError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        raise CmirError(
            f"{state_path(out)} is damaged. Choose another --out, or remove {out.name} to restart."
        ) from None


def save(
    out: Path, experiment: Experiment, points: Mapping[Point, Progress], rows: list[Row]
) -> None:
    """The state goes first: the CSV is made from it, and may lag behind it after a kill."""
    state = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "command": experiment.command,
        "settings": _plain(experiment.describe()),
        "revisions": revisions(experiment),
        "caption": experiment.caption(),
        "points": [_plain(point._asdict()) | asdict(done) for point, done in points.items()],
    }
    write_text(state_path(out), json.dumps(state, indent=1) + "\n")
    if rows:
        write_text(out, csv_text(rows))


@contextmanager
def claimed(out: Path) -> Iterator[None]:
    """Keep a second sweep off the same file. The system drops the lock of a killed one."""
    if out.exists() and not out.is_file():
        raise CmirError(f"--out {out} is not a plain file; name one such as results.csv.")
    if sys.platform == "win32":
        yield
        return
    import fcntl

    path = out.with_name(f".{out.name}.lock")
    try:
        with suppress(FileExistsError):
            out.parent.mkdir(parents=True)
        lock = path.open("a")
    except OSError as error:
        raise CmirError(f"{out} cannot be written: {error.strerror}.") from None
    with lock:
        with suppress(OSError):  # Some network file systems have no locks.
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CmirError(f"Another sweep is writing {out}. Choose another --out.") from None
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


def _check_same(out: Path, state: dict[str, Any], experiment: Experiment) -> None:
    stored, wanted = {"command": state["command"]}, {"command": experiment.command}
    if stored == wanted:
        stored, wanted = state["settings"], _plain(experiment.describe())
    # A setting that one release of cmir lacks was, in effect, at its default there.
    defaults = _plain(default_settings())
    pairs = {
        name: [each.get(name, defaults.get(name)) for each in (stored, wanted)]
        for name in stored | wanted
    }
    changes = [
        f"{name} {_shown(old)}, not {_shown(new)}"
        for name, (old, new) in pairs.items()
        if old != new
    ]
    if changes:
        raise CmirError(
            f"{out} was measured with other settings: {'; '.join(changes[:3])}. {_ANEW}"
        )
    then, now = state.get("revisions", {}), revisions(experiment)
    if reasons := [why for name, why in (then | now).items() if (name in then) != (name in now)]:
        raise CmirError(
            f"{out} was measured by cmir {state['version']!s:.20}, and this one measures another "
            f"quantity: {reasons[0]!s:.200}. The file still plots. {_ANEW}"
        )


def _shown(value: object) -> str:
    return "unset" if value is None else f"{value!s:.24}"


def _plain(value: Any) -> Any:
    """Strict JSON: fractions and infinities become text."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "item"):
        return _plain(value.item())
    finite = isinstance(value, float) and math.isfinite(value)
    return value if finite or isinstance(value, int | None) else str(value)


def _point(entry: dict[str, Any]) -> tuple[Point, Progress]:
    totals = {
        name: Total(float(t["sum"]), float(t["squares"]), float(t["largest"]), int(t["hits"]))
        for name, t in entry["totals"].items()
    }
    draws = {name: list(map(float, values)) for name, values in entry["draws"].items()}
    progress = Progress(int(entry["trials"]), float(entry["seconds"]), totals, draws)
    if progress.trials < 1 or not totals or any(len(d) != progress.trials for d in draws.values()):
        raise ValueError
    return Point(float(entry["level_db"]), str(entry["strategy"])), progress
