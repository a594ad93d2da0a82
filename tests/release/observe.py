"""What can be seen of cmir from outside, through its commands and public names alone.

`record.py` ran these functions on each release and kept their results in `stored/<version>/`. The
tests run them on this checkout, and compare.
"""

import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import io
import json
from pathlib import Path

import numpy as np
import typer
from scipy.io import loadmat

import baseband
from baseband.cli.main import app, main

STORED = Path(__file__).parent / "stored"
USERS = (1, 2, 3)
FILES = {f"file{user}.dat": hashlib.shake_128(b"%d" % user).digest(150 * user) for user in USERS}
PLAN = ("-t", 1, "-L", 2, "--qam", 4, "--parity", 0.5)

_SYSTEM = ("-K", 3, "--bytes", 600)
SWEEPS = {
    "link": ("ber", "link", "--ebn0", "0,2", "--block", 256, "--qam", 4),
    "uncoded": ("ber", "link", "--ebn0", "0,6", "--code", "none", "--channel", "rayleigh"),
    "ideal": ("ber", "exchange", *_SYSTEM, "--snr", 12, "--strategy", "balanced"),
    "radio": ("ber", "exchange", *_SYSTEM, "--snr", 30, "--model", "radio", "--gains-db", "0,0,-3"),
    "compare": ("compare", *_SYSTEM, "--snr", 30),
}


@dataclasses.dataclass(frozen=True)
class Release:
    """What one release offered. `plans` has the options of those that need more than a strategy."""

    version: str
    strategies: tuple[str, ...]
    formats: tuple[str, ...]
    packages: tuple[str, ...]
    manual_names: tuple[str, ...]
    sweep_suffixes: tuple[str, ...] = (".csv",)
    plans: dict = dataclasses.field(default_factory=dict)

    @property
    def folder(self):
        return STORED / self.version

    def stored(self, name):
        return json.loads((self.folder / f"{name}.json").read_text())

    def __str__(self):
        return self.version


_FIRST = Release(
    "0.1.0",
    ("paper", "balanced", "tuned", "a", "b"),
    ("sigmf", "cf32", "cs16", "cs8", "cu8", "wav", "usrp", "bladerf", "lime"),
    ("baseband", "waveforms"),
    ("phy.adaptation.choose",),
)
_SECOND = Release(
    "0.2.0",
    (*_FIRST.strategies, "xor"),
    (*_FIRST.formats, "npy", "mat"),
    (*_FIRST.packages, "phy"),
    ("phy.beamforming.zero_forcer", "phy.combining.combine"),
    (".csv", ".mat"),
    {
        "in-turn": (*PLAN, "--in-turn"),
        "cohorts": ("--want", "1,2,3,1,2", "-t", 3, "--cohort", 3, "--strategy", "xor"),
    },
)
RELEASES = {release.version: release for release in (_FIRST, _SECOND)}

_HEAD = 6 * 288
"""The samples of a frame's preamble and header."""


def run(*arguments):
    """One command that must succeed, and the JSON object that it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*map(str, arguments), "--json"]) == 0, arguments
    return json.loads(out.getvalue())


def sweep(name, length, out):
    limit = ("--draws", length) if name == "compare" else ("--max-frames", 6 * length)
    return run(*SWEEPS[name], *limit, "--workers", 1, "--out", out)


def cases(attribute):
    """Every release with each of its strategies, formats or the like."""
    return [(one, item) for one in RELEASES.values() for item in getattr(one, attribute)]


def commands(group=None, name="cmir"):
    """Each command's arguments in their order, and its flags by every spelling."""
    command = group or typer.main.get_command(app)
    found = {name: {"arguments": [], "flags": {}}}
    for each in command.params:
        default = None if each.default is None else str(each.default)
        facts = {"default": default, "required": each.required, "values": each.nargs}
        if each.param_type_name == "argument":
            found[name]["arguments"].append(facts)
            continue
        facts |= {"values": 0 if each.is_flag else each.nargs, "repeats": each.multiple}
        found[name]["flags"] |= {spelling: dict(facts) for spelling in each.opts}
    for word, child in getattr(command, "commands", {}).items():
        found |= commands(child, f"{name} {word}")
    return found


