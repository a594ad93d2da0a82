"""A second cmir, slow and plain, written from docs/specification alone.

It shares only the LDPC tables with the first. Users count from 0, and a grid is (symbols, 128).
"""

from tests.workflow.from_the_manual.coding import modulate
from tests.workflow.from_the_manual.data import (
    combiner,
    data_and_gains,
    data_frames,
    receive,
    receive_beam,
    uplink_frame,
)
from tests.workflow.from_the_manual.frame import (
    BINS,
    CSI_BROADCAST,
    CSI_FEEDBACK,
    DOWNLINK,
    beacon,
    frames,
    grid_of,
    lay_out,
    links,
    samples,
    without_pilots,
)
from tests.workflow.from_the_manual.plan import cache_file, plan_id, stages, stream_blocks, streams

__all__ = [
    "BINS",
    "CSI_BROADCAST",
    "CSI_FEEDBACK",
    "DOWNLINK",
    "beacon",
    "cache_file",
    "combiner",
    "data_and_gains",
    "data_frames",
    "frames",
    "grid_of",
    "lay_out",
    "links",
    "modulate",
    "plan_id",
    "receive",
    "receive_beam",
    "samples",
    "stages",
    "stream_blocks",
    "streams",
    "uplink_frame",
    "without_pilots",
]
