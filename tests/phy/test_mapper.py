import numpy as np
import pytest

from phy.mapper import map_to_grid
from phy.mcs import QAMS
from phy.qam import modulate


@pytest.mark.parametrize("qam", QAMS)
@pytest.mark.parametrize(("blocks", "count"), [(1, 1), (9, 37), (2, 128), (3, 1001)])
def test_one_pass_equals_mapping_and_then_placing(qam, blocks, count):
    rng, streams = np.random.default_rng(count), 3
    coded = rng.integers(0, 2, (streams * blocks, count * (qam.bit_length() - 1)), np.uint8)
    seeds = rng.integers(2**64, size=len(coded), dtype=np.uint64)
    index = np.arange(blocks * count)
    expected = np.zeros((128, streams, index[-1] // 128 + 1), np.complex64)
    expected[37 * index % 128, :, index // 128] = modulate(coded, qam, seeds).reshape(streams, -1).T
    assert np.array_equal(map_to_grid(coded, qam, seeds, streams), expected)
