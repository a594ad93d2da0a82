"""Sweeps' files as spreadsheets and MATLAB leave them."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from baseband import CmirError, Sweep, ber_link, plot_results
from baseband.measure.matlab import mat_bytes
from baseband.measure.table import csv_text, read_rows


@pytest.fixture
def sweeps(_in_scratch_folder):
    for qam in (2, 16):
        sweep = Sweep(out=f"{qam}.csv", workers=1)
        ber_link([-2, 4.5, 30], code="none", qam=qam, max_frames=200, sweep=sweep)


def numbers(name):
    rows = read_rows(Path(name))
    return [{key: cell for key, cell in row.items() if isinstance(cell, float)} for row in rows]


def german(text):
    return text.replace(",", ";").replace(".", ",").replace("e-", "E-").replace("\n", "\r\n")


SAVED = {
    "semicolons and a title": lambda t: f"Läufe; snr_db\r\n;;\r\n{german(t)};;\r\n".encode(
        "cp1252"
    ),
    "a byte-order mark": lambda t: german(t).encode("utf-8-sig"),
    "a row of units": lambda t: t.replace("\n", "\ndB,dB\n", 1).replace("_db", " (dB)").encode(),
    "a note over two lines": lambda t: (
        t.replace("\n", ',"see\n1,2"\n').encode().replace(b'"see\n1,2"', b"note", 1)
    ),
    "a separator line": lambda t: f"sep=;\n{german(t)}".encode(),
    "UTF-16 with tabs": lambda t: t.replace(",", "\t").upper().encode("utf-16"),
    "quoted decimal commas": lambda t: (
        re.sub(r"([^;\r\n]+)", r'"\1"', german(t)).replace(";", ",").encode()
    ),
    "old line ends and minus signs": lambda t: (
        t.replace("\n", "\r").replace("-", "\u2212").encode()
    ),
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_a_spreadsheets_csv_reads_like_the_clean_one(saved, sweeps):
    Path("saved.csv").write_bytes(saved(Path("16.csv").read_text()))
    assert numbers("saved.csv") == numbers("16.csv")
    texts = plot_results("saved.csv").legends[0].get_texts()
    assert [text.get_text() for text in texts[:2]] == ["saved", "closed form"]


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("", "not a sweep's CSV"),
        ("PK\3\4", "workbook"),
        ("snr_db,ber\n", "no results"),
        ("snr_db,ber\n1,0,5\n", "line 2 has 3 cells"),
        ("snr_db;ber\n1;low\n", "line 2: ber is 'low'"),
        ("snr_db,ber\n1,0.1\n#REF!,0.1\n", "line 3: snr_db is '#REF!'"),
        ("snr_db;ber\n1;138.466\n", "thousands separator"),
        ("snr_db,bit_errors,ber\n1,12,0.00\n", "rounded to 0"),
        ("snr_db,ber\ninf,0.1\n", "no point with a finite"),
        ("snr_db,strategy,airtime_s\n1,a,0.1\n", "do not share a plot"),
    ],
)
def test_a_file_that_cannot_be_drawn_gets_a_short_message(cmir, text, hint, sweeps):
    Path("bad.csv").write_text(text)
    run = cmir("plot", "2.csv", "bad.csv", "--out", "x.png")
    assert run.status == 2
    assert hint in run.err.splitlines()[-1]
    assert not Path("x.png").exists()


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": ",", "header": "ebn0_db,ber"},
        {"header": "ebn0_db,ber"},
        {"header": "ber against ebn0_db\nebn0_db ber", "footer": "run 2, seed 3"},
        {"header": "ebn0_db ber", "delimiter": ",", "comments": "%"},
        {"header": "ebn0_db\tber", "delimiter": "\t", "comments": "#", "footer": "1\t0.5"},
        {"header": "ebn0_db ber", "fmt": "%10.4f"},
    ],
)
def test_a_curve_from_savetxt(options):
    np.savetxt("curve.csv", [[-1, 0.15], [1, 0.045]], **options)
    assert numbers("curve.csv") == [{"ebn0_db": -1, "ber": 0.15}, {"ebn0_db": 1, "ber": 0.045}]


def test_text_stays_text_in_both_formats():
    names = ["=cmd.cu8", "-3dB.cu8", "@x", "'+x", "# 1.cu8", "a\rb\udcff", "-3"]
    rows = [{"capture": name, "snr_db": -1.0, "ber": 0.5, "mixed": 2} for name in names]
    rows[0]["mixed"] = "auto"
    Path("a.csv").write_text(csv_text(rows))
    Path("a.mat").write_bytes(mat_bytes(rows, {}))
    firsts = [line[0] for line in Path("a.csv").read_text().splitlines()[1:]]
    assert "".join(firsts) == "''''#a-"
    for found in map(read_rows, (Path("a.csv"), Path("a.mat"))):
        assert [row["capture"] for row in found] == [*names[:5], r"a\rb\udcff", "-3"]
        assert (found[0]["mixed"], float(found[1]["mixed"])) == ("auto", 2)


def test_a_name_in_an_unknown_code_page_is_not_guessed():
    Path("own.csv").write_text("snr_db,strategy,ber\n1,схема,0.1\n", "cp1251")
    with pytest.raises(CmirError, match="line 2: the strategy's name is not Unicode"):
        read_rows(Path("own.csv"))


def test_a_mat_file_holds_the_csvs_columns_and_goes_on(read, sweeps):
    for frames in (50, 200):
        ber_link([-2, 4.5, 30], code="none", max_frames=frames, sweep=Sweep(out="a.mat", workers=1))
    variables = loadmat("a.mat")
    for name in read("16.csv")[0]:
        assert variables[name].dtype == float
        assert variables[name].tolist() == [[row[name]] for row in read("16.csv")]
    assert variables["settings"]["qam"].item() == 16
    assert numbers("a.mat") == numbers("16.csv")


def test_a_curve_saved_by_matlab_is_read_and_a_damaged_one_is_named():
    savemat("own.mat", {"snr_db": np.arange(2), "ber": [0.1, 0.01], "H": np.eye(2), "note": "x"})
    assert read_rows(Path("own.mat")) == [{"snr_db": 0, "ber": 0.1}, {"snr_db": 1, "ber": 0.01}]
    Path("cut.mat").write_bytes(Path("own.mat").read_bytes()[:150])
    with pytest.raises(CmirError, match=r"cut\.mat is damaged"):
        read_rows(Path("cut.mat"))


@pytest.mark.parametrize("name", ["r.xlsx", "r.NPZ", "r.json", "r.png"])
def test_csv_text_is_not_written_under_another_formats_name(cmir, name):
    run = cmir("ber", "link", "--ebn0", 0, "--out", name)
    assert (run.status, ".mat" in run.err, Path(name).exists()) == (2, True, False)
