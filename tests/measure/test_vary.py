"""Sweeps over any setting, and curves that end at a target."""

import inspect
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import typer

from baseband import CmirError, Network, Settings, Sweep, ber_exchange, ber_link, compare
from baseband.cli import measure
from baseband.cli.main import app
from baseband.cli.options import Chosen
from baseband.cli.vary import read_vary, settings_for
from baseband.measure import studies, vary
from baseband.measure.trial import run_trial

HERE = Sweep(workers=1)
QUICK = ["--bytes", 300, "--workers", 1, "--snr", 20]
COMPARE = ["compare", *QUICK, "--draws", 1, "--strategy", "a,b"]
EXCHANGE = ["ber", "exchange", *QUICK, "--max-frames", 1]
LINK = ["ber", "link", "--block", 64, "--max-frames", 50, "--workers", 1, "--ebn0", "1,3"]
TYPED = {
    **{"users": "4", "cache": "3/2", "cache-ratio": "0.6", "antennas": "2", "streams": "auto"},
    **{"cohort": "3", "pda": "five.csv", "code": "conv", "qam": "4", "rate": "2/3", "field": "16"},
    **{"engine": "commpy", "channel": "TDL-A", "delay-spread": "100ns", "k-factor-db": "-3"},
    **{"correlation": "0.5", "doppler-hz": "7", "channel-file": "H.npy", "snr-up": "inf"},
    **{"snr-down": "12.5", "model": "radio", "tune-offset": "-2.6M", "tones": "3", "skew": "2"},
    **{"interference-width": "50k", "neighbour-gap": "2MHz", "burst-length": "20us", "seed": "9"},
    **{"burst-every": "2ms", "gain-step-every": "1ms", "sample-rate": "2M", "carrier": "915MHz"},
    **{"rounds": "2", "latency": "1.5ms", "adc-bits": "0"},
}


def test_every_option_of_one_value_varies_as_if_it_were_typed():
    rows = (
        ",".join("*" if j == k else f"s{min(j, k)}{max(j, k)}" for k in range(5)) for j in range(5)
    )
    Path("five.csv").write_text("\n".join(rows))
    command = typer.main.get_command(app).commands["compare"]

    def typed_values(*arguments):
        return command.make_context("compare", ["--snr", "20", *arguments]).params

    groups, plain = (*measure._SYSTEM, *measure._REPAIR), typed_values()
    shared = {name for group in groups for name in inspect.signature(group).parameters}
    flags = {max(p.opts, key=len)[2:] for p in command.params if p.name in shared}
    default = Chosen(plain).settings(strategy="tuned")
    for flag in flags - {"want", "gains-db"}:
        text = TYPED.get(flag, "3")
        given = ["-t", "2.5"] if flag == "cohort" else []
        typed = typed_values(*given, f"--{flag}", text)
        alone = Chosen({name: typed[name] for name in shared}).settings()
        (variant,) = vary.variants(
            vary.checked(read_vary([f"{flag}={text}"], vary.OPTIONS), vary.OPTIONS)
        )
        base = Chosen(typed_values(*given))
        assert variant[0][0] in studies.COMPARE_OPTIONS
        assert settings_for(base, groups)(dict(variant)) == alone != default, flag
        in_python = vary.changed(Settings(network=(5, 2.5) if given else None), dict(variant))
        assert (in_python if in_python.network else vary.changed(in_python, {"users": 5})) == alone


@pytest.mark.parametrize(
    ("command", "first", "second"),
    [
        (COMPARE, "users=3:4", "cache=1,3/2"),
        ([*EXCHANGE, "-K", 3], "qam=4,64", "strategy=b,paper"),
        (LINK, "code=none,conv", "seed=1:3:2"),
    ],
)
def test_each_point_equals_the_same_point_alone(cmir, command, first, second):
    rows = cmir(*command, "--vary", first, "--vary", second, "--json").json["rows"]
    names = [each.partition("=")[0] for each in (first, second)]
    combinations = {tuple(row[name] for name in names) for row in rows}
    assert len(combinations) == 4
    for values in combinations:
        options = [
            each for pair in zip(names, values, strict=True) for each in (f"--{pair[0]}", pair[1])
        ]
        alone = cmir(*command, *options, "--json").json["rows"]
        own = [row for row in rows if tuple(row[name] for name in names) == values]
        assert [{name: row[name] for name in alone[0]} for row in own] == alone
        assert command is LINK or {"users", "cache", "antennas", "model"} <= alone[0].keys()


