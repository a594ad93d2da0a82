import pickle
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from baseband import CmirError, Fading, Impairments, Network, Settings, run_exchange
from baseband.cli.parse import fraction
from baseband.settings import warn_of_unused
from phy import Mcs

H = np.exp(1j * np.arange(6).reshape(2, 3) ** 2)


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("network", (5, 2, 3), Network(5, 2, 3)),
        ("network", np.array([5, 2, 3, 2]), Network(5, 2, 3, 2)),
        ("network", "4, 3/2, 2", Network(4, 1.5, 2)),
        ("network", [4, None, 1], Network(4, antennas=1)),
        ("network", {"users": 4, "antennas": 1}, Network(4, antennas=1)),
        ("network", 3, Network(3)),
        ("rate", "2/3", Fraction(2, 3)),
        ("rate", np.float32(0.75), 0.75),
        ("want", "3,3,1", (3, 3, 1)),
        ("qam", "64", 64),
        ("rounds", 1e1, 10),
        ("snr_db", "inf", np.inf),
        ("channel", "Rayleigh", Fading("rayleigh")),
        ("channel", H.tolist(), Fading(measured={"H": H})),
        ("channel_file", "room.npy", Path("room.npy")),
        ("impairments", {"ppm": 2}, Impairments(ppm=2)),
    ],
)
def test_settings_take_what_people_type(name, typed, meant):
    settings = Settings(**{name: typed})
    assert getattr(settings, name) == meant
    assert len({settings, replace(settings), pickle.loads(pickle.dumps(settings))}) == 1


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ({"network": (5, 2, 3, 1, 1)}, r"\(K, t, L\)"),
        ({"network": (5, 9, 3)}, "-t must be"),
        ({"network": "big"}, "network: 'big'"),
        ({"rate": "half"}, "rate: 'half'"),
        ({"rate": "1/0"}, "rate: '1/0'"),
        ({"snr_db": [10, 20]}, "snr_db must be one number"),
        ({"sample_rate_hz": None}, "sample_rate_hz must be one number"),
        ({"rounds": 2.5}, "whole number"),
        ({"model": None}, "--model must be"),
        ({"strategy": 3}, "--strategy must be"),
        ({"channel": "awgn"}, "choose from multipath"),
        ({"channel": "room.npz"}, "channel_file='room.npz'"),
        ({"channel": [[1, 2], [3]]}, "no array of numbers"),
        ({"channel": H, "channel_file": "room.npz"}, "not both"),
        ({"channel_file": H}, "channel=H"),
        ({"impairments": {"pmm": 2}}, "pmm"),
    ],
)
def test_what_cannot_be_meant_is_named(typed, cause):
    with pytest.raises(CmirError, match=cause):
        Settings(**typed)


def test_an_array_is_copied_and_can_be_replaced():
    array = H.copy()
    settings = Settings(channel=array)
    array[0, 0] = 5
    assert settings == Settings(channel=np.asfortranarray(H)) != Settings(channel=array)
    np.testing.assert_array_equal(settings.channel.measured.arrays["H"], H)
    assert replace(settings, channel="rayleigh") == Settings(channel="rayleigh")


def test_an_array_is_the_channel_that_its_file_is(tmp_path):
    np.save(tmp_path / "h.npy", H)
    files = {"a": b"1" * 99, "b": b"2" * 99, "c": b"3" * 99}
    given, saved, drawn = (
        run_exchange(files, Settings(network=(3, 1, 2), **channel))
        for channel in ({"channel": H}, {"channel_file": tmp_path / "h.npy"}, {})
    )
    assert given.ok
    assert given.energy_s == saved.energy_s != drawn.energy_s


def test_the_ideal_model_says_that_it_holds_still(caplog):
    warn_of_unused(Settings(channel=Fading(doppler_hz=1), model="radio"))
    assert not caplog.records
    warn_of_unused(Settings(channel=Fading(doppler_hz=1)))
    assert "ignores --doppler-hz" in caplog.text


@pytest.mark.parametrize("text", ["682.5/1024", " 682.5 / 1024 ", "1365/2048", "6.825e2/1024"])
def test_a_rate_is_taken_as_the_5g_tables_write_it(text):
    rates = Settings(rate=text).fixed_mcs().rate, Mcs("ldpc", 256, text).rate, fraction(text, "")
    assert set(rates) == {Fraction(1365, 2048)}


@pytest.mark.parametrize(
    ("text", "says"), [("682.5", "write 682.5/1024"), ("1/0", "not a"), ("1e999999", "not a")]
)
def test_a_rate_that_is_none_says_what_to_write(text, says):
    with pytest.raises(CmirError, match=says):
        Settings(rate=text)
