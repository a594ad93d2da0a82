import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from phy.errors import CmirError
from phy.grid import (
    by_subcarrier,
    by_symbol,
    from_subcarriers,
    to_subcarriers,
    variance_from_subcarriers,
)
from phy.kernels.threads import map_in_threads, one_blas_thread
from phy.mimo.combining import combine, precode, product
from tests.support import rayleigh


@pytest.mark.parametrize("rows", [1, 16, 37])
@pytest.mark.parametrize("beamed", [1, 5])
def test_both_directions_equal_plain_sums(rows, beamed):
    rng = np.random.default_rng(rows)
    mixing, beams = rng.normal(size=(6, 10)), rayleigh(rng, beamed, 10, 3)
    grid, codewords = rayleigh(rng, 5, 6, 3, rows), rayleigh(rng, 5, 10, rows)
    expected = np.einsum("jq,fql,fjlr->fqr", mixing, beams, grid)
    np.testing.assert_allclose(combine(mixing, beams, grid), expected, atol=2e-5)
    expected = np.einsum("jq,fql,fqr->fjlr", mixing, beams, codewords)
    np.testing.assert_allclose(precode(mixing, beams, codewords), expected, atol=2e-5)
    with pytest.raises(CmirError, match="shape"):
        combine(mixing, beams, grid[:, 1:])


@pytest.mark.parametrize("rows", [1, 16, 37])
def test_a_product_can_be_subtracted_as_it_is_made(rows):
    rng = np.random.default_rng(rows)
    matrices, grid = rayleigh(rng, 5, 4, 3), rayleigh(rng, 5, 3, rows)
    minuend = rayleigh(rng, 5, 4, rows).astype(np.complex64)
    expected = minuend - matrices @ grid
    np.testing.assert_allclose(product(matrices, grid, minuend), expected, atol=2e-5)
    with pytest.raises(CmirError, match="shape"):
        product(matrices, grid, minuend[1:])


@pytest.mark.parametrize("rows", [1, 16, 37])
def test_a_product_reads_chosen_lines_of_any_view(rows):
    rng, lines = np.random.default_rng(rows), np.array([3, 0, -1])
    matrices, whole = rayleigh(rng, 5, 4, 3), rayleigh(rng, 6, 5, 2, 2 * rows).astype(np.complex64)
    turned = whole.transpose(1, 2, 0, 3)
    spread = np.broadcast_to(turned[:1, ..., :rows], (5, 2, 6, rows))
    for grid in (turned[..., :rows], turned[..., ::2], turned[::-1, ..., rows:], spread):
        expected = matrices[:, None] @ grid[..., lines, :]
        np.testing.assert_allclose(product(matrices, grid, lines=lines), expected, atol=2e-5)
    with pytest.raises(IndexError):
        product(matrices, turned, lines=np.array([0, 1, 6]))


@pytest.mark.parametrize("shape", [(128, 2, 3), (128, 2, 1), (1, 2, 1), (128, 1, 3), (1, 1, 1)])
@pytest.mark.parametrize("count", [5, 300])
def test_variances_follow_their_symbols(shape, count):
    variance = np.random.default_rng(0).random(shape, np.float32)
    expected = from_subcarriers(np.broadcast_to(variance, (128, 2, 3)), count).real
    assert np.array_equal(variance_from_subcarriers(variance, 2, count), expected)
    with pytest.raises(CmirError):
        variance_from_subcarriers(np.ones((128, 2, 2)), 2, 257)


def test_blas_keeps_one_thread_until_the_outer_block_ends():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2):
        before = threads()
        with one_blas_thread():
            with one_blas_thread():
                assert threads() == {1}
            assert threads() == {1}
        assert threads() == before


@pytest.mark.parametrize(("count", "rows"), [(1, 1), (128, 2), (4300, 34)])
def test_symbols_go_on_every_37th_subcarrier_and_come_back(count, rows):
    symbols = rayleigh(np.random.default_rng(0), 3, count).astype(np.complex64)
    expected, index = np.zeros((128, 3, rows), np.complex64), np.arange(count)
    expected[37 * index % 128, :, index // 128] = symbols.T
    assert np.array_equal(to_subcarriers(symbols, rows), expected)
    assert np.array_equal(from_subcarriers(expected, count), symbols)
    with pytest.raises(CmirError, match="do not fit"):
        from_subcarriers(expected, 128 * rows + 1)


def test_threads_keep_the_order_and_pass_errors_on():
    assert list(map_in_threads(lambda n: n * n, range(50))) == [n * n for n in range(50)]
    with pytest.raises(ZeroDivisionError):
        list(map_in_threads(lambda n: 1 / (n - 30), range(50)))


@pytest.mark.parametrize("repeats", [1, 19])
def test_ofdm_symbols_are_sorted_by_subcarrier_and_back(repeats):
    rng = np.random.default_rng(repeats)
    symbols = rayleigh(rng, 2, 70, 128).astype(np.complex64)
    places = rng.permutation(70)[: 3 * repeats].reshape(repeats, 3)
    data = by_subcarrier(symbols, places)
    assert np.array_equal(data, symbols[:, places].transpose(3, 2, 0, 1))
    used = np.isin(np.arange(70), places)[:, None]
    assert np.array_equal(by_symbol(data, places, 70), symbols * used)
    with pytest.raises(CmirError, match="only 70"):
        by_subcarrier(symbols, places + 70)
