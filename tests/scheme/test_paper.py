"""The tables and figures of Abolpour et al., entry by entry."""

from fractions import Fraction

import numpy as np
import pytest

from baseband.nodes.user import User
from baseband.plan.bursts import Burst
from baseband.scheme.ndt import UPLINK_CURVES, paper_uplink_ndt, uplink_ndt
from baseband.scheme.network import Network
from baseband.scheme.tables import Notation
from tests.support import place, random_files, schedule_of


def notation(users, cache, antennas):
    return Notation(schedule_of(users, cache, antennas).stages[0], range(users))


def test_table_1():
    assert notation(3, 1, 2).uplink()[1] == [
        ["{12}", "B1", "A2", "-B3 - A3"],
        ["{13}", "C1", "-C2 - A2", "A3"],
    ]


def test_table_2():
    assert notation(5, 2, 3).uplink()[1] == [
        ["{123}", "B13", "C12", "A23", "-B34 - A34 - A24", "-B35 - A35 - A25"],
        ["{124}", "B14", "D12", "-D23 - D13 - A23", "A24", "-B45 - A45 - A25"],
        ["{125}", "B15", "E12", "-E23 - E13 - A23", "-E24 - E14 - A24", "A25"],
        ["{134}", "C14", "-C24 - D12 - C12", "D13", "A34", "-C45 - A45 - A35"],
        ["{135}", "C15", "-C25 - E12 - C12", "E13", "-E34 - E14 - A34", "A35"],
        ["{145}", "D15", "-D25 - E12 - D12", "-D35 - E13 - D13", "E14", "A45"],
    ]


def test_table_3():
    assert dict(notation(5, 2, 3).codewords()[1]) == {
        "{123}": "h1 B13 + h2 C12 + h3 A23",
        "{124}": "h1 B14 + h2 D12 + h4 A24",
        "{125}": "h1 B15 + h2 E12 + h5 A25",
        "{134}": "h1 C14 + h3 D13 + h4 A34",
        "{135}": "h1 C15 + h3 E13 + h5 A35",
        "{145}": "h1 D15 + h4 E14 + h5 A45",
        "{234}": "-h2 C24 - h3 D23 - h4 B34",
        "{235}": "-h2 C25 - h3 E23 - h5 B35",
        "{245}": "-h2 D25 - h4 E24 - h5 B45",
        "{345}": "-h3 D35 - h4 E34 - h5 C45",
    }


@pytest.mark.parametrize(
    ("ratio", "a", "b", "coded"),
    [
        (0, 2.5, 10, 2.5),
        (0.01, 2.475, 9, 2.414634146),
        (0.1, 2.25, 4.5, 1.8),
        (0.2, 2, 2.666666667, 1.333333333),
        (0.25, 1.875, 2.142857143, 1.153846154),
        (0.3, 1.75, 1.75, 1),
        (0.4, 1.5, 1.2, 0.75),
        (0.5, 1.25, 0.833333333, 0.555555556),
        (0.6, 1, 0.571428571, 0.4),
        (0.7, 0.75, 0.375, 0.272727273),
        (0.9, 0.25, 0.1, 0.076923077),
        (1, 0, 0, 0),
    ],
)
def test_figure_2(ratio, a, b, coded):
    cache = Fraction(str(ratio)) * 10
    for name, value in {"a": a, "b": b, "coded": coded}.items():
        assert paper_uplink_ndt(10, ratio * 10, 4, UPLINK_CURVES[name]) == pytest.approx(value)
        achieved = uplink_ndt(10, max(cache, Fraction(1)), 4, UPLINK_CURVES[name])
        if cache in range(1, 7):
            assert achieved == pytest.approx(value)
        elif cache >= 1:
            assert achieved >= value - 1e-9


@pytest.mark.parametrize("content", ["random", "zeros"])
@pytest.mark.parametrize("strategy", ["paper", "balanced"])
def test_lemma_1_gives_every_user_the_same_energy_on_the_samples(strategy, content):
    files = random_files(*[90_000] * 6)
    if content == "zeros":
        files = dict.fromkeys(files, bytes(90_000))
    placed = place(files, network=Network(6, 2, 3), strategy=strategy)
    plan, energy, symbols = placed.plan, np.zeros(6), 0
    for stage in plan.stages:
        burst = Burst(plan, stage, range(plan.segmentations[0].blocks), plan.mcs)
        symbols = len(burst.blocks) * plan.mcs.symbols(plan.segmentations[0].info_bits)
        for user in stage.users:
            energy[user] += np.sum(np.abs(User(placed.caches[user]).transmit(burst)) ** 2)
    # E_k = P_UL N_T C(K - 1, t + L - 1)
    np.testing.assert_allclose(energy / symbols, 6 * 5, rtol=0.01)


def test_the_papers_stream_powers_are_one_and_a_half():
    design = schedule_of(5, 2, 3).designs[0]
    power = np.abs(design.spreading).max(axis=0) ** 2
    np.testing.assert_allclose(power, np.where(design.layout.sender == 0, 1, 1 / 2))
