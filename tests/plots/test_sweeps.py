import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import font_manager, rc_context
from PIL import Image

from baseband import Sweep, ber_link, plot_results
from baseband.measure.table import read_rows
from baseband.plots.text import wrapped
from tests.support import ENVIRONMENT


@pytest.fixture(autouse=True)
def _sweeps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for qam in (2, 16):
        sweep = Sweep(out=f"{qam}.csv", workers=1)
        ber_link([-2, 4.5, 30], code="none", qam=qam, max_frames=200, sweep=sweep)


def figure(*names, **options):
    return plot_results(names, **options)


def read(name):
    return read_rows(Path(name))


def legend(drawn):
    return [text.get_text() for text in drawn.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("name", "mark"), [("a.png", b"PNG"), ("a.SVG", b"<svg"), ("a.pdf", b"%PDF")]
)
def test_each_format_is_written(cmir, name, mark):
    assert cmir("plot", "2.csv", "16.csv", "--out", name, "--title", r"$\bad{$").status == 0
    assert mark in Path(name).read_bytes()[:400]


def test_shared_settings_are_in_the_title_and_the_others_in_the_legend():
    drawn = figure("2.csv", "16.csv")
    assert drawn.get_suptitle() == "uncoded, k=1024, AWGN"
    assert legend(drawn) == ["BPSK", "16-QAM", "closed form", "no errors: 95% upper bound"]
    assert legend(figure("2.csv", "16.csv", labels=["_x", "y"]))[:2] == ["_x", "y"]


def test_a_point_without_errors_is_drawn_at_its_upper_bound():
    for axes, rate in zip(figure("2.csv").axes, ("ber", "fer"), strict=True):
        drawn = np.concatenate(
            [line.get_xydata() for line in axes.lines if line.get_marker() in "ov"]
        )
        bound = read("2.csv")[-1][f"{rate}_high"]
        assert axes.get_yscale() == "log"
        assert [30, bound] in drawn.tolist()
        assert not (drawn[:, 1] == 0).any()
        assert axes.get_ylim()[0] < bound


@pytest.mark.parametrize(("axis", "label", "shift"), [(None, "E_b/N_0", 0), ("snr", "SNR", 6.0206)])
def test_the_axis_is_named_and_the_closed_form_follows_it(axis, label, shift):
    axes = figure("16.csv", axis=axis).axes[0]
    theory = next(line for line in axes.lines if line.get_linestyle() == "--")
    assert label in axes.get_xlabel()
    assert theory.get_xydata()[0] == pytest.approx(
        [shift - 2, read("16.csv")[0]["ber_theory"]], 1e-4
    )


def test_a_bound_that_would_lie_above_a_measured_curve_goes_to_the_foot():
    Path("a.csv").write_text(
        "snr_db,strategy,fer,fer_high\n10,bad,0.1,0.2\n20,bad,0.05,0.1\n10,good,0,0.3\n20,good,0,0.01\n"
    )
    drawn = figure("a.csv")
    (axes,) = drawn.axes
    marks = {line.get_marker(): line for line in axes.lines}
    assert marks["v"].get_xydata().tolist() == [[20, 0.01]]
    arrow = marks[r"$\downarrow$"]
    place = arrow.get_transform().transform(arrow.get_xydata())
    ((level, rate),) = axes.transData.inverted().transform(place)
    assert level == pytest.approx(10)
    assert axes.get_ylim()[0] < rate < 0.01
    assert legend(drawn) == ["bad", "good", "no errors: 95% upper bound", "no errors seen"]
    assert legend(figure("a.csv", labels=["x", "y"]))[:2] == ["x", "y"]


def test_size_and_limits(cmir):
    drawn = figure("2.csv", size=(3.5, 5), xlim=(0, 8), ylim=(1e-4, None))
    assert tuple(drawn.get_size_inches()) == (3.5, 5)
    for axes, fitted in zip(drawn.axes, figure("2.csv").axes, strict=True):
        assert (axes.get_xlim(), axes.get_ylim()) == ((0, 8), (1e-4, fitted.get_ylim()[1]))
    options = ["--metric", "ber", "--size", "127x76.2mm", "--xlim", "-2,", "--ylim", "1e-6:1"]
    assert cmir("plot", "2.csv", *options, "--out", "a.png").status == 0
    assert Image.open("a.png").size == pytest.approx((1500, 900), abs=1)


@pytest.mark.parametrize(
    "option",
    [
        "--size 800x600",
        "--size 3",
        "--size 1x1",
        "--xlim 5,1",
        "--xlim 99,",
        "--xlim 0,inf",
        "--ylim 0,1",
        "--ylim 1",
    ],
)
def test_a_frame_that_cannot_be_drawn_is_refused(cmir, option):
    run = cmir("plot", "2.csv", *option.split(), "--out", "a.svg")
    assert (run.status, len(run.err.splitlines()), Path("a.svg").exists()) == (2, 1, False)
    assert option.split()[0] in run.err


def test_labels_take_mathematics_and_file_names_stay_text():
    def glyphs(*names, **options):
        with rc_context({"svg.fonttype": "none"}):
            plot_results(names, "a.svg", metric="fer", **options)
        text = "".join(ElementTree.parse("a.svg").getroot().itertext())
        return {name for name, sign in (("gamma", "\u03b3"), ("dollar", "$")) if sign in text}

    assert glyphs("2.csv", labels=[r"$\gamma$"]) == {"gamma"}
    assert glyphs("2.csv", labels=r"$\gamma$ at \$5", title="$5") == {"gamma", "dollar"}
    assert glyphs(shutil.copy("2.csv", r"$\gamma$.csv")) == {"dollar"}


def test_a_line_never_breaks_inside_a_formula():
    assert wrapped("with $a + b + c$ and $d = e$", 12) == "with\n$a + b + c$\nand $d = e$"


def test_another_script_gets_an_installed_font_or_one_plain_warning(cmir, monkeypatch, recwarn):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    # Of the fonts that come with Matplotlib, STIX alone has the first, and none has the others.
    shutil.copy("2.csv", "の数据.csv")
    run = cmir("plot", "の数据.csv", "--out", "a.pdf")
    assert (run.status, len(run.err.splitlines()), len(recwarn)) == (0, 1, 0)
    assert "Noto Sans CJK" in run.err
    assert b"STIX" in Path("a.pdf").read_bytes()
    assert legend(figure("の数据.csv"))[0] == "の[U+6570][U+636E]"


def test_vector_files_are_the_same_bytes_in_another_process():
    draw = "for kind in ('svg', 'pdf'): plot_results('2.csv', f'{}.{{kind}}', title='$x^2$')"
    exec(draw.format("here"))
    script = "from baseband import plot_results\n" + draw.format("there")
    later = {"SOURCE_DATE_EPOCH": "2000000000"}
    subprocess.run([sys.executable, "-c", script], env=ENVIRONMENT | later, check=True)
    for kind in ("svg", "pdf"):
        assert Path(f"here.{kind}").read_bytes() == Path(f"there.{kind}").read_bytes()
