"""Runs the commands that an export prints, with stand-ins for the radios' modules."""

import json
import runpy
import shlex
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

from waveforms import commands, shell
from waveforms.commands import Hop
from waveforms.reader import open_capture

SCRIPTS = Path(shell.__file__).with_name("scripts")
HAS_UHD = Path("/usr/lib/python3/dist-packages/uhd").exists()


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)

    monkeypatch.syspath_prepend(SCRIPTS)

    def run_script(command, **modules):
        _, script, *arguments = shlex.split(command)
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        for name, module in modules.items():
            monkeypatch.setitem(sys.modules, name, module)
        for name in ("usrp_setup", "soapy_setup"):
            monkeypatch.delitem(sys.modules, name, raising=False)
        runpy.run_path(script, run_name="__main__")

    return run_script


def written(done):
    return open_capture(done.paths).read(0, done.samples)


def mock_uhd(channels):
    uhd, sent = MagicMock(), []
    radio = uhd.usrp.MultiUSRP.return_value
    radio.get_tx_num_channels.return_value = channels
    for what, value in {"rate": 10e6, "freq": 2.45e9, "gain": 20, "bandwidth": 10e6}.items():
        getattr(radio, f"get_tx_{what}").return_value = value
    radio.get_clock_sources.return_value = ["internal", "external"]
    radio.get_tx_bandwidth_range().start.return_value = 200e3
    radio.get_tx_bandwidth_range().stop.return_value = 56e6
    radio.get_time_now().get_real_secs.return_value = 100.0
    radio.get_time_last_pps().get_real_secs.side_effect = [0, 0, 1]
    uhd.types.TXMetadata = lambda: SimpleNamespace(end_of_burst=False)
    uhd.types.TimeSpec = lambda *parts: SimpleNamespace(get_real_secs=lambda: sum(parts))

    def send(samples, metadata, timeout):
        assert samples.dtype == np.complex64
        assert samples.flags.c_contiguous
        sent.append(SimpleNamespace(samples=samples[:, :1000], **vars(metadata)))
        return sent[-1].samples.shape[1]

    radio.get_tx_stream().send = send
    return uhd, sent


@pytest.mark.parametrize(("format", "extra"), [("usrp", ""), ("sigmf", " --external --at 200")])
def test_usrp_sends_each_antenna_its_own_samples_in_one_timed_burst(
    format, extra, run, signal, export
):
    done = export(signal(3), format)
    uhd, sent = mock_uhd(4)
    run(done.replay[0] + extra, uhd=uhd)
    np.testing.assert_array_equal(np.hstack([call.samples for call in sent[:-1]]), written(done))
    assert [call.has_time_spec for call in sent] == [True] + [False] * (len(sent) - 1)
    assert [call.end_of_burst for call in sent] == [False] * (len(sent) - 1) + [True]
    assert sent[0].time_spec.get_real_secs() == (200 if extra else 100.5)


def test_usrp_refuses_more_files_than_channels(run, signal, export, capsys):
    with pytest.raises(SystemExit):
        run(export(signal(3), "usrp").replay[0], uhd=mock_uhd(2)[0])
    assert "only 2 channels" in capsys.readouterr().err


def test_pluto_gets_integers_and_is_switched_off(run, signal, export):
    done, adi = export(signal(), "pluto"), MagicMock()
    run(done.replay[0], adi=adi)
    radio = adi.Pluto.return_value
    np.testing.assert_array_equal(radio.tx.call_args.args[0], 32768 * written(done)[0])
    assert (radio.sample_rate, radio.tx_lo) == (10_000_000, 2_450_000_000)
    radio.tx_destroy_buffer.assert_called_once()


def mock_soapy(rate=10e6):
    soapy = MagicMock(SOAPY_SDR_OVERFLOW=-4, SOAPY_SDR_HAS_TIME=4)
    taken = {"SampleRate": rate, "Frequency": 2.45e9, "Gain": 20, "Bandwidth": rate}
    for what, value in (taken | {"NumChannels": 2, "StreamMTU": 1020}).items():
        getattr(soapy.Device(), f"get{what}").return_value = value
    return soapy


def test_soapy_resends_what_a_short_write_left(run, signal, export):
    done, soapy, sent = export(signal(2), "lime"), mock_soapy(), []
    radio = soapy.Device()

    def write(stream, buffers, count, flags, timeoutUs):
        sent.append(np.array(buffers)[:, : min(count, 700)])
        return SimpleNamespace(ret=min(count, 700))

    radio.writeStream = write
    run(done.replay[0], SoapySDR=soapy)
    np.testing.assert_array_equal(np.hstack(sent), written(done))
    radio.closeStream.assert_called_once()


def mock_receiver(reads, rate=10e6, statuses=()):
    """reads: each call's result, and the time of its first sample if there is one."""
    soapy, reads = mock_soapy(rate), iter(reads)

    def read(stream, buffers, count, timeoutUs):
        result, time_ns = next(reads)
        buffers[0][:] = result
        return SimpleNamespace(ret=result, flags=4 * (time_ns is not None), timeNs=time_ns)

    radio, statuses = soapy.Device(), iter(statuses)
    radio.readStream = read
    radio.readStreamStatus = lambda *_, **__: SimpleNamespace(ret=next(statuses, -1))
    return soapy


