"""A sweep on disk: FILE.csv or FILE.mat for people, and JSON beside it for settings and state."""

import json
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from baseband.measure.experiment import Experiment, Point, PointState, Row, Variant
from baseband.measure.fingerprint import UNKNOWN
from baseband.measure.matlab import mat_bytes
from baseband.measure.revisions import revisions, what_changed
from baseband.measure.statistics import Total
from baseband.measure.studies import Study
from baseband.measure.system import ExchangeErrors, default_settings
from baseband.measure.table import csv_text
from baseband.measure.task import VERSION
from baseband.measure.vary import OPTIONS, checked, spelt, variants
from baseband.plots.figures import TYPES
from phy.errors import CmirError
from waveforms.atomic import staged, write_text
from waveforms.errors import WaveformError
from waveforms.text import read_json

FORMAT = "cmir-sweep"
FORMAT_VERSION = 2
"""The newest. Version 1 holds one case. A sweep with --vary takes 2, a list of them."""
_OTHER_FORMATS = (
    *TYPES,
    *(".eps", ".fig", ".xls", ".xlsx", ".ods", ".tsv", ".json", ".yaml", ".xml", ".html", ".m"),
    *(".npy", ".npz", ".h5", ".hdf5", ".parquet", ".pkl", ".pickle", ".gz", ".zip"),
)
_SAME_RESPONSE = 1e-5
"""Another processor may round a function's values differently, by up to this share."""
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
    if state.get("format_version") not in (1, FORMAT_VERSION):
        raise CmirError(
            f"{path} has format version {state.get('format_version')!r:.20}, and this cmir reads "
            f"up to version {FORMAT_VERSION}. Upgrade cmir."
        )
    return state


def load(out: Path, study: Study) -> tuple[Study, dict[Point, PointState]]:
    """The work to go on from: none if the CSV is not there. Refuses what is not this sweep's.

    The file keeps combinations that the study does not ask for, so the study is returned with them.
    """
    for experiment in study.experiments.values():  # Before a trial lets a function alter its state.
        experiment.describe()
        experiment.responses()
    if not state_path(out).exists():
        if out.exists() and out.stat().st_size:
            raise CmirError(
                f"{out} exists without {state_path(out).name}, so it cannot be continued. "
                "Choose another --out, or remove it."
            )
        return study, {}
    state = read_state(out)
    if not out.exists():
        return study, {}
    experiments, points = dict(study.experiments), dict[Point, PointState]()
    try:
        if state["command"] != (command := next(iter(experiments.values())).command):
            raise _other_settings(out, [_change("command", state["command"], command)])
        for case in state["cases"] if state["format_version"] > 1 else [state]:
            variant, experiment = _matching(out, case, study)
            only = case["settings"].get("strategy")
            own = dict(_point(entry, only or "", variant) for entry in case["points"])
            _check_functions(out, case, experiment)
            experiment.rows(own)
            version = str(state["version"])
            if reason := what_changed(experiment, own, case.get("revisions", {}), version):
                raise CmirError(
                    f"{out} was measured by cmir {version:.20}, and this one measures "
                    f"another quantity: {reason:.200}. The file still plots. {_ANEW}"
                )
            experiments[variant] = experiment
            points |= own
        return replace(study, experiments=experiments), points
    except CmirError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        raise CmirError(
            f"{state_path(out)} is damaged. Choose another --out, or remove {out.name} to restart."
        ) from None


def save(out: Path, study: Study, points: Mapping[Point, PointState], rows: list[Row]) -> None:
    """The state goes first: the CSV is made from it, and may lag behind it after a kill."""
    groups = study.by_variant(points)
    cases = [_case(study.experiments[variant], own) for variant, own in groups.items()]
    state: dict[str, Any] = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION if any(groups) else 1,
        "version": VERSION,
        "command": next(iter(study.experiments.values())).command,
    }
    if any(groups):
        state["settings"] = dict(_shared([list(case["settings"].items()) for case in cases]))
        state["caption"] = _shared([", ".join(case["caption"]).split(", ") for case in cases])
        varied = ({"vary": _plain(dict(variant))} for variant in groups)
        state["cases"] = [values | case for values, case in zip(varied, cases, strict=True)]
    else:
        state |= cases[0]
    write_text(state_path(out), json.dumps(state, indent=1) + "\n")
    write_rows(out, rows, state["settings"])


def _case(experiment: Experiment, points: Mapping[Point, PointState]) -> dict[str, Any]:
    return {
        "settings": _plain(experiment.describe()),
        "responses": experiment.responses(),
        "revisions": revisions(experiment, points),
        "caption": experiment.caption(),
        "points": [
            {"level_db": _plain(point.level_db), "strategy": point.strategy} | asdict(done)
            for point, done in points.items()
        ],
    }