def test_what_cannot_exist_is_named_before_the_work_and_left_out(cmir):
    run = cmir(*COMPARE, "-K", 3, "-L", 2, "--vary", "cache=2:4", "--vary", "streams=1,3", "--json")
    assert [(row["cache"], row["streams"]) for row in run.json["rows"]] == [(2, 1)] * 2
    lines = run.err.splitlines()
    assert [line.startswith("Left out cache=") for line in lines] == [True] * 5 + [False] * 2
    assert "Left out cache=3, streams=1: With t = K users hold everything" in run.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--vary cache", "is not NAME=VALUES"),
        ("--vary colour=1", "one number or word: users, cache"),
        ("--vary gains-db=0,1", "one number or word"),
        ("--vary snr=1,2", "give it as --snr"),
        ("--vary qam=four", "'four' is not a number"),
        ("--vary qam=5,6", "No combination of --vary can run. With qam=5: "),
        ("--vary antennas=1.5", "whole number"),
        ("--vary seed=1:100 --vary ppm=1:100", "10,000 combinations"),
        ("--vary cache=1 --vary cache-ratio=1/2", "not both"),
        ("--vary pda=absent.csv", "absent.csv"),
        ("--streams auto", "ber exchange holds the MCS fixed"),
        ("--target-fer 0", "above 0"),
    ],
)
def test_a_bad_option_is_refused_in_one_line(cmir, options, cause):
    run = cmir(*EXCHANGE, *options.split(), "--out", "a.csv")
    assert (run.status, len(run.err.splitlines()), list(Path().iterdir())) == (2, 1, [])
    assert cause in run.err


def test_a_plain_sweep_takes_more_values_and_keeps_those_not_asked_for(cmir):
    out = "a.mat"
    command = [*COMPARE, "-K", 3, "-L", 2, "--out", out]
    cmir(*command, "-t", 2)
    assert json.loads(Path(f"{out}.json").read_text())["format_version"] == 1
    assert "other settings: cache" in cmir(*command, "--vary", "cache=1").err
    assert cmir(*command, "--vary", "cache=2,1.5").status == 0
    cmir(*command, "--vary", "t=1", "--draws", 2)
    assert "--vary cache, so give that too" in cmir(*command, "-t", 2).err
    assert "other settings: seed" in cmir(*command, "--vary", "cache=1", "--seed", 4).err
    cmir(*command, "--vary", "cache=1:2:0.5", "--draws", 2)
    cmir(*command, "--vary", "cache=1:2:0.5", "--draws", 2, "--out", f"fresh{out}")
    assert Path(out).read_bytes() == Path(f"fresh{out}").read_bytes()


def test_python_varies_by_the_same_names_and_goes_on_from_the_command(cmir):
    printed = cmir(*COMPARE, "-K", 3, "-L", 2, "--vary", "cache=1,3/2", "--out", "a.csv", "--json")
    options = {"strategies": ["a", "b"], "draws": 1, "file_bytes": 300}
    for sweep in (HERE, Sweep(out="a.csv", workers=1)):
        values = {"cache": np.array([1.5, 1])}
        rows = compare(20, Settings(network=(3, 2, 2)), vary=values, sweep=sweep, **options)
        assert [row["airtime_s"] for row in rows] == [r["airtime_s"] for r in printed.json["rows"]]
    with pytest.raises(CmirError, match="vary must be a dict"):
        ber_exchange(20, vary=["cache"])


