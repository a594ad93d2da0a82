"""Command lines for the user's shell: a POSIX one, or on Windows cmd.exe."""

import importlib.util
import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

WINDOWS = os.name == "nt"
_SCRIPTS = Path(__file__).with_name("scripts")
_SYSTEM_PYTHON = Path("/usr/bin/python3")


def command_line(words: Sequence[str]) -> str:
    """One line that gives a program these words. Each must be `quotable`, quotes aside."""
    return " ".join(map(_windows_word, words)) if WINDOWS else shlex.join(words)


def quotable(name: str) -> bool:
    """Windows' shells expand these characters even inside quotes."""
    return not WINDOWS or (name.isprintable() and not set(name) & set('"%!$`'))


def script(name: str, module: str, on_pypi: bool = False) -> list[str]:
    """The words that run one of cmir's scripts, in a Python that should have the radio's `module`.

    UHD's and SoapySDR's come with the system, and a virtual environment does not see them.
    """
    ours = on_pypi or module in sys.modules or importlib.util.find_spec(module)
    system = str(_SYSTEM_PYTHON) if _SYSTEM_PYTHON.exists() else "python" if WINDOWS else "python3"
    return [sys.executable if ours else system, str(_SCRIPTS / f"{name}.py")]


def _windows_word(word: str) -> str:
    if re.fullmatch(r"[\w\\/:.+-]+", word):
        return word
    return '"' + re.sub(r'(\\*)"', r'\1\1\\"', word) + '"'