def _shared(lists: Sequence[list[Any]]) -> list[Any]:
    return [item for item in lists[0] if all(item in each for each in lists)]


def write_rows(out: Path, rows: Sequence[Row], settings: Mapping[str, Any]) -> None:
    """Write a CSV file, or a MAT-file that also holds the settings."""
    if out.suffix.lower() == ".mat":
        with staged(out) as (draft,):
            draft.write_bytes(mat_bytes(rows, settings))
    else:
        write_text(out, csv_text(rows))


def check_name(out: Path) -> None:
    """Refuse a name that promises another format, unless a sweep already goes by it."""
    if out.suffix.lower() in _OTHER_FORMATS and not state_path(out).exists():
        hint = " Name a picture with --plot." * (out.suffix.lower() in TYPES)
        raise CmirError(f"--out {out}: a sweep is saved as a CSV file (.csv) or as .mat.{hint}")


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


def _matching(out: Path, case: dict[str, Any], study: Study) -> tuple[Variant, Experiment]:
    """The study's counterpart of a stored case. A study that varies more must include the case."""
    (stored,) = variants(checked(case.get("vary"), OPTIONS))
    held, asked = dict(stored), dict(next(iter(study.experiments)))
    if lacking := [OPTIONS[name].name.replace("_", "-") for name in held if name not in asked]:
        raise CmirError(f"{out} was measured with --vary {lacking[0]}, so give that too. {_ANEW}")
    fitting = {v: each for v, each in study.experiments.items() if set(stored) <= set(v)}
    if not fitting:
        variant = tuple((asked | held).items())
        try:
            fitting[variant] = study.build(variant)
        except CmirError as error:
            raise _other_settings(out, [f"it holds {spelt(stored)} ({error})"]) from None
    differences = []
    for variant, experiment in fitting.items():
        settings = case["settings"]
        # A file whose points bring their own strategies goes on that way.
        if isinstance(experiment, ExchangeErrors) and (
            experiment.by_strategy or settings.get("strategy") is None
        ):
            experiment = replace(experiment, by_strategy=True)
            settings = settings | {"strategy": None}
        if not (changes := _changes(settings, _plain(experiment.describe()))):
            return variant, experiment
        differences.append(changes)
    raise _other_settings(out, min(differences, key=len))


def _changes(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """A setting that one release of cmir lacks was, in effect, at its default there."""
    defaults = _plain(default_settings())
    pairs = {
        name: [each.get(name, defaults.get(name)) for each in (stored, wanted)]
        for name in stored | wanted
    }
    return [_change(name, old, new) for name, (old, new) in pairs.items() if old != new]


def _other_settings(out: Path, changes: Sequence[str]) -> CmirError:
    return CmirError(f"{out} was measured with other settings: {'; '.join(changes[:3])}. {_ANEW}")


def _check_functions(out: Path, case: dict[str, Any], experiment: Experiment) -> None:
    for name, value in case["settings"].items():
        if str(value).startswith(UNKNOWN):
            raise CmirError(
                f"{out} cannot be continued: {name} uses a {value.removeprefix(UNKNOWN):.40}; its "
                f"state cannot be compared with the earlier one's. The file still plots. {_ANEW}"
            )
    for name, then in case.get("responses", {}).items():
        now = experiment.responses().get(name, math.nan)
        if not np.abs(np.subtract(now, then)).max() <= _SAME_RESPONSE * np.abs(then).max():
            raise _other_settings(out, [f"{name} returns other values"])


def _change(name: str, old: object, new: object) -> str:
    if all(str(value).startswith("sha256:") for value in (old, new)):
        is_data = name in ("channel_file", "measured", "pda")
        return f"{name} differs in its {'content' if is_data else 'code or its values'}"
    return f"{name} {_shown(old)}, not {_shown(new)}"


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


def _point(entry: dict[str, Any], strategy: str, variant: Variant) -> tuple[Point, PointState]:
    """`strategy` is the settings' own, which release 0.1.0 did not repeat in each point."""
    totals = {
        name: Total(float(t["sum"]), float(t["squares"]), float(t["largest"]), int(t["hits"]))
        for name, t in entry["totals"].items()
    }
    draws = {name: list(map(float, values)) for name, values in entry["draws"].items()}
    progress = PointState(int(entry["trials"]), float(entry["seconds"]), totals, draws)
    if progress.trials < 1 or not totals or any(len(d) != progress.trials for d in draws.values()):
        raise ValueError
    if math.isnan(float(entry["level_db"])):
        raise ValueError
    return Point(float(entry["level_db"]), str(entry["strategy"] or strategy), variant), progress
