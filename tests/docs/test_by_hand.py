"""The tutorial by-hand.md: its numbers are those of a real run, and its arithmetic holds."""

import re

import numpy as np
import pytest

from tests.support import ROOT

PAGE = (ROOT / "docs" / "tutorials" / "by-hand.md").read_text()
ROWS = {
    cells[0]: cells[1:]
    for line in re.findall(r"^\| (.*) \|$", PAGE, re.MULTILINE)
    if (cells := line.replace("`", "").split(" | "))
}
H = 100 * np.array([[1, 0, 1], [0, 1, 1]])


@pytest.fixture(scope="module")
def result():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    return names["result"]


def numbers(label):
    return np.array([complex(cell) for cell in ROWS[label]])


def by_antenna(name):
    return np.transpose([numbers(f"{name} at antenna {antenna}") for antenna in (1, 2)])


def symbol(packet):
    return complex(ROWS[packet][-1])


def test_the_packets_and_their_symbols(result):
    trace, files = result.trace, {file.name: file.data for file in result.files}
    assert files == {"A": b"apples", "B": b"banana", "C": b"cherry"}
    assert {str(ndt) for ndt in result.ndt.values()} == {"2/3"}
    for index, packet in enumerate(("B1", "C1", "A2", "C2", "A3", "B3")):
        (text, checked, scrambler, _), at = ROWS[packet], (*divmod(index, 2), 0)
        assert text.encode() == files[packet[0]][2 * int(packet[1]) - 2 :][:2]
        assert bytes.fromhex(checked) == np.packbits(trace["info_bits"][at]).tobytes()
        assert scrambler == "".join(map(str, trace["scrambler"][at][:2]))
        bits = divmod(int(checked[:2], 16) >> 6 ^ int(scrambler, 2), 2)
        assert symbol(packet) == pytest.approx((2 * np.array(bits) - 1) @ [0.707, 0.707j])
        assert symbol(packet) == pytest.approx(trace["symbols"][at][0], abs=1e-3)


def test_the_signals_are_the_traces(result):
    trace = result.trace
    np.testing.assert_allclose([trace["uplink_channel"][0], trace["downlink_channel"][0]], [H, H])
    for printed, traced, digit in (
        ([numbers(f"x{user}") for user in (1, 2, 3)], trace["uplink_sent"][:, 0, :, 0], 1e-3),
        (by_antenna("y"), trace["uplink_heard"][0, ..., 0], 0.1),
        (by_antenna("v"), trace["receive_beams"][0], 1e-3),
        (numbers("f"), trace["codewords"][0, :, 0], 0.1),
        (by_antenna("1000 w"), 1000 * trace["transmit_beams"][0], 0.01),
        (by_antenna("x"), trace["downlink_sent"][0, ..., 0], 1e-3),
        (numbers("Received by user 1"), trace["downlink_heard"][0, 0, :, 0], 0.1),
        (numbers("Divide by 0.816 v h2 or 0.816 v h3"), trace["estimates"][0, :, 0, 0], 1e-3),
    ):
        np.testing.assert_allclose(printed, traced, 0, digit)


def test_the_uplink_and_the_base_station_by_hand():
    for user, scale in ((1, 1), (2, 0.816), (3, 0.816)):
        terms = (re.findall(r"(-?) ?([ABC]\d)", cell) for cell in ROWS[f"User {user}"])
        sent = [sum(int(f"{sign}1") * symbol(name) for sign, name in cell) for cell in terms]
        np.testing.assert_allclose(numbers(f"x{user}"), scale * np.array(sent), 0, 2e-3)
    y, f = by_antenna("y"), numbers("f")
    np.testing.assert_allclose((by_antenna("v") * [*y, sum(y)]).sum(axis=1), f, 0, 0.3)
    f12, f13, f23 = f[:, None] * by_antenna("1000 w") / 1000
    np.testing.assert_allclose(by_antenna("x"), [f12 + f13, f12 - f13 + f23], 0, 5e-3)


def test_user_1_by_hand():
    v, w = by_antenna("v")[:2], by_antenna("1000 w")[:2] / 1000
    steps = {"Unmix the slots": np.array([[1, 1], [1, -1]]) @ numbers("Received by user 1") / 2}
    steps["Divide by h1 w"] = found = steps["Unmix the slots"] / (w @ H[:, 0])
    found = found - v @ H[:, 0] * [symbol("B1"), symbol("C1")]
    steps["Subtract v h1 times B1 or C1"] = found
    steps["Divide by 0.816 v h2 or 0.816 v h3"] = found = found / (0.816 * np.diag(v @ H[:, 1:]))
    for label, values in steps.items():
        np.testing.assert_allclose(numbers(label), values, 0.01)
    np.testing.assert_allclose(found, [symbol("A2"), symbol("A3")], 0, 0.1)
