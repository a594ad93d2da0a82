"""Every example in a docstring runs, and prints what it says. Public names are documented."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

from tests.support import ROOT

MODULES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("baseband", "phy", "waveforms")
    for path in (ROOT / package).rglob("*.py")
    if ">>> " in path.read_text()
)


@pytest.mark.parametrize("name", MODULES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(name), verbose=False)
    assert attempted
    assert not failed


@pytest.mark.parametrize("package", ["baseband", "phy", "waveforms"])
def test_every_public_name_documents_each_parameter(package):
    module, missing = import_module(package), []
    for thing in (getattr(module, name) for name in module.__all__):
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            text = inspect.getdoc(thing)
            names = inspect.signature(thing).parameters
            missing += [(thing, n) for n in names if not re.search(rf"^    {n}:", text, re.M)]
    assert not missing
