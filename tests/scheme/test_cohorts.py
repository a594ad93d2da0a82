"""Splitting the users, what that costs, and the refusals that lead to it."""

import re
from fractions import Fraction
from math import comb

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baseband import CmirError, Network, Settings
from baseband.scheme.cohorts import least_cohort, members


@given(st.integers(2, 1000), st.integers(1, 40))
def test_cohorts_are_the_fewest_that_hold_everyone_and_are_even(users, cohort):
    split = members(users, cohort)
    sizes = [len(each) for each in split]
    assert [user for each in split for user in each] == list(range(users))
    assert max(sizes) <= min(cohort, min(sizes) + 1)
    assert (len(split) - 1) * cohort < users


@given(st.integers(2, 120), st.fractions(0, 1, max_denominator=20))
def test_the_least_cohort_is_the_first_that_works(users, ratio):
    cache = max(Fraction(1), ratio * users)

    def works(cohort):
        size = min(map(len, members(users, cohort)))
        return size >= 2 and size * cache / users >= 1

    least = least_cohort(users, cache)
    assert [works(n) for n in range(1, users + 1)] == [n >= least for n in range(1, users + 1)]


def test_cohorts_keep_the_cache_ratio():
    cohorts = Network(43, 13, 2, cohort=6).cohorts
    assert {(each.users, each.cache / each.users): n for each, n in cohorts.items()} == {
        (6, Fraction(13, 43)): 3,
        (5, Fraction(13, 43)): 5,
    }


@settings(max_examples=25)
@given(st.integers(33, 1000), st.floats(0, 1), st.integers(1, 8), st.sampled_from([None, 2, 40]))
def test_a_refusal_names_a_cohort_that_fits(users, ratio, antennas, cohort):
    cache = max(1, round(ratio**2 * users))
    try:
        Network(users, cache, antennas, cohort=cohort)
    except CmirError as refusal:
        larger, named = re.findall(r"(?:-t (\d+) )?--cohort (\d+)", str(refusal))[-1]
        assert Network(users, int(larger or cache), antennas, cohort=int(named)).cohort
    else:
        assert cohort


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-K 100 -t 20 -L 3", "limit is 32. Give --cohort 5. "),
        ("-K 100 -t 20 --cohort 4", "t=0.8, below 1. The least that works is --cohort 5."),
        ("-K 100 -t 20 --cohort 25", "Give --cohort 5."),
        ("-K 19 -t 2 -L 3", "No cohort fits at this t; give -t 3 --cohort 10."),
        ("-K 3 -t 3 --cohort 2", "only one user"),
        ("-K 1001 -t 500 --cohort 4", "the limit is 1,000"),
        ("--cohort 0", "--cohort"),
    ],
)
def test_refusals(cmir, arguments, cause):
    run = cmir("schedule", *arguments.split())
    assert run.status == 2
    assert cause in run.err


def test_the_cohort_may_be_given_to_the_settings_or_to_the_network():
    meant = Settings(network=Network(100, 20, 3, cohort=10))
    assert meant.cohort == 10
    assert Settings(network=(100, 20, 3), cohort="10") == meant
    assert Settings(network=Network(100, 20, 3, cohort=5), cohort=10) == meant
    assert Settings(network=Network(5), cohort=5).network == Network(5)


def test_the_cost_against_the_undivided_scheme(cmir):
    options = ("-K", 100, "-t", 20, "-L", 3, "--cohort", 10, "--json")
    small, large = comb(10, 2) * comb(7, 2), comb(100, 20) * comb(79, 2)
    ours, undivided = cmir("ndt", *options).json["rows"]
    assert (ours["subpackets"], ours["coded"], ours["b"]) == (small, "16", "80/3")
    assert (undivided["subpackets"], undivided["coded"]) == (large, "80/23")

    rows = cmir("ndt", *options[:2], *options[4:]).json["rows"]
    assert [row["t"] for row in rows if not row["in_cohorts"]] == list(range(1, 10))
    assert (rows[19]["coded"], rows[19]["in_cohorts"]["coded"]) == ("80/23", "16")

    last = cmir("schedule", *options, "--stage", 10 * comb(10, 5)).json
    assert last["stages"][0]["users"] == [96, 97, 98, 99, 100]
    assert last["stages"][0]["codewords"][0][0] == "{96.97.98}"
    assert (last["ndt"]["uplink"], last["undivided"]["ndt"]["uplink"]) == ("16", "80/23")
