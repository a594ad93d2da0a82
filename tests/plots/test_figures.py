"""Figures for a paper: any axis, fixed styles, a key for each factor, and the field's labels."""

import itertools
import math

import numpy as np
import pytest

from baseband import CmirError, plot_results
from baseband.measure.table import csv_text
from baseband.plots.style import strategy_style
from baseband.scheme.strategy import STRATEGIES


def timed(strategies=("tuned", "a"), **factors):
    """Rows of `compare`, in which only the strategy and the cache matter."""
    factors = {"snr_db": [20], "users": [6], "cache": [2], "antennas": [2]} | factors
    rows = [dict(zip(factors, v, strict=True)) for v in itertools.product(*factors.values())]
    return [
        row
        | {"strategy": name, "airtime_s": 0.01 * len(name) / row["cache"], "ratio": len(name)}
        | {"bound_s": 0.004 / row["cache"]}
        for row in rows
        for name in strategies
    ]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts() if text.get_text()]


def curves(axes):
    return [bars.lines[0] for bars in axes.containers]


def test_a_strategy_has_its_own_colour_and_marker_in_any_company():
    def look_of_tuned(*strategies):
        figure = plot_results(timed(strategies), metric="airtime")
        line = curves(figure.axes[0])[legend(figure).index("tuned")]
        return line.get_color(), line.get_marker()

    assert look_of_tuned("tuned") == look_of_tuned("paper", "tuned") == look_of_tuned(*STRATEGIES)
    for aspect in ("color", "marker"):
        assert len({strategy_style(name)[aspect] for name in STRATEGIES}) == len(STRATEGIES)


@pytest.mark.parametrize("size", [2, 12, 24])
def test_two_factors_have_a_key_each(size):
    """In a table for each curve, in one for each model, and all in one."""
    pairs = [(name, model) for model in ("ideal", "radio") for name in STRATEGIES]
    rows = [row for name, model in pairs for row in timed([name], snr_db=[10, 20], model=[model])]
    figure = plot_results([rows[n : n + size] for n in range(0, 24, size)], metric="airtime")
    strategies = ["paper", "balanced", "tuned", "Strategy A", "Strategy B", "xor"]
    assert legend(figure) == [*strategies, "ideal", "radio", "cut-set bound"]
    looks = {(line.get_color(), line.get_linestyle()) for line in curves(figure.axes[0])}
    assert len(looks) == 12


def test_the_setting_that_varies_is_the_axis_and_the_bound_is_a_floor():
    figure = plot_results(timed(cache=[3, 1, 2]))
    airtime, ratio = figure.axes
    assert figure.get_suptitle() == "K=6, L=2, SNR 20 dB"
    assert airtime.get_xlabel() == "Cache size $t$"
    assert ratio.get_ylabel().startswith("Normalised airtime")
    assert curves(airtime)[1].get_xydata() == pytest.approx(np.c_[1:4, 10 / np.r_[1:4]])
    for axes, floor in ((airtime, 4 / np.r_[1:4]), (ratio, [0.4] * 3)):
        (line,) = (line for line in axes.lines if line.get_color() == "0.6")
        assert line.get_ydata() == pytest.approx(floor)
        assert axes.get_ylim()[0] < min(floor)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_along_a_setting_the_snr_is_a_factor_and_separate_runs_join():
    runs = [timed(["a"], cache=[cache], snr_db=[10, 20]) for cache in (1, 2)]
    figure = plot_results(runs, axis="t", metric="airtime")
    assert legend(figure)[:2] == ["SNR 10 dB", "SNR 20 dB"]
    assert [list(line.get_xdata()) for line in curves(figure.axes[0])] == [[1, 2]] * 2
    with pytest.raises(CmirError, match="no qam column; --axis may be snr, users, cache"):
        plot_results(runs, axis="qam")


def test_words_and_numbers_share_an_axis():
    (axes,) = plot_results(timed(streams=["auto", 2, 1]), metric="ratio").axes
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["1", "2", "auto"]


def test_codes_and_constellations_have_the_fields_names():
    settings = itertools.product(("ldpc", "conv"), (4, 16), (1, 2))
    rows = [{"ebn0_db": db, "code": c, "qam": m, "fer": 0.1**db} for c, m, db in settings]
    assert legend(plot_results(rows)) == ["convolutional", "LDPC", "QPSK", "16-QAM"]


def test_a_data_frame_is_drawn_like_its_rows():
    pandas = pytest.importorskip("pandas")
    frame = pandas.concat(map(pandas.DataFrame, (timed(cache=[1]), timed(cache=[2], qam=[None]))))
    for given in (frame, frame.set_index(["strategy", "cache"]).convert_dtypes()):
        (axes,) = plot_results(given, axis="cache", metric="airtime").axes
        assert [list(line.get_ydata()) for line in curves(axes)] == [[50, 25], [10, 5]]


def test_captures_and_a_simulation_share_the_axis_of_es_n0(tmp_path, monkeypatch):
    """The simulation's link has 10 dB more than its equalised symbols. One capture is empty."""
    monkeypatch.chdir(tmp_path)
    system = {"users": 3, "cache": 1, "antennas": 2}
    bench = [
        {"capture": f"att{n}.cu8", "snr_db": db, "fer": fer, "evm": 0.5} | system
        for n, (db, fer) in enumerate([(7.2, 0.01), (4.1, 0.4), (math.nan, math.nan)])
    ]
    simulated = [
        {"snr_db": db + 10, "fer": fer, "evm": (1 + 10 ** (db / 10)) ** -0.5, "strategy": "tuned"}
        | system
        for db, fer in [(4, 0.3), (7, 0.005)]
    ]
    for name, rows in (("bench", bench), ("simulated", simulated)):
        (tmp_path / f"{name}.csv").write_text(csv_text(rows))
    figure = plot_results(["bench.csv", "simulated.csv"])
    drawn = dict(zip(legend(figure), curves(figure.axes[0]), strict=True))
    assert drawn["bench (measured)"].get_xydata().tolist() == [[4.1, 0.4], [7.2, 0.01]]
    assert drawn["tuned, K=3, t=1, L=2"].get_xdata() == pytest.approx([4, 7])
    assert "E_s/N_0" in figure.axes[0].get_xlabel()


def test_an_uncoded_links_errors_are_raw_and_a_curve_without_the_metric_is_named(caplog):
    bench = [{"capture": "att.cu8", "snr_db": 4, "ber": 0, "raw_ber": 0.06}]
    coded = [{"ebn0_db": 1, "snr_db": 1, "code": "ldpc", "ber": 0.1}]
    uncoded = [{"ebn0_db": 1, "snr_db": 4, "code": "none", "ber": 0.05, "ber_theory": 0.056}]
    figure = plot_results([bench, coded, uncoded], metric="raw_ber")
    assert legend(figure) == ["table 1 (measured)", "uncoded", "closed form"]
    assert [line.get_xydata().tolist() for line in curves(figure.axes[0])] == [
        [[4, 0.06]],
        [[4, 0.05]],
    ]
    assert caplog.messages == ["table 2 has no raw_ber for LDPC; it is left out."]


def test_the_axis_reaches_a_last_point_that_has_no_errors():
    rows = [{"snr_db": 0, "fer": 0.1, "model": "ideal"}, {"snr_db": 9, "fer": 0, "model": "Ideal"}]
    figure = plot_results(rows)
    assert legend(figure) == ["no errors seen"]
    assert figure.axes[0].get_xlim()[1] > 9