def names(release):
    """The parameters of each public function, class and method; None for other attributes."""
    homes = map(importlib.import_module, release.packages)
    paths = [f"{home.__name__}.{name}" for home in homes for name in home.__all__]
    found = {}
    for path in (*paths, *release.manual_names):
        module, _, name = path.rpartition(".")
        thing = getattr(importlib.import_module(module), name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        found[path] = None if is_error else _parameters(thing)
        if inspect.isclass(thing) and not is_error:
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            for member in sorted({*dir(thing), *(field.name for field in fields)}):
                if not member.startswith("_"):
                    value = getattr(thing, member, None)
                    found[f"{path}.{member}"] = _parameters(value) if callable(value) else None
    return found


def _parameters(function):
    return [
        {
            "name": each.name,
            "kind": each.kind.name,
            "default": None if each.default is each.empty else repr(each.default),
        }
        for each in inspect.signature(function).parameters.values()
    ]


def fields(value, path=""):
    """The path and JSON type of everything in a document, as in `files[].ok: boolean`."""
    if isinstance(value, dict):
        return {each for key, item in value.items() for each in fields(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {f"{path}: array"}.union(*(fields(item, f"{path}[]") for item in value))
    kinds = {bool: "boolean", str: "string", int: "number", float: "number", type(None): "null"}
    return {f"{path}: {kinds[type(value)]}"}


def library(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in FILES.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in FILES]


def documents(release, folder):
    """The fields that each command prints with --json, sweeps aside."""
    files, plan = library(folder), folder / "plan"
    found = {
        "exchange": run("exchange", *files, "--out", folder / "out"),
        "exchange --dry-run": run("exchange", *files, "--dry-run"),
        "schedule": run("schedule", "-K", 3),
        "ndt": run("ndt", "-K", 3),
        "plan --dry-run": run("plan", *files, "--dry-run"),
        "plan": run("plan", *files, *PLAN, "--out", plan),
        **fly(plan, folder),
        "air": run("air", plan, "beacon", folder / "beacon", "--out", folder / "air"),
        "convert": run("convert", folder / "beacon", "--out", folder / "copy", "--format", "usrp"),
        "inspect": run("inspect", folder / "air-user1"),
    }
    if release.version != "0.1.0":
        cohorts = ("--want", "1,2,3,1", "-t", 2, "--cohort", 2)
        found |= {
            "exchange --cohort": run("exchange", *files, *cohorts, "--strategy", "xor"),
            "exchange --cohort --dry-run": run("exchange", *files, *cohorts, "--dry-run"),
            "exchange --model radio": run("exchange", *files, "--model", "radio"),
            "schedule --cohort": run("schedule", "-K", 4, "-t", 2, "--cohort", 2),
            "schedule --strategy xor": run("schedule", "-K", 3, "--strategy", "xor"),
            "ndt --cohort": run("ndt", "-K", 4, "--cohort", 2),
        }
    return {name: sorted(fields(document)) for name, document in found.items()}


def fly(plan, folder, base=run, users=(run, run, run), seed=0):
    """Every role in turn, through a fixed flat channel at 70 dB. Returns the last user's JSON.

    `base` and `users` run each node's commands. User k's file ends in folder/got<k>.
    """
    channel = np.array([[1, 0.3 + 0.8j, -0.6j], [0.2j, -0.7, 0.9 + 0.1j]]) / 2
    rng, said = np.random.RandomState(seed), {}  # This generator's stream is frozen for good.

    def capture(gains, sent, name):
        heard = gains @ np.stack([samples(folder / each) for each in sent])
        heard += 5e-5 * (rng.normal(size=(len(heard), 2)) @ [1, 1j])
        heard.astype(np.complex64).tofile(folder / f"{name}.cf32")
        return folder / f"{name}.cf32"

    said["beacon"] = base("beacon", plan, "--out", folder / "beacon")
    for user, node, gains in zip(USERS, users, channel.T, strict=True):
        heard = capture(gains, ["beacon-0", "beacon-1"], "heard")
        said["uplink"] = node("uplink", plan, heard, "--user", user, "--out", folder / f"up{user}")
    heard = [capture(row, ["up1", "up2", "up3"], f"rx{n}") for n, row in enumerate(channel)]
    said["relay"] = base("relay", plan, *heard, "--out", folder / "down")
    for user, node, gains in zip(USERS, users, channel.T, strict=True):
        heard, out = capture(gains, ["down-0", "down-1"], "heard"), folder / f"got{user}"
        said["receive"] = node("receive", plan, heard, "--user", user, "--out", out)
    return said


def samples(prefix):
    return np.fromfile(f"{prefix}.sigmf-data", np.complex64)


def fingerprint(values):
    """Random projections, each of about unit size, that ignore the overall level."""
    weights = np.random.RandomState(0).normal(size=(2, len(values)))
    projected = weights @ values / max(np.linalg.norm(values), 1e-9)
    return np.round(projected.astype(complex).view(float), 4).tolist()


def frames(folder):
    """Where each frame that `fly` sent lies, and the fingerprint of what the plan alone fixes.

    That is all of a beacon and of an uplink data frame. The others carry estimates after their
    head.
    """
    found = {}
    for name in ("beacon-0", "beacon-1", "up1", "up2", "up3", "down-0", "down-1"):
        sent = samples(folder / name)
        marks = json.loads((folder / f"{name}.sigmf-meta").read_text())["annotations"]
        for mark in marks:
            start, count = mark["core:sample_start"], mark["core:sample_count"]
            label = mark["core:label"]
            fixed = count if label.startswith(("beacon", "uplink")) else _HEAD
            place = f"{name}: {label}, {count} samples from {start}"
            found[place] = fingerprint(sent[start : start + fixed])
    return found


def recording(release, format, folder):
    """A beacon in one format: each text file whole, and each file of samples in outline."""
    said = run("beacon", release.folder / "tuned", "--out", folder / "beacon", "--format", format)
    paths = [Path(path) for path in said["paths"]]
    texts = {p.name: p.read_text() for p in paths if p.suffix.endswith(("meta", "collection"))}
    number = {"sigmf": "<f4", "cf32": "<f4", "cs8": "i1", "cu8": "u1"}.get(format, "<i2")

    def values(path):
        if format == "npy":
            return np.load(path).ravel().view("<f4")
        if format == "mat":
            arrays = (a for name, a in sorted(loadmat(path).items()) if name[0] != "_")
            return max(arrays, key=np.size).ravel().view("<f4")
        return np.fromfile(path, number)

    outlines = {
        path.name: {
            "bytes": path.stat().st_size,
            "peak": float(values(path)[100:].max()),
            "fingerprint": fingerprint(values(path).astype(float))[::2],
        }
        for path in paths
        if path.name not in texts
    }
    return {"texts": texts, "samples": outlines}


def seeded(strategy):
    """Airtimes with adaptation, and counts at a fixed setting, on the ideal link."""
    here, found = baseband.Sweep(workers=1), {}
    for size, snr_db in (((3, 1, 2), 25), ((5, 2, 3), 45)):
        settings = baseband.Settings(network=baseband.Network(*size), strategy=strategy)
        options = {"strategies": [strategy], "draws": 2, "file_bytes": 20_000, "sweep": here}
        (row,) = baseband.compare(snr_db, settings, **options)
        found |= {f"{size} {name}": row[name] for name in ("airtime_s", "delivered")}
    settings = baseband.Settings(network=baseband.Network(3), strategy=strategy, seed=1)
    options = {"file_bytes": 10_000, "errors": 10**6, "max_frames": 80, "sweep": here}
    (row,) = baseband.ber_exchange(4, settings, **options)
    counts = ("trials", "frames", "frame_errors", "bits", "bit_errors", "raw_ber", "evm")
    return found | {name: row[name] for name in counts}


def seeded_radio(strategy):
    """The same on the radio link, whose counts depend on the receiver too."""
    here = baseband.Sweep(workers=1)
    settings = baseband.Settings(network=baseband.Network(3), strategy=strategy, model="radio")
    options = {"strategies": [strategy], "draws": 2, "file_bytes": 20_000, "sweep": here}
    (timed,) = baseband.compare(25, settings, **options)
    options = {"file_bytes": 10_000, "errors": 10**6, "max_frames": 80, "sweep": here}
    (row,) = baseband.ber_exchange(20, settings, **options)
    found = {name: row[name] for name in ("trials", "frames", "bits", "raw_ber", "evm")}
    return found | {name: timed[name] for name in ("airtime_s", "delivered")}


IMPAIRED = {
    "phase noise": ({"phase_noise_hz": 100}, {}),
    "distortion": ({"iq_imbalance_db": -20, "clip_db": 3, "adc_bits": 6}, {}),
    "tone": ({"tone_db": 5}, {}),
    "long taps": ({}, {"kind": "tdl-c", "delay_spread_s": 1e-6}),
    "doppler": ({}, {"doppler_hz": 5}),
}


def seeded_impaired(name):
    """One trial under impairments that a receiver meets in a way of its own."""
    impairments, fading = IMPAIRED[name]
    air = {"impairments": impairments, "channel": baseband.Fading(**fading)}
    settings = baseband.Settings(network=baseband.Network(3), model="radio", qam=4, **air)
    options = {"file_bytes": 5000, "max_frames": 1, "sweep": baseband.Sweep(workers=1)}
    (row,) = baseband.ber_exchange(22, settings, **options)
    return {column: row[column] for column in ("frames", "raw_ber", "evm")}


def trace(strategy, path):
    """The type and shape of each array in a trace's file."""
    options = ("-t", 1, "-L", 2, "--qam", 4, "--strategy", strategy, "--trace", path)
    run("exchange", *library(path.parent), *options, "--out", path.parent / "out")
    arrays = loadmat(path) if path.suffix == ".mat" else np.load(path)
    return {name: f"{a.dtype} {a.shape}" for name, a in arrays.items() if name[0] != "_"}
