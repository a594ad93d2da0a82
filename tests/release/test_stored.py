"""The plans, caches, recordings and sweeps of release 0.1.0 open, and its frames are still sent."""

import csv
import json
import shutil

import pytest

from tests.release import observe
from tests.release.observe import FILES, STORED
from waveforms import open_capture


@pytest.mark.parametrize("strategy", observe.STRATEGIES)
def test_a_version_1_plan_sends_version_1_frames_and_delivers(released, tmp_path, strategy):
    observe.fly(STORED / strategy, tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.glob("got*/*")} == FILES
    sent, expected = observe.frames(tmp_path), released("frames")[strategy]
    assert list(sent) == list(expected)
    for frame, fingerprint in expected.items():
        assert sent[frame] == pytest.approx(fingerprint, abs=0.02), frame


@pytest.mark.parametrize("strategy", observe.STRATEGIES)
def test_a_plan_with_no_new_feature_is_one_that_the_release_reads(tmp_path, strategy):
    files, plan = observe.library(tmp_path), tmp_path / "plan"
    observe.run("plan", *files, *observe.PLAN, "--strategy", strategy, "--out", plan)
    for stored in (STORED / strategy).iterdir():
        read = json.loads if stored.suffix == ".json" else bytes
        assert read((plan / stored.name).read_bytes()) == read(stored.read_bytes()), stored.name


@pytest.mark.parametrize("format", observe.FORMATS)
def test_a_released_recording_opens(released, tmp_path, format):
    """Its samples are made anew and shown to be the release's, and then given its metadata."""
    then, now = released("recordings")[format], observe.recording(format, tmp_path)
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
    stated_hz = 10e6 if then["texts"] or format == "wav" else None
    assert (capture.channels, capture.sample_rate_hz) == (2, stated_hz)
    found = observe.run("inspect", tmp_path / "beacon")["frames"]
    assert [frame["kind"] for frame in found] == ["beacon"]


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", observe.SWEEPS)
def test_a_released_sweep_plots_and_goes_on(cmir, tmp_path, name):
    out = shutil.copytree(STORED / "sweeps", tmp_path / "sweeps") / f"{name}.csv"
    assert cmir("plot", out, "--out", tmp_path / "plot.svg").status == 0
    then, size = table(out), "draws" if name == "compare" else "frames"

    def same_points(rows):
        return [r for r in rows if r.get("strategy") in (None, *observe.STRATEGIES)]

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
    out = shutil.copytree(STORED / "sweeps", tmp_path / "sweeps") / "radio.csv"
    state = json.loads(out.with_suffix(".csv.json").read_text())
    del state["settings"]["ppm"]
    out.with_suffix(".csv.json").write_text(json.dumps(state))
    command = (*observe.SWEEPS["radio"], "--max-frames", 1, "--out", out)
    assert "other settings: ppm 25.0, not 3.0" in cmir(*command, "--ppm", 3).err
    assert cmir(*command).status == 0
