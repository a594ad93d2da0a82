import itertools

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phy.coding.erasure import ErasureCode, field, to_bytes, to_symbols
from phy.errors import CmirError

every_field = pytest.mark.parametrize("bits", [4, 8, 16])


@every_field
def test_field_is_conways(bits):
    assert field(bits).irreducible_poly == galois.conway_poly(2, bits)


@pytest.mark.parametrize(
    ("bits", "expected"), [(4, [2, 1, 11, 10]), (8, [0x12, 0xAB]), (16, [0xAB12])]
)
def test_bytes_to_symbols_and_back(bits, expected):
    data = np.array([[0x12, 0xAB]] * 3, np.uint8)
    symbols = to_symbols(data, bits)
    assert type(symbols) is field(bits)
    assert symbols.tolist() == [expected] * 3
    assert np.array_equal(to_bytes(symbols), data)
    assert to_bytes(to_symbols(data[:, :0], bits)).shape == (3, 0)


@every_field
@pytest.mark.parametrize("length", [1, 64, 75])
def test_parity_is_galois_own_cauchy_product(bits, length):
    gf, numbers = field(bits), np.array([2**bits - 1, 7, 8])
    data = gf.Random((2, 7, length), seed=0)
    cauchy = np.reciprocal(gf(numbers)[:, None] + gf.Range(0, 7))
    expected = (cauchy[:, :, None] * data[:, None]).sum(axis=2)
    assert np.array_equal(ErasureCode(bits, 7).encode(data, numbers), expected)
    assert np.array_equal(ErasureCode(bits, 7).encode(data, np.array([6, 0])), data[:, [6, 0]])


def test_every_three_of_sixteen_blocks_decode():
    code, data = ErasureCode(4, 3), field(4).Random((3, 10), seed=0)
    blocks = code.encode(data, np.arange(16))
    for kept in map(np.array, itertools.combinations(range(16), 3)):
        assert np.array_equal(code.decode(blocks[kept], kept), data)


@given(st.sampled_from([8, 16]), st.integers(1, 128), st.integers(0, 200), st.integers(0, 99))
def test_any_blocks_in_any_order_decode(bits, count, length, seed):
    rng = np.random.default_rng(seed)
    code, data = ErasureCode(bits, count), field(bits).Random((count, length), seed=seed)
    offered = np.r_[:count, rng.choice(np.arange(count, 2**bits), count, replace=False)]
    numbers = rng.permutation(offered)[:count]
    assert np.array_equal(code.decode(code.encode(data, numbers), numbers), data)


def test_impossible_requests_are_refused():
    code, data = ErasureCode(4, 2), field(4).Zeros((2, 5))
    for words, request in {
        "4, 8 or 16": lambda: field(5),
        "1 to 8": lambda: ErasureCode(4, 9),
        "0 to 15": lambda: code.encode(data, np.array([16])),
        "numbers run": lambda: code.encode(data, np.array([-1])),
        "Expected": lambda: code.encode(data[:1], np.array([3])),
        "different": lambda: code.decode(data, np.array([3, 3])),
    }.items():
        with pytest.raises(CmirError, match=words):
            request()
