import pytest
from hypothesis import given
from hypothesis import strategies as st

from baseband.cli.parse import number_range
from phy.errors import CmirError


@pytest.mark.parametrize(
    ("typed", "right"),
    [
        ("0:5:30", "0:30:5"),
        ("5:5:30", "5:30:5"),
        ("10:2:30", "10:30:2"),
        ("0:4:30", "0:30:4"),
        ("-10:2:10", "-10:10:2"),
        ("-20:2:-10", "-20:-10:2"),
        ("1:0.25:2", "1:2:0.25"),
        ("30:-5:0", "0:30:5"),
        ("0:10", "0:10:1"),
    ],
)
def test_matlabs_order_is_refused_with_the_right_spelling(typed, right):
    with pytest.raises(CmirError, match=f"as in {right}.$"):
        number_range(typed, "--snr")
    assert len(number_range(right, "--snr")) > 2


def test_a_range_that_reads_both_ways_keeps_its_meaning_and_says_so(caplog):
    assert number_range("-10:5:15", "--snr") == (-10, 5)
    assert "write -10:15:5" in caplog.text


def test_a_range_may_stop_short_or_hold_one_point():
    assert number_range("0:10:3", "--snr") == (0, 3, 6, 9)
    assert number_range("5:5:1", "--snr") == (5,)


@given(st.integers(-40, 40), st.integers(1, 12), st.integers(1, 9))
def test_a_range_that_ends_on_its_stop_is_never_refused(start, step, count):
    stop = start + count * step
    assert number_range(f"{start}:{stop}:{step}", "--snr") == tuple(range(start, stop + 1, step))
