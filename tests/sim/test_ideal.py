"""The ideal link's scale: only the SNR at the receiver counts."""

import math

import numpy as np
import pytest

from baseband import Settings, run_exchange
from baseband.sim.ideal import in_noise_units
from phy import draw_response
from tests.support import random_files

FILES = random_files(600, 600, 600)
RESPONSE = draw_response("tdl-a", 2, 3, np.random.default_rng(3))


def exchange(gain_db, snr_db):
    channel = {"csi": RESPONSE * 10 ** (gain_db / 20)}
    return run_exchange(FILES, Settings(network=(3, 1, 2), channel=channel, snr_db=snr_db))


@pytest.mark.parametrize(
    ("gain_db", "snr_db"), [(-93, 30), (-150, 30), (60, 30), (-140, math.inf), (80, 200)]
)
def test_path_loss_that_the_snr_makes_up_for_changes_nothing(gain_db, snr_db):
    control, result = exchange(0, snr_db), exchange(gain_db, snr_db - gain_db)
    assert result.ok
    assert result.airtime_s == control.airtime_s
    assert result.worst_sinr_db == pytest.approx(control.worst_sinr_db, abs=0.05)


def test_a_far_user_keeps_its_snr_beside_one_whose_snr_is_capped():
    scaled, noise = in_noise_units(np.array([[[1, 1e-5, 0]]], complex), 130)
    assert abs(scaled.ravel()) ** 2 == pytest.approx([1e11, 1e3, 0])
    assert noise == 1
