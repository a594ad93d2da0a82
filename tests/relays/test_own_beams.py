"""A researcher's own beams and mixings, in an exchange."""

from dataclasses import replace

import numpy as np
import pytest

from baseband import CmirError, Settings, run_exchange
from phy import zero_forcer
from phy.mimo.beamforming import nulling_beams
from tests.support import random_files

FILES = random_files(*[300] * 5)
BALANCED = Settings(network=(5, 2, 3), strategy="balanced", qam=4, rounds=1, snr_db=30)
HOPS = ("transmit_beams", "receive_beams")


def nulling(channel, member):
    return np.stack([zero_forcer(channel[..., ~group]) for group in member], axis=1)


def ones(channel, member):
    return np.ones((len(channel), len(member), channel.shape[1]))


def exchange(**changes):
    return run_exchange(FILES, replace(BALANCED, **changes), trace=True)


def sinrs(result):
    return np.array([value for name, value in result.trace.items() if name.endswith("sinr")])


def test_nulling_gives_balanceds_own_sinrs_once_the_phases_agree():
    def turned(channel, member):
        beams = nulling(channel, member)
        overlap = np.sum(beams.conj() * nulling_beams(channel, member), axis=2, keepdims=True)
        return 7 * beams * np.exp(1j * np.angle(overlap))

    expected = sinrs(exchange())
    assert expected.size == 5 * 128 * 6
    np.testing.assert_allclose(sinrs(exchange(**dict.fromkeys(HOPS, turned))), expected, rtol=1e-4)


@pytest.mark.parametrize("model", ["ideal", "radio"])
def test_nulling_delivers(model):
    result = exchange(model=model, **dict.fromkeys(HOPS, nulling))
    assert {file.name: file.data for file in result.files} == FILES


@pytest.mark.parametrize("hop", HOPS)
def test_the_forecast_counts_what_leaks(hop):
    leaky = exchange(**{hop: ones})
    assert leaky.worst_sinr_db < exchange().worst_sinr_db - 10


def test_beams_of_all_ones_fail_within_the_power_limit():
    loud, usual = exchange(**dict.fromkeys(HOPS, lambda *given: 1e6 * ones(*given))), exchange()
    assert not loud.ok
    assert all(file.data in (None, FILES[file.name]) for file in loud.files)
    assert loud.energy_s["downlink"] == pytest.approx(usual.energy_s["downlink"], rel=0.1)


def transposed(channel, member):
    return ones(channel, member).mT


def not_a_number(channel, member):
    return np.nan * ones(channel, member)


def forgetful(channel, member):
    pass


@pytest.mark.parametrize("hop", HOPS)
@pytest.mark.parametrize(
    ("function", "cause"),
    [(transposed, r"\(128, 10, 3\)"), (not_a_number, "NaN"), (forgetful, "None")],
)
def test_a_wrong_result_names_the_function(hop, function, cause):
    with pytest.raises(CmirError, match=rf"{hop} \({function.__name__}\).*{cause}"):
        exchange(**{hop: function})


@pytest.mark.parametrize("model", ["ideal", "radio"])
@pytest.mark.parametrize("name", ["uplink_mixing", "downlink_mixing"])
def test_own_mixings_are_used_as_a_matrix_or_a_function(name, model):
    matrix, files = np.array([[1, 0, 1], [0, 1, 1]]), random_files(90, 90, 90)
    settings = replace(BALANCED, network=(3, 1, 2), model=model)
    usual, given, made = (
        run_exchange(files, replace(settings, **{name: mixing}))
        for mixing in (None, matrix, lambda member: matrix)
    )
    assert given.ok
    assert given.worst_sinr_db == made.worst_sinr_db != usual.worst_sinr_db


def test_a_mixing_that_a_user_cannot_undo_is_refused():
    with pytest.raises(CmirError, match="downlink_mixing must have independent columns"):
        exchange(downlink_mixing=np.ones((6, 10)))
