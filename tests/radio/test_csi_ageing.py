"""Moving users: judging the channel's age, sounding again, and following it within a frame."""

import numpy as np
import pytest
from scipy.special import j0

from baseband import Fading, Impairments, Settings, run_exchange
from baseband.radio import csi_ageing as ageing
from baseband.radio import station
from baseband.radio.csi_ageing import CsiAgeing
from baseband.relays.csi import Channels
from phy.ofdm import phasors
from phy.receiver.frame_estimation import estimate_frame
from phy.receiver.tracking import Payload
from tests.support import random_files, rayleigh
from waveforms.reader import open_capture

ECHOES = phasors(np.zeros(6), np.arange(8.0, 26, 3)).T


def labels(folder, files, **options):
    result = run_exchange(files, Settings(**options), iq=folder)
    assert [file.data for file in result.files] == list(files.values())
    return [mark.label.split(",")[0] for mark in open_capture(folder / "base-tx").annotations]


@pytest.mark.parametrize("doppler_hz", [0.5, 2, 5])
def test_two_soundings_give_the_staleness_of_jakes_fading(doppler_hz):
    rng, apart, overhead = np.random.default_rng(0), 200_000, 400
    likeness = j0(2 * np.pi * doppler_hz * apart / 10e6)
    first, fresh = rayleigh(rng, 2, 2, 6, 4 * 30)
    second = likeness * first + np.sqrt(1 - likeness**2) * fresh
    judge, moved = CsiAgeing(overhead, 3), phasors(np.ones(1), np.array([3.3])).T[..., None]
    judge.sounded(Channels(*(100 * ECHOES @ first).reshape(2, 128, 4, 30)), 0)
    judge.sounded(Channels(*(70 * moved * (ECHOES @ second).reshape(2, 128, 4, 30))), apart)
    age_s = (overhead + judge.room(apart)) * 28.8e-6
    expected = 1 - j0(2 * np.pi * doppler_hz * age_s) ** 2
    assert judge.staleness().downlink == pytest.approx(expected, rel=0.25)


def test_a_misfit_that_is_not_motion_costs_one_sounding():
    rng, judge = np.random.default_rng(0), CsiAgeing(400, 3)
    channel = (30 * ECHOES @ rayleigh(rng, 6, 6)).reshape(128, 2, 3)
    judge.sounded(Channels(channel, channel), 0)
    judge.hear(1.1)
    assert not judge.due(1000)
    judge.hear(5.0)
    assert judge.due(1000)
    judge.sounded(Channels(channel * [[1], [2]], channel), 200_000)
    judge.hear(5.5)
    assert (judge.due(201_000), judge.loss_db()) == (False, 0)
    judge.hear(1.0)
    judge.hear(2.0)
    assert judge.due(202_000)


@pytest.mark.parametrize("senders", [1, 3])
def test_a_frames_own_pilots_give_a_changing_channel(senders):
    rng, payload = np.random.default_rng(0), Payload(240)
    start, slope = (30 * ECHOES @ rayleigh(rng, 2, 6, 2 * senders) / 6**0.5).reshape(2, 128, 2, -1)

    def true(time):
        return (start + 0.5 * slope * time) * np.exp(4j * time * np.arange(1, senders + 1))

    grid = rayleigh(rng, 2, payload.length, 128)
    for index, (place, time) in enumerate(zip(payload.pilot_places, payload.times, strict=True)):
        sent = payload.comb(senders)[:, index] * payload.pilots()[index] * senders**0.5
        grid[:, place] += np.einsum("fas,sf->af", true(time / 240), sent)
    estimate = estimate_frame(grid, payload, senders)
    for run, channel in estimate.segments(240):
        middle = np.array((run.start + run.stop) / 480)
        error = channel * np.exp(1j * estimate.phase(np.arange(senders), middle)) - true(middle)
        assert np.mean(np.abs(error) ** 2) < 0.3


def test_the_station_sounds_again_for_moving_users_and_only_for_them(tmp_path):
    files, options = random_files(*[40_000] * 3), {"snr_db": 25, "rounds": 3}
    assert labels(tmp_path / "still", files, **options).count("beacon") == 1
    moving = labels(tmp_path / "moving", files, channel=Fading(doppler_hz=1), **options)
    assert moving.count("beacon") > 2


def test_without_that_the_same_exchange_fails(monkeypatch):
    monkeypatch.setattr(CsiAgeing, "due", lambda *_: False)
    options = Settings(model="radio", snr_db=25, rounds=3, channel=Fading(doppler_hz=1))
    assert not run_exchange(random_files(*[40_000] * 3), options).ok


def test_xor_follows_a_channel_that_no_sounding_could_keep_up_with(tmp_path):
    options = {"strategy": "xor", "snr_db": 25, "channel": Fading(doppler_hz=20)}
    assert labels(tmp_path, random_files(*[40_000] * 4), **options).count("beacon") == 2


def test_a_long_exchange_renews_its_sounding(tmp_path, monkeypatch):
    monkeypatch.setattr(ageing, "LONGEST_SYMBOLS", 900)
    monkeypatch.setattr(station, "TRANSMISSION_SYMBOLS", 400)
    options = {"qam": 4, "rounds": 1, "impairments": Impairments(drift_hz=100)}
    assert labels(tmp_path, random_files(*[40_000] * 3), **options).count("beacon") > 2


def test_the_station_stops_when_the_channel_changes_within_a_frame():
    options = Settings(model="radio", snr_db=25, channel=Fading(doppler_hz=30))
    result = run_exchange(random_files(*[10_000] * 3), options)
    assert not result.ok
    assert result.airtime_s < 1
    assert "within one frame" in result.problem
    assert "--strategy xor" in result.problem