def test_a_curve_ends_at_its_first_point_below_the_target():
    options = {"block": 64, "code": "none", "max_frames": 300, "vary": {"qam": [4, 64]}}
    whole = ber_link(range(0, 22, 2), sweep=HERE, **options)
    for target in (0.5, 0.02):
        ends = {row["qam"]: row["ebn0_db"] for row in whole[::-1] if row["fer"] < target}
        stored = Sweep(out="a.csv", workers=1)
        rows = ber_link(range(0, 22, 2), target_fer=target, sweep=stored, **options)
        assert rows == [row for row in whole if row["ebn0_db"] <= ends[row["qam"]]]
        assert ends[4] + 4 < ends[64] < 20


def test_rows_name_the_streams_that_auto_chose_and_the_ndt_of_what_was_sent():
    settings = Settings(network=Network(3, 1, 2, "auto"), snr_db=20)
    options = {"strategies": ["tuned", "a"], "draws": 1, "file_bytes": 9000, "sweep": HERE}
    tuned, a = compare(20, settings, **options)
    assert tuned["streams_used"] == run_trial(settings, 9000).result.streams == 1
    # With one stream both hops take (K - t) / (t + 1). With two, Strategy A takes 1 and 2/3.
    assert (tuned["ndt"], a["streams_used"], a["ndt"]) == (2, 2, pytest.approx(5 / 3))
    assert tuned["ndt_ratio"] == pytest.approx(1.2)


def test_an_array_runs_under_xor_alone_and_is_known_by_its_content(cmir):
    Path("one.csv").write_text("*,3,*,2\n*,4,1,*\n1,*,*,4\n2,*,3,*\n")
    Path("renamed.csv").write_text("*,c,*,b\n*,d,a,*\na,*,*,d\nb,*,c,*\n")
    Path("other.csv").write_text("*,4,1,*\n*,3,*,2\n1,*,*,4\n2,*,3,*\n")
    command = ["compare", *QUICK, "--draws", 1]
    run = cmir(*command, "--pda", "one.csv", "--out", "a.csv", "--json")
    (row,) = run.json["rows"]
    assert (row["strategy"], row["users"], row["cache"], row["delivered"]) == ("xor", 4, 2, 1)
    assert "only xor runs on the array" in run.err
    assert cmir(*command, "--pda", "renamed.csv", "--out", "a.csv", "--draws", 2).status == 0
    assert (
        "pda differs in its content" in cmir(*command, "--pda", "other.csv", "--out", "a.csv").err
    )
    assert "other settings: pda sha256:" in cmir(*command, "-K", 4, "--out", "a.csv").err

    options = {"strategies": ["xor"], "file_bytes": 300, "sweep": HERE}
    (alone,) = compare(20, Settings(pda="one.csv"), draws=1, **options)
    both = compare(
        20, Settings(network=(4, 1, 2)), draws=1, vary={"pda": [None, "one.csv"]}, **options
    )
    assert [each["cache"] for each in both] == [1, 2]
    assert alone["airtime_s"] == both[1]["airtime_s"] == row["airtime_s"]
    (counted,) = ber_exchange(40, Settings(pda="one.csv"), max_frames=1, **options)
    assert (counted["bits"], counted["bit_errors"]) == (pytest.approx(4 * 150 * 8, rel=0.02), 0)


def test_a_notebook_gets_one_bar_that_fills(monkeypatch):
    calls = []
    handle = SimpleNamespace(
        display=lambda shown, raw: calls.append(("display", shown["text/plain"])),
        update=lambda shown, raw: calls.append(("update", shown["text/plain"])),
    )
    shell, display = SimpleNamespace(kernel=1), SimpleNamespace(DisplayHandle=lambda: handle)
    monkeypatch.setitem(
        sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell, display=display)
    )
    ber_link([0, 1], code="none", max_frames=5, sweep=HERE)
    assert [kind for kind, _ in calls] == ["display"] + ["update"] * (len(calls) - 1)
    assert calls[-1] == ("update", "2 of 2 points done")
