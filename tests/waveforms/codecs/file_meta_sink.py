"""Run by the system's Python: writes samples.cf32 through GNU Radio's File Meta Sink."""

import numpy as np
import pmt
from gnuradio import blocks, gr


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def time(fraction):
    return pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(fraction))


samples = np.fromfile("samples.cf32", np.complex64)
tags = [
    tag(0, "rx_freq", pmt.from_double(915e6)),
    tag(0, "rx_time", time(0.25)),
    tag(9, "note", pmt.to_pmt({"list": [1, "two"], "taps": np.ones(3, np.float32), "z": 1j})),
    tag(9, "pair", pmt.cons(pmt.from_long(2**40), pmt.PMT_T)),
    tag(12, "rx_freq", pmt.from_double(916e6)),
    tag(15, "rx_time", time(0.25 + 18e-6)),
]
shorts = (32768 * samples.view(np.float32)).astype(int).tolist()
for name, source, size, kind in (
    ("inline.dat", blocks.vector_source_c(samples.tolist(), False, 1, tags), 8, "FLOAT"),
    ("detached.dat", blocks.vector_source_c(samples.tolist(), False, 1, tags), 8, "FLOAT"),
    ("shorts.dat", blocks.vector_source_s(shorts, False, 2, tags), 4, "SHORT"),
):
    kind, detached = getattr(blocks, f"GR_FILE_{kind}"), name == "detached.dat"
    sink = blocks.file_meta_sink(size, name, 1e6, 1, kind, size == 8, 4, pmt.make_dict(), detached)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
