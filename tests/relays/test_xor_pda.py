"""`xor` on placement delivery arrays, end to end."""

import json
import runpy
import sys
from collections import Counter
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from baseband import CmirError, Fading, Settings, run_exchange
from baseband.plan.document import read_plan
from baseband.relays.registry import relay_of
from tests.support import ROOT, place, random_files

UNEVEN = [["*", "a", "b"], ["a", "*", "c"], ["d", "c", "*"]]


def delivered(files, array, **options):
    result = run_exchange(files, Settings(pda=array, strategy="xor", **options))
    assert [file.data for file in result.files] == list(files.values())
    return result


def random_array(rng):
    """Random stars, and each other cell in some sum that can take it."""
    users, rows, stars = rng.integers(2, 7), rng.integers(2, 8), np.zeros((1, 1), bool)
    while not stars.any(axis=1).all():
        stars = rng.random((rows, users)).argsort(axis=0) < rng.integers(1, rows)
    array, sums = np.where(stars, -1, 0), []
    for row, user in rng.permutation(np.argwhere(~stars)):
        fits = (s for s in sums if all(stars[row, k] and stars[r, user] for r, k in s))
        if not (chosen := next(fits, [])):
            sums.append(chosen)
        chosen.append((row, user))
        array[row, user] = sums.index(chosen)
    return array


@pytest.mark.parametrize("seed", range(8))
def test_random_arrays_deliver_at_their_loads(seed):
    array = random_array(np.random.default_rng(seed))
    (rows, users), sizes = array.shape, Counter(array[array >= 0].tolist()).values()
    files = random_files(*[60 * rows - user for user in range(users)])
    result = delivered(files, array, network={"antennas": 1}, channel="rician", qam=4)
    uplink = sum(Fraction(size, max(1, size - 1)) for size in sizes) / rows
    assert result.ndt == {"uplink": uplink, "downlink": Fraction(len(sizes), rows)}
    sent = relay_of(place(files, pda=array, strategy="xor").plan).planned().spans
    assert sum(map(len, sent.values())) == uplink * 60 * rows


def test_the_array_of_the_papers_placement_takes_the_airtime_of_one_stream():
    array = [
        ["*" if k in held else str(sorted({*held, k})) for k in range(4)]
        for held in combinations(range(4), 2)
    ]
    files = random_files(*[5000] * 4)
    own = run_exchange(files, Settings(network=(4, 2, 2, 1), strategy="xor"))
    assert delivered(files, array).airtime_s == own.airtime_s


@pytest.mark.parametrize("model", ["ideal", "radio"])
def test_cohorts_share_one_array_and_repair_their_losses(model):
    result = delivered(random_files(*[2500] * 6), UNEVEN, cohort=3, model=model, qam=256, snr_db=10)
    assert result.rounds > 1
    assert result.ndt["downlink"] == Fraction(8, 3)


def test_another_holder_sends_a_sum_of_one_for_a_silent_user():
    array, files = [["*", "*", 1], ["*", 2, "*"], [3, "*", "*"]], random_files(*[900] * 3)
    settings = Settings(pda=array, strategy="xor", channel=Fading(gains_db=(-100, 0, 0)))
    assert [file.ok for file in run_exchange(files, settings).files] == [False, True, True]


def test_a_grant_names_senders_beyond_the_32nd():
    array = [["*" if k % 2 == row else k // 2 for k in range(40)] for row in range(2)]
    relay = relay_of(place(random_files(*[8] * 40), pda=array, strategy="xor").plan)
    assert relay.unpack(relay.planned().pack()).cut.sums.senders == tuple(range(40))


def test_only_such_a_plan_has_version_3_and_its_id_covers_the_array():
    plan = place(random_files(5, 5, 5), pda=UNEVEN, strategy="xor").plan
    document = json.loads(json.dumps(plan.document())) | {"id": plan.digest.hex()}
    assert (document["version"], document["pda"]) == (3, ["*,1,2", "1,*,3", "4,3,*"])
    assert read_plan(document, "plan").network == plan.network
    for lines, problem in ((["*,1,2", "1,*,3", "2,3,*"], "its id"), ([7], "damaged: its array")):
        with pytest.raises(CmirError, match=problem):
            read_plan(document | {"pda": lines}, "plan")


def test_the_schedule_command_takes_the_array(cmir, tmp_path):
    np.savetxt(path := tmp_path / "array.csv", UNEVEN, "%s", ",")
    refused = cmir("schedule", "--pda", path)
    assert (refused.status, "--strategy xor" in refused.err) == (2, True)
    stages = cmir("schedule", "--pda", path, "--strategy", "xor", "--json").json["stages"]
    assert [(stage["sum"], stage["uplink"]) for stage in stages[::3]] == [
        ("a", [["{12}", "B[1]", "A[2]"]]),
        ("d", [["{1}", "A[3]"]]),
    ]


def test_the_example_compares_the_parity_array_with_the_papers(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "parity_array.py"))
    parity, paper = capsys.readouterr().out.splitlines()
    assert "9 subpackets, NDT 3/2 up and 2 down" in parity
    assert "84 subpackets, NDT 1 up and 3/2 down" in paper
    assert all(line.endswith("2 of 2 delivered") for line in (parity, paper))
    assert Settings(pda=tmp_path / "parity.csv").pda.users == 9
