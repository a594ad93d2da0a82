"""Captures saved as lines of text."""

from pathlib import Path

import numpy as np
import pytest

from waveforms import WaveformError, open_capture

STEPS = np.random.default_rng(0).integers(-2000, 2000, (50, 4))
SAMPLES = STEPS.astype(float).view(complex).T


def whole(*arguments):
    capture = open_capture(*arguments)
    return capture.read(0, capture.length)


@pytest.mark.parametrize("antennas", [1, 2])
def test_bladerf_clis_csv_reads_like_its_binary(antennas):
    np.savetxt("rx.csv", STEPS[:, : 2 * antennas], "%d", ", ")
    np.testing.assert_array_equal(whole("rx.csv", "bladerf"), SAMPLES[:antennas] / 2048)
    np.testing.assert_array_equal(whole("rx.csv"), SAMPLES[:antennas])


@pytest.mark.parametrize(
    ("head", "line", "encoding"),
    [
        ("", "{i:.18e} {q:.18e}\n", "ascii"),
        ("# real,imag\n", "{i},{q}\n", "utf-8-sig"),
        ("", " ({i:e}{q:+e}j)\n", "ascii"),
        ("", "{i} + {q}i,\n", "ascii"),
        ("Lauf 3, Büro\r\n;\r\nI;Q\r\n", "{i},0;{q},0\r\n", "cp1252"),
        ("Time (s)\tI\tQ\r\n", "{n}e-6\t{i}\t{q}\r\n", "utf-16"),
        (",I,Q\n", '{n},"{i}","{q}"\n\n', "ascii"),
        ("I,note,Q\n", "{i},fine,{q}\n", "ascii"),
        (",0,1\n", "{n},{i},{q}\n", "ascii"),
        ("Q,I\r", "{q},{i}\r", "ascii"),
    ],
)
def test_as_programs_and_spreadsheets_save_them(head, line, encoding):
    lines = (line.format(n=n, i=i, q=q) for n, (i, q) in enumerate(STEPS[:, :2].tolist()))
    Path("rx.txt").write_bytes((head + "".join(lines)).encode(encoding))
    np.testing.assert_array_equal(whole("rx.txt"), SAMPLES[:1])


@pytest.mark.parametrize(
    ("text", "in_format", "cause"),
    [
        ("1\n2\n", None, "1 number"),
        ("0,1,2\n1,3,4\n", None, "3 number"),
        ("time,volts\n0,1\n", None, "with volts"),
        ("magnitude,phase\n1,2\n", None, "magnitude, phase"),
        ("1,2\n3\n", None, "line 2"),
        ("1,2\n3,#REF!\n", None, "line 2"),
        ("n/a,2\n3,4\n", None, "line 1"),
        ("1.402;547\n3;4\n", None, "thousands"),
        ("q1,i1,q2,i2\n1,2,3,4\n", None, "I, then Q"),
        ("0.5,2\n", "bladerf", "0.5, which is no int16"),
        ("1,2\n", "bladerf:2", "not 2"),
        ("Run 3 failed.\n", "cf32", "no line of numbers"),
    ],
)
def test_other_text_is_refused_as_text(text, in_format, cause):
    Path("rx.csv").write_text(text)
    with pytest.raises(WaveformError, match=f"is text.*{cause}"):
        open_capture("rx.csv", in_format)
