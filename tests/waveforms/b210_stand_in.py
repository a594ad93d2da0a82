"""Runs a USRP script in the system's Python, with UHD's real types and no real device.

As on a B2xx, setting a rate or making a streamer rescales the radio's time.
"""

import json
import runpy
import sys
import time
from pathlib import Path

import uhd
from uhd.types import RXMetadataErrorCode, TimeSpec

seen = {}


class Metadata:
    """UHD's own cannot be filled in from Python."""


class B210:
    def __init__(self, _):
        self.now, self.pulses, self.reads = 0.0, 0, iter([0, None, 400])

    def __getattr__(self, name):
        assert name.endswith(("_source", "_freq", "_gain")), name
        return lambda *_: None

    def rescale(self, *_):
        self.now *= 2
        return self

    set_tx_rate = set_rx_rate = get_tx_stream = get_rx_stream = rescale
    get_tx_rate = get_rx_rate = staticmethod(lambda _: 10e6)
    get_tx_num_channels = get_rx_num_channels = staticmethod(lambda: 2)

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


uhd.usrp.MultiUSRP, uhd.types.RXMetadata, time.sleep = B210, Metadata, lambda _: None
del sys.argv[0]
sys.path.insert(0, str(Path(sys.argv[0]).parent))
runpy.run_path(sys.argv[0], run_name="__main__")
print(json.dumps(seen))
