"""The README and the tutorials run as they are shown, and every link leads somewhere."""

import re

import pytest

import baseband
import phy
import waveforms
from tests.docs.pages import matches, run_page
from tests.support import ROOT

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [README, *sorted(ROOT.glob("docs/tutorials/*.md"))], ids=name)
def test_the_page_prints_what_it_shows(page):
    assert "```text\n" in page.read_text()
    assert [(block[2], printed) for block, printed in run_page(page)] == []


@pytest.mark.parametrize(
    ("shown", "same"),
    [
        ("a 1.00\nb 2\nc", True),
        ("a 1.01\n...", True),
        ("...\nc", True),
        ("a 1.10\n...", False),
        ("a 1.00\nb 2", False),
        ("...\nd", False),
        ("", False),
    ],
)
def test_a_wrong_output_is_noticed(shown, same):
    assert matches(shown.splitlines(), ["a 1.00", "b  2", "c"]) == same


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_work_without_the_site(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("package", [baseband, phy, waveforms])
def test_every_public_name_is_in_the_reference(package):
    page = (ROOT / "docs" / "reference" / "python.md").read_text()
    for thing in (getattr(package, name) for name in package.__all__):
        assert f"::: {thing.__module__}.{thing.__name__}\n" in page


def test_the_traces_example_holds():
    page = (ROOT / "docs" / "reference" / "trace.md").read_text()
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert "\nassert " in example
    exec(example, {})
