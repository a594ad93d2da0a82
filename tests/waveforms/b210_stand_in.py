"""Runs a USRP script in the system's Python, with UHD's real types and no real device.

As on a B2xx, setting a rate or making a streamer rescales the radio's time.
"""

import json
import runpy
import sys
import time
from pathlib import Path

import uhd
from uhd.types import MetaRange, RXMetadataErrorCode, TimeSpec

REAL, seen = uhd.usrp.MultiUSRP, {}


class Metadata:
    """UHD's own cannot be filled in from Python."""


class B210:
    def __init__(self, _):
        self.now, self.pulses, self.reads = 0.0, 0, iter([0, None, 400])

    def __getattr__(self, name):
        """Keep what a channel is set to, and give it back."""
        assert hasattr(REAL, name), name
        verb, _, what = name.partition("_")
        values = seen.setdefault(what, {})

        def set_value(value, channel):
            values[channel] = getattr(value, "target_freq", value)
            self.now *= 2 if what.endswith("rate") else 1

        return set_value if verb == "set" else lambda channel: values.get(channel, "")

    def stream(self, layout):
        seen["stream"] = layout.channels, layout.args.to_string()
        self.now *= 2
        return self

    get_tx_stream = get_rx_stream = stream
    get_tx_num_channels = get_rx_num_channels = staticmethod(lambda: 2)
    get_tx_antennas = staticmethod(lambda _: ["TX/RX"])
    get_rx_antennas = staticmethod(lambda _: ["TX/RX", "RX2"])
    get_tx_freq_range = get_rx_freq_range = staticmethod(lambda _: MetaRange(42e6, 6008e6))
    get_tx_bandwidth_range = get_rx_bandwidth_range = staticmethod(lambda _: MetaRange(2e5, 56e6))
    get_clock_sources = staticmethod(lambda _: ["internal", "external", "gpsdo"])
    set_clock_source = staticmethod(lambda name: seen.update(clock_source=name))
    set_time_source = staticmethod(lambda name: seen.update(time_source=name))

    def get_time_last_pps(self):
        self.pulses += 1
        return TimeSpec(float(self.pulses))

    def set_time_next_pps(self, moment):
        self.now = moment.get_real_secs()

    def get_time_now(self):
        return TimeSpec(self.now)

    def begin(self, moment):
        seen["start"] = moment.get_full_secs(), moment.get_frac_secs()
        seen["clock_is_unix"] = abs(self.now - time.time()) < 60

    def send(self, samples, metadata, timeout):
        if metadata.has_time_spec:
            self.begin(metadata.time_spec)
        return samples.shape[1]

    def issue_stream_cmd(self, command):
        if not command.stream_now:
            self.begin(command.time_spec)

    def recv(self, buffers, metadata, timeout):
        if (sample := next(self.reads)) is None:
            metadata.error_code = RXMetadataErrorCode.overflow
            return 0
        metadata.error_code = RXMetadataErrorCode.none
        metadata.time_spec = TimeSpec(seen["start"][0], seen["start"][1] + sample / 10e6)
        buffers[0], buffers[1] = 1, 2
        return 300


assert all(hasattr(REAL, name) for name in vars(B210) if name.startswith(("get_", "set_")))
uhd.usrp.MultiUSRP, uhd.types.RXMetadata, time.sleep = B210, Metadata, lambda _: None
del sys.argv[0]
sys.path.insert(0, str(Path(sys.argv[0]).parent))
runpy.run_path(sys.argv[0], run_name="__main__")
print(json.dumps(seen))
