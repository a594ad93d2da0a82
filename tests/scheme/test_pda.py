"""Reading and checking placement delivery arrays."""

from fractions import Fraction

import numpy as np
import pytest

from baseband import CmirError, Network, Settings
from baseband.scheme.pda_file import pda_given

ARRAY = [["*", 1, 2], [1, "*", 3], [4, 3, "*"]]
LINES = ["*,1,2", "1,*,3", "4,3,*"]


def saved(folder, content):
    (path := folder / "array.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return path


@pytest.mark.parametrize(
    "content",
    [
        "*,1,2\n1,*,3\n4,3,*",
        '\ufeffsep=;\r\n"*";1,0;2;;\r\n1;*;3;;\r\n;;;;\r\n4;03;*;;\r\n',
        "*\t0\t1\r0\t*\t2\r3\t2\t*\r".encode("utf-16"),
        "*,\xe9,b\n\xe9,*,c\nd,c,*\n".encode("cp1252"),
        "Table II\n# from a paper\n \u2217  {1,2} {1,3}\n{1,2}  \u2217  {2,3}\n{1} {2,3} \u2217\n",
        "\\begin{array}\n\\ast & 1 & 2 \\\\\n1 & $*$ & 3 \\\\ \\hline\n4 & 3 & *\n\\end{array}",
        "| | 1 | 2 | 3 |\n|--|--|--|--|\n| 1 | * | a | b |\n| 2 | a | * | c |\n| 3 | d | c | * |",
        "row\tuser 2\tuser 1\tuser 3\tnote\n1\ta\t*\tb\n2\t*\ta\tc\tsee 1\n3\tc\td\t*\n",
        "packet 1,*,,a,b\npacket 2,a,,*,c\npacket 3,d,,c,*\n",
        r"\begin{bmatrix} * & 1 & 2 \\ 1 & \ast & 3 \\ 4 & 3 & * \end{bmatrix}.",
        "\\begin{pmatrix}\n* & 1 & 2 \\\\\n1 & * & 3 \\\\\n4 & 3 & *\n\\end{pmatrix}.\n",
        "[* 1 2; 1 * 3; 4 3 *]\n",
        "[['*', 1, 2], [1, '*', 3], [4, 3, '*']]",
        "[* 1 2;\n 1 * 3;\n 4 3 *]",
        "-1.0e+00 1.0e+00 2.0e+00\n1 -1 3\n4 3 -1\n",
    ],
)
def test_an_array_reads_the_same_however_it_was_saved(tmp_path, content):
    assert pda_given(saved(tmp_path, content)).lines == LINES


def test_a_star_in_python_is_a_star_or_none_or_nan_or_minus_one():
    for star in ("*", None, np.nan, -1):
        rows = [[star if cell == "*" else cell for cell in row] for row in ARRAY]
        assert pda_given(rows).lines == pda_given(np.array(rows)).lines == LINES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "*,1,1\n2,*,3\n4,5,*",
            "'1' is at row 1, column 2 and at row 1, column 3. .*rows and",
        ),
        ("*,2,3\n1,*,4\n1,5,*", "'1' is at row 2, column 1 and at row 3, column 1. .*and columns"),
        ("Title\n*,1,2\n3,*,4\n1,5,*", "but row 4, column 2 is not a star. .*other two corners"),
        ("*,1,2\n1,*,3\n2,*,*", "stars differ: column 2 has 2 and column 1 has 1"),
        ("*,1\n1,*\n2,3", "row 3 has no star.*holds nothing"),
        ("2,3\n*,1\n1,*", "row 1 has no star.*If this is a heading"),
        ("7,*,1\n8,1,*", "column 1 has 0 and column 2 has 1.*labels"),
        ("*,1,2\n1,*\n2,3,*", "row 2 has 2 cells and row 1 has 3"),
        ("*,1,2\n,*,3\n2,3,*", "row 2, column 1 is empty"),
        ("*,\x1b[2J\n1,*", "row 1, column 2 is not text"),
        ("*,1,2\n1,*,3\n4,#N/A,*", "row 3 has #N/A, a spreadsheet's error"),
        ("x,1\n1,x", "no star"),
        ("\n", "empty"),
        (b"PK\x03\x04\x14\x00\x06\x00", "Save the array as CSV"),
        ("*,*\n" * 10_001, "10,001 rows by 2 columns. The limits are 10,000 rows"),
        ("*," * 65, "2 to 64 columns"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_refusal_names_the_cells_and_the_rule(tmp_path, content, message):
    with pytest.raises(CmirError, match=f"array.csv.*{message}"):
        pda_given(saved(tmp_path, content))


def test_changed_bytes_give_an_array_or_a_refusal(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    clean = b"x,u1,u2,u3\n1,*,1,2\n2,1,*,3\n3,4,3,*\n"
    for _ in range(200):
        content = bytearray(clean)
        for at in rng.integers(len(clean), size=2):
            content[at] = rng.choice([*b'*,;"\n\r\\ -1\0\xff$'])
        try:
            outcomes.add(pda_given(saved(tmp_path, content[: rng.integers(20, 60)])).rows > 0)
        except CmirError:
            outcomes.add(False)
    assert outcomes == {True, False}


def test_the_array_sets_k_and_t():
    assert Settings(pda=ARRAY, network={"antennas": 4}).network == Network(3, 1, 4, pda=ARRAY)
    network = Settings(pda=[["*", 1], [2, "*"], ["*", "*"]], network=(6,), cohort=2).network
    assert (network.cache, [each.cache for each in network.cohorts]) == (4, [Fraction(4, 3)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": (6,)}, "3 columns, for 6 users. Give --cohort 3"),
        ({"network": (7,), "cohort": 3}, "or a multiple"),
        ({"network": (3, 2)}, "sets t=1"),
        ({"network": (3, 1, 2, 2)}, "one spatial stream"),
        ({"pda": 5}, "must be a path, or an array"),
        ({"pda": "nowhere.csv"}, "no such file"),
    ],
)
def test_what_contradicts_the_array_is_refused(options, message):
    with pytest.raises(CmirError, match=message):
        Settings(**{"pda": ARRAY} | options)
