import zlib

import numpy as np
import pytest

from phy.coding import crc, scrambler


@pytest.mark.parametrize("length", [*range(1, 18), 1052])
def test_crc_is_zlibs(length):
    payload = np.random.default_rng(0).integers(0, 256, (3, length), np.uint8)
    blocks = np.packbits(crc.attach(payload), axis=1)
    for row, block in zip(payload, blocks, strict=True):
        assert block.tobytes() == row.tobytes() + zlib.crc32(row).to_bytes(4, "little")
    assert crc.check(blocks).all()


def test_crc_catches_every_single_error():
    block = np.packbits(crc.attach(np.frombuffer(b"123456789", np.uint8)[None]), axis=1)
    assert not crc.check(block ^ np.packbits(np.eye(8 * 13, dtype=np.uint8), axis=1)).any()


def test_all_zero_block_fails_but_an_all_zero_payload_passes():
    for length in range(4, 1057):
        assert not crc.check(np.zeros((1, length), np.uint8))[0]
    assert crc.check(np.packbits(crc.attach(np.zeros((1, 100), np.uint8)), axis=1))[0]


def split_mix(state):
    while True:
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield z ^ z >> 31


@pytest.mark.parametrize("seed", [0, 1, 2**64 - 1])
def test_scrambler_follows_its_definition(seed):
    assert next(split_mix(0)) == 0xE220A8397B1DCDAF  # SplitMix64's well-known first output
    words = split_mix(next(split_mix(seed)))
    expected = [word >> bit & 1 for word in (next(words) for _ in range(3)) for bit in range(64)]
    assert scrambler.sequence(np.array([seed], np.uint64), 150).tolist() == [expected[:150]]


def test_consecutive_seeds_give_unrelated_sequences():
    signs = 1.0 - 2 * scrambler.sequence(np.arange(64, dtype=np.uint64), 10_000)
    assert abs(signs @ signs.T / 10_000 - np.eye(64)).max() < 0.05
    assert len(np.unique(scrambler.words(np.arange(64), 6400))) == 6400
