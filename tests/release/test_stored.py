"""The plans, caches, recordings and sweeps of each release open, and its frames are still sent."""

import csv
import json
import shutil

import numpy as np
import pytest
from scipy.io import loadmat

from tests.release import observe
from tests.release.observe import FILES, RELEASES, cases
from waveforms import open_capture


@pytest.mark.parametrize(("release", "strategy"), cases("strategies"), ids=str)
def test_a_released_plan_sends_its_frames_and_delivers(tmp_path, release, strategy):
    observe.fly(release.folder / strategy, tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.glob("got*/*")} == FILES
    sent, expected = observe.frames(tmp_path), release.stored("frames")[strategy]
    assert list(sent) == list(expected)
    for frame, fingerprint in expected.items():
        assert sent[frame] == pytest.approx(fingerprint, abs=0.02), frame


@pytest.mark.parametrize(("release", "name"), cases("strategies") + cases("plans"), ids=str)
def test_a_plan_with_no_new_feature_is_one_that_the_release_reads(tmp_path, release, name):
    files, plan = observe.library(tmp_path), tmp_path / "plan"
    options = release.plans.get(name, (*observe.PLAN, "--strategy", name))
    observe.run("plan", *files, *options, "--out", plan)
    observe.run("beacon", release.folder / name, "--out", tmp_path / "beacon")
    for stored in (release.folder / name).iterdir():
        read = json.loads if stored.suffix == ".json" else bytes
        assert read((plan / stored.name).read_bytes()) == read(stored.read_bytes()), stored.name


@pytest.mark.parametrize(("release", "format"), cases("formats"), ids=str)
def test_a_released_recording_opens(tmp_path, release, format):
    """Its samples are made anew and shown to be the release's, and then given its metadata."""
    then, now = release.stored("recordings")[format], observe.recording(release, format, tmp_path)
    for name, outline in then["samples"].items():
        assert now["samples"][name]["bytes"] == outline["bytes"]
        assert now["samples"][name]["peak"] == pytest.approx(outline["peak"], rel=0.01)
        assert now["samples"][name]["fingerprint"] == pytest.approx(
            outline["fingerprint"], abs=0.01
        )
    for name in now["texts"]:
        (tmp_path / name).unlink()
    for name, text in then["texts"].items():
        (tmp_path / name).write_text(text)
    capture = open_capture([tmp_path / "beacon"])
    stated_hz = 10e6 if then["texts"] or format in ("wav", "mat") else None
    assert (capture.channels, capture.sample_rate_hz) == (2, stated_hz)
    found = observe.run("inspect", tmp_path / "beacon")["frames"]
    assert [frame["kind"] for frame in found] == ["beacon"]


def table(path):
    if path.suffix == ".mat":
        columns = {k: np.atleast_1d(v) for k, v in loadmat(path, squeeze_me=True).items()}
        columns = {
            k: v
            for k, v in columns.items()
            if k[0] != "_" and k not in ("settings", "format_version")
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", observe.SWEEPS)
@pytest.mark.parametrize(("release", "suffix"), cases("sweep_suffixes"), ids=str)
def test_a_released_sweep_plots_and_goes_on(cmir, tmp_path, release, suffix, name):
    out = shutil.copytree(release.folder / "sweeps", tmp_path / "sweeps") / f"{name}{suffix}"
    assert cmir("plot", out, "--out", tmp_path / "plot.svg").status == 0
    then, size = table(out), "draws" if name == "compare" else "frames"

    def same_points(rows):
        return [r for r in rows if r.get("strategy") in (None, *release.strategies)]

    # With nothing to add, the rows come from the stored totals.
    printed = observe.sweep(name, 1, out)["rows"]
    assert list(printed[0]) == list(table(out)[0])
    for was, row in zip(then, same_points(table(out)), strict=True):
        assert list(row)[: len(was)] == list(was)
        for column in was.keys() - {"strategy"}:
            assert float(row[column]) == pytest.approx(float(was[column]), nan_ok=True), column

    observe.sweep(name, 2, out)
    for was, row in zip(then, same_points(table(out)), strict=True):
        assert int(row[size]) == 2 * int(was[size])


def test_a_setting_that_a_sweep_does_not_know_counts_as_its_default(cmir, tmp_path):
    out = shutil.copytree(RELEASES["0.1.0"].folder / "sweeps", tmp_path / "sweeps") / "radio.csv"
    state = json.loads(out.with_suffix(".csv.json").read_text())
    del state["settings"]["ppm"]
    out.with_suffix(".csv.json").write_text(json.dumps(state))
    command = (*observe.SWEEPS["radio"], "--max-frames", 1, "--out", out)
    assert "other settings: ppm 25.0, not 3.0" in cmir(*command, "--ppm", 3).err
    assert cmir(*command).status == 0


@pytest.mark.parametrize(("name", "arrays"), RELEASES["0.2.0"].stored("traces").items())
def test_a_trace_keeps_its_arrays_with_their_types_and_shapes(tmp_path, name, arrays):
    assert observe.trace(name.partition(".")[0], tmp_path / name).items() >= arrays.items()
