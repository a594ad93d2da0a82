"""Setting a radio up, and reading back what it took."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from baseband.live.drivers.device import DeviceStream
from baseband.live.drivers.soapy import RX, TX, Device
from baseband.live.drivers.tuning import Chain, Tuning, read_back, stream_args, tune
from phy.errors import CmirError
from tests.live.drivers.test_device import heard_until
from tests.live.radios import in_real_time


@pytest.fixture
def tuned(radio):
    """What a two-channel radio takes, and the arguments of its streams."""

    def run(profile, antennas=2, **settings):
        tuning = replace(Tuning(radio(0, profile=profile, antennas=2), 1e6, 2.45e9), **settings)
        device = Device(tuning.arguments)
        try:
            channels = tune(device, tuning, antennas)
            return read_back(device, tuning, channels), stream_args(device, tuning, channels[0])
        finally:
            device.call("unmake")

    return run


@pytest.mark.parametrize(
    ("profile", "wanted_hz", "taken_hz"),
    [
        ("b200", None, (1e6, 1e6)),
        ("bladerf", None, (1e6, 1e6)),
        ("lime", None, (5e6, 1.4e6)),
        ("lime", 2e6, (5e6, 2e6)),
        ("lime", 45e6, (50e6, 45e6)),
        ("plain", None, (None, None)),
    ],
)
def test_the_filters_are_the_narrowest_that_pass_the_band(tuned, profile, wanted_hz, taken_hz):
    took, _ = tuned(profile, bandwidth_hz=wanted_hz)
    assert (took.tx[1].bandwidth_hz, took.rx[1].bandwidth_hz) == taken_hz


def test_each_antenna_gets_its_own_channel_and_port(tuned, caplog):
    ports = {"rx_ports": ("lnah", "LNAW"), "tx_ports": ("BAND2",)}
    took, _ = tuned("lime", channels=(1, 0), rx_gain_db=70, **ports)
    assert took.rx[0] == Chain(1, "LNAH", 2.45e9, pytest.approx(1e6), 61, 1.4e6)
    assert [chain.port for chain in took.rx + took.tx] == ["LNAH", "LNAW", "BAND2", "BAND2"]
    assert "--rx-gain 70 is not in the radio's range, from -12 to 61 dB" in caplog.text


@in_real_time
def test_the_chosen_channel_is_the_one_that_streams(radio):
    """Antenna l of the test driver's base station reaches user 1 turned by 2.1 l + 1 radians."""
    station = Tuning(radio(0, antennas=2), 240e3, 1e9, channels=(1,))
    with (
        closing(DeviceStream(Tuning(radio(1), 240e3, 1e9), 1, 20, 48_000)) as user,
        closing(DeviceStream(station, 1, 20, 48_000)) as base,
    ):
        assert base.send(base.earliest, np.ones((1, 1000), np.complex64))
        heard = heard_until(user, user.earliest + 10_000)
    assert np.angle(heard.sum()) == pytest.approx(3.1)


@pytest.mark.parametrize(
    ("profile", "settings", "words"),
    [
        ("lime", {"rx_ports": ("RX2",)}, "--rx-port RX2: .* offers LNAL, LNAH, LNAW, NONE"),
        ("b200", {"tx_ports": ("A", "B", "C")}, "one for each antenna: 2"),
        ("b200", {"clock_source": "gps"}, "offers internal, external, gpsdo"),
        ("lime", {"bandwidth_hz": 1e6}, "It offers 1.4 to 130 MHz"),
        ("b200", {"channels": (0, 2)}, "--channels 2: .* sends on 0, 1"),
        ("b200", {"channels": (1, 1)}, "a different channel for each antenna: 2"),
        ("b200", {"channels": (1,)}, "a different channel for each antenna: 2"),
        ("bladerf", {"stream_args": {"meta": "yes"}}, "offers auto, meta, normal"),
        ("bladerf", {"sample_rate_hz": 250e3}, "setSampleRate.* 0.520834 to 61.44 MHz"),
        ("bladerf", {"carrier_hz": 50e6}, "setFrequency.* 70 to 6000 MHz"),
        ("b200", {"carrier_hz": 6008.3e6}, "tuned to 6008 MHz, too far .* 42 to 6008 MHz"),
    ],
)
def test_a_wrong_value_lists_what_the_radio_offers(tuned, profile, settings, words):
    with pytest.raises(CmirError, match=words):
        tuned(profile, **settings)


def test_a_carrier_that_moved_within_the_receivers_reach_is_taken(tuned):
    assert tuned("b200", carrier_hz=6008.1e6)[0].tx[0].carrier_hz == 6008e6


def test_a_radio_that_lists_nothing_keeps_its_own(tuned, caplog):
    took, args = tuned("plain", rx_ports=("RX2",), clock_source="external", bandwidth_hz=2e6)
    assert (took.rx[0], took.clock_source) == (Chain(0, None, None, 1e6, 0, None), None)
    assert args == {TX: {}, RX: {}}
    assert caplog.text.count("lists nothing") == 4


@pytest.mark.parametrize(
    ("profile", "gains", "notices"),
    [("b200", {}, 2), ("b200", {"tx_gain_db": 0}, 1), ("bladerf", {}, 0), ("plain", {}, 0)],
)
def test_a_gain_that_was_left_at_its_minimum_is_named(tuned, caplog, profile, gains, notices):
    tuned(profile, **gains)
    assert caplog.text.count("at its minimum") == notices


def test_each_stream_gets_the_arguments_that_it_lists(tuned, caplog):
    assert tuned("bladerf")[1] == {TX: {"meta": "meta"}, RX: {"meta": "meta"}}
    assert tuned("b200")[1] == {TX: {"underflow_policy": "next_burst"}, RX: {}}
    assert not tuned("lime")[1][TX]
    given = {"underflow_policy": "next_packet", "sp": "200"}
    assert tuned("b200", stream_args=given)[1] == {TX: given, RX: {"sp": "200"}}
    assert "--stream-args sp may do nothing" in caplog.text
    assert "lists spp, underflow_policy" in caplog.text
