"""Whatever a release published is still there, and means the same. More may be added."""

import ast
import importlib
from importlib import resources

import pytest

from baseband.scheme.strategy import STRATEGIES
from tests.release import observe

each_release = pytest.mark.parametrize("release", observe.RELEASES.values(), ids=str)


@each_release
def test_commands_keep_their_arguments_flags_and_defaults(release):
    today = observe.commands()
    for spelling in ("--strategy", "--strategies"):
        flag = today["cmir compare"]["flags"][spelling]
        assert flag["default"] == ",".join(STRATEGIES)  # Every strategy, then as now.
        flag["default"] = ",".join(n for n in STRATEGIES if n in release.strategies)
    for name, then in release.stored("commands").items():
        now = today[name]
        count = len(then["arguments"])
        pairs = [(name, *pair) for pair in zip(then["arguments"], now["arguments"], strict=False)]
        pairs += [
            (f"{name} {flag}", was, now["flags"][flag]) for flag, was in then["flags"].items()
        ]
        assert len(now["arguments"]) >= count, name
        for place, was, facts in pairs:
            assert facts["required"] <= was["required"], place
            assert facts | {"required": was["required"]} == was, place
        added = [facts for flag, facts in now["flags"].items() if flag not in then["flags"]]
        assert not any(facts["required"] for facts in added + now["arguments"][count:]), name


@each_release
def test_public_names_take_the_same_calls(release):
    today = observe.names(release)
    every = next(each for each in today["baseband.compare"] if each["name"] == "strategies")
    assert ast.literal_eval(every["default"]) == tuple(STRATEGIES)
    every["default"] = repr(tuple(name for name in STRATEGIES if name in release.strategies))
    for path, then in release.stored("names").items():
        assert path in today
        added = {each["name"]: each for each in today[path] or ()} if then is not None else {}
        for position, was in enumerate(then or ()):
            now = added.pop(was["name"])
            assert was["default"] in (None, now["default"]), (path, was)
            assert now["kind"] in (was["kind"], "POSITIONAL_OR_KEYWORD"), (path, was)
            assert was["kind"] == "KEYWORD_ONLY" or today[path][position] == now, (path, was)
        assert all(e["default"] or e["kind"].startswith("VAR_") for e in added.values()), path


@each_release
def test_json_keeps_its_fields_and_their_types(release, tmp_path):
    today = observe.documents(release, tmp_path)
    for command, fields in release.stored("documents").items():
        assert set(fields) <= set(today[command]), command


def test_the_files_that_the_manual_named_are_still_there():
    importlib.import_module("phy.simd")
    for name in ("capture_soapy", "capture_usrp", "replay_pluto", "replay_soapy", "replay_usrp"):
        assert (resources.files("waveforms") / "scripts" / f"{name}.py").is_file()
    for name in ("thresholds.csv", "coding/nr_bg1.csv", "coding/nr_bg2.csv"):
        assert (resources.files("phy") / name).is_file()


@pytest.mark.parametrize("strategy", observe.RELEASES["0.2.0"].strategies)
@pytest.mark.parametrize(
    ("name", "measure"), [("seeded", observe.seeded), ("seeded-radio", observe.seeded_radio)]
)
def test_a_seed_gives_the_released_counts_and_airtimes_within_2_percent(name, measure, strategy):
    """A sweep may go on across releases only while this holds, on `ideal` and on `radio`."""
    today = measure(strategy)
    for release in observe.RELEASES.values():
        if strategy in release.strategies:
            assert today == pytest.approx(release.stored(name)[strategy], rel=0.02)


@pytest.mark.parametrize("name", observe.IMPAIRED)
def test_the_receiver_gives_the_released_counts_under_impairments(name):
    """Release 0.1.0's did not, which is why `measure/revisions.py` ends its sweeps there."""
    released = observe.RELEASES["0.2.0"].stored("seeded-impaired")[name]
    assert observe.seeded_impaired(name) == pytest.approx(released, rel=0.02)