def test_soapy_captures_through_an_overflow(run, signal, export, capsys):
    soapy = mock_receiver([(300, None), (-4, None), (200, None)])
    run(export(signal(), "lime").capture[0] + " --samples 500", SoapySDR=soapy)
    assert np.fromfile("capture.cf32", np.complex64).tolist() == [300] * 300 + [200] * 200
    assert "dropped after 300" in capsys.readouterr().err


def test_soapy_keeps_time_by_timestamps_and_tells_the_true_rate(run, signal, export, capsys):
    soapy = mock_receiver([(300, 10**18), (150, 10**18 + 35_000)], 10e6 + 3, [-1, -4])
    run(export(signal(), "lime").capture[0] + " --samples 500", SoapySDR=soapy)
    assert np.fromfile("capture.cf32", "c8").tolist() == [300] * 300 + [0] * 50 + [150] * 150
    said = capsys.readouterr().err
    assert "Samples were dropped after 300" in said
    assert "--in-rate 10000003" in said


def test_a_pluto_that_falls_behind_is_noticed(run, signal, export, capsys):
    command = export(signal(), "pluto").capture[0] + " --samples 500"
    clock = SimpleNamespace(monotonic=iter([5.0, 6.0]).__next__)
    run(command, SoapySDR=mock_receiver([(500, None)]), time=clock)
    assert "1.0 s too long" in capsys.readouterr().err


@pytest.mark.skipif(not HAS_UHD, reason="UHD is not installed (apt-get install python3-uhd)")
def test_a_timed_uplink_with_uhds_own_types(signal, export):
    done = export(signal(), "usrp", hop=Hop(2, timed=True))
    common = {"start": [4_000_000_000, 1e-7], "clock_is_unix": True}
    common |= {"clock_source": "gpsdo", "time_source": "external"}
    chosen = ["--clock-source", "GPSDO", "--stream-args", "spp=200"]
    replay = ["--channels", "1", "--bandwidth", "8M"]
    replayed = {"tx_bandwidth": {"1": 8e6}, "stream": [[1], "underflow_policy=next_burst,spp=200"]}
    capture = ["--samples", "700", "--rx-port", "tx/rx,RX2"]
    captured = {"rx_antenna": {"0": "TX/RX", "1": "RX2"}, "rx_bandwidth": {"0": 10e6, "1": 10e6}}
    captured["stream"] = [[0, 1], "spp=200"]
    for line, more, seen in ((done.replay, replay, replayed), (done.capture, capture, captured)):
        python, *words = shlex.split(line[0].replace("START_TIME", "4000000000.0000001"))
        stand_in = Path(__file__).with_name("b210_stand_in.py")
        ran = subprocess.run([python, "-I", stand_in, *words, *chosen, *more], capture_output=True)
        assert ran.returncode == 0, ran.stderr
        assert json.loads(ran.stdout).items() >= (common | seen).items()
    assert b"RX channel 0: port TX/RX, 2450 MHz, 10 MS/s, gain 20 dB" in ran.stderr
    assert b"100 samples were dropped after 300" in ran.stderr
    heard = open_capture("capture").read(0, 800) * 32768
    expected = np.repeat([1, 0, 1, 0], [300, 100, 300, 100])
    np.testing.assert_array_equal(heard, [expected, 2 * expected])


def test_bladerf_names_both_channels_and_counts_both(signal, export):
    done = export(signal(2), "bladerf", hop=Hop(2))
    replay, capture = shlex.split(done.replay[0]), shlex.split(done.capture[0])
    assert {"set gain tx1 20", "set gain tx2 20", "set frequency tx2 2450000000"} < set(replay)
    assert capture.index("set agc rx2 off") < capture.index("set gain rx2 20")
    assert f"channel=1,2 n={2 * (done.samples + 20_000_000)} " in capture[-5]


def test_a_radio_that_cannot_serve_an_uplink_says_so(signal, export):
    done = export(signal(), "hackrf", hop=Hop(2, timed=True))
    assert not done.capture
    assert "2 antennas" in done.notes[0]
    assert "--in-turn" in done.notes[1]


def test_names_stay_names_on_windows(signal, export, monkeypatch):
    for module in (shell, commands):
        monkeypatch.setattr(module, "WINDOWS", True)
    assert """ -t "Ann's & co-0.cs8" """ in export(signal(), "hackrf", "Ann's & co").replay[0]
    assert r'"tx config file=\"my tx-0.bin\" ' in export(signal(), "bladerf", "my tx").replay[0]
    for format, name in (("hackrf", "%PATH%"), ("bladerf", "a&b")):
        done = export(signal(), format, name)
        assert name not in done.replay[0]
        assert "Rename" in done.notes[0]


def test_an_exchange_prints_commands_for_its_waveforms(cmir, run):
    for name in "abc":
        Path(name).write_text(name)
    said = cmir("exchange", "a", "b", "c", "--iq", "iq", "--format", "usrp").out
    lines = dict(line.partition(": ")[::2] for line in said.splitlines())
    uhd, sent = mock_uhd(2)
    run(lines["Replay, base"], uhd=uhd)
    assert sum(call.samples.shape[1] for call in sent[:-1]) == open_capture("iq/base-tx").length
    assert "--at START_TIME iq/user3-tx-0.sc16" in lines["Replay, user3"]
    assert lines["Capture, at the base station"].endswith("capture-0.sc16 capture-1.sc16")
