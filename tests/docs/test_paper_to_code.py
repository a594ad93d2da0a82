"""paper-to-code.md leaves out nothing of the paper, and names only what exists."""

import re
from pkgutil import resolve_name

import pytest

from tests.support import ROOT

PAGE = (ROOT / "docs" / "concepts" / "paper-to-code.md").read_text()
ROWS = re.findall(r"^\| (.*?) \| .* \| `(.*)` \| `(.*)::(.*)` \|$", PAGE, re.MULTILINE)


@pytest.mark.parametrize(("function", "file", "test"), sorted({row[1:] for row in ROWS}))
def test_the_function_and_its_test_exist(function, file, test):
    assert resolve_name(function if function.startswith("phy.") else f"baseband.{function}")
    assert f"\ndef {test}(" in (ROOT / "tests" / file).read_text()


def test_every_equation_table_and_lemma_has_a_row():
    items = ", ".join(row[0] for row in ROWS)
    runs = re.findall(r"\((\d+)\)(?: to \((\d+)\))?", items)
    equations = {n for first, last in runs for n in range(int(first), int(last or first) + 1)}
    assert equations == set(range(1, 55))
    named = {"Lemma 1", "Theorem 1", "Theorem 2", "Definition 1", "Definition 2", "Fig. 2"}
    assert named | {"Table I", "Table II", "Table III"} <= set(items.split(", "))
