import subprocess
import sys
from pathlib import Path

import pytest

from baseband.measure.fingerprint import fingerprint
from tests.support import ENVIRONMENT

IMPORTS = "import dataclasses, functools, threading, numba, numpy as np\n"
SOURCE = '''
WEIGHTS = np.array([1.0, 2.0])
NAMES = {"alpha", "beta", "gamma"}
LOCK = threading.Lock()
UNUSED = 1

@functools.cache
def depth(n):
    return depth(n - 1) + 11 if n else 0

@numba.njit
def kernel(x):
    return x + 12

@dataclasses.dataclass
class Loading:
    level: float
    floor = 13

    def __call__(self, x):
        return self.level * x + self.twice

    @property
    def twice(self):
        return 14 * self.floor

def make(gain, step):
    def beams(channel, member, power=15, *, spare=16):
        """Some words."""
        with LOCK:
            rows = [np.sum(WEIGHTS, axis=0) * depth(3) for name in NAMES if name in {"p", "q"}]
        return kernel(gain * step(channel)) + rows + 17
    return beams

chosen = functools.partial(make(18, Loading(19).__call__), power=np.random.default_rng(20))
'''


def of(source):
    """As a notebook runs it: the imports in one cell, and the rest in another."""
    names = {"__name__": "__main__"}
    exec(IMPORTS, names)
    exec(source, names)
    return fingerprint(names["chosen"])


def test_a_script_in_a_new_process_has_the_notebooks_fingerprint():
    report = "from baseband.measure.fingerprint import fingerprint\nprint(fingerprint(chosen))"
    Path("script.py").write_text(IMPORTS + SOURCE + report)
    printed = subprocess.check_output([sys.executable, "script.py"], env=ENVIRONMENT, text=True)
    assert printed.strip() == of(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((str(number), "99") for number in range(11, 21)),
        ("2.0", "2.5"),
        ('"beta"', '"delta"'),
        ('"q"', '"r"'),
        ("np.sum", "np.prod"),
        ("axis=", "keepdims="),
        ("gain * step", "gain / step"),
        ("channel, member", "member, channel"),
    ],
)
def test_whatever_it_uses_shows(old, new):
    assert of(SOURCE.replace(old, new)) != of(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"""Some words."""', "# A comment, and no docstring.\n"),
        ("UNUSED = 1", "UNUSED = 2"),
        ("+ rows +", "+ (\nrows\n) +"),
        ("chosen =", "depth(5); import copy; copy.copy(Loading(1)); chosen ="),
    ],
)
def test_nothing_else_shows(old, new):
    assert old in SOURCE
    assert of(SOURCE.replace(old, new)) == of(SOURCE)


@pytest.mark.parametrize(
    "source",
    ["import mine\nchosen = lambda: mine.helper()", "def chosen():\n from mine import helper"],
)
def test_the_users_own_modules_count_by_what_they_hold(source, monkeypatch):
    Path("mine.py").write_text("GAIN = OTHER = 1\ndef helper(): return GAIN")
    monkeypatch.syspath_prepend(Path.cwd())
    before, mine = of(source), sys.modules["mine"]
    mine.OTHER = 2
    assert of(source) == before
    mine.GAIN = 2
    assert of(source) != before
    del sys.modules["mine"]


@pytest.mark.parametrize(
    "source",
    [
        "class Blur:\n def __init__(self, f, b): functools.update_wrapper(self, f); self.b = b\n"
        " def __call__(self, x): return self.__wrapped__(x) + self.b\n"
        "chosen = Blur(lambda x: x, 11)",
        "@functools.wraps(np.linalg.pinv)\ndef pinv(x): return x + 11\nchosen = lambda x: pinv(x)",
        "def chosen(x): return x * chosen.gain\nchosen.gain = 11",
        "solve = functools.partial(np.linalg.pinv, rcond=11)\nchosen = lambda x: solve(x)",
        "solve = np.vectorize(lambda x: x + 11)\nchosen = lambda x: solve(x)",
        "curve = np.poly1d([11, 1])\nchosen = lambda x: curve(x)",
        "class Slim:\n __slots__ = 'gain',\n def __call__(self): ...\n"
        "chosen = Slim()\nchosen.gain = 11",
        "class Shy:\n def __getstate__(self): return {}\n def __call__(self): ...\n"
        "chosen = Shy()\nchosen.gain = 11",
        "class Table:\n @staticmethod\n def gain(): return 11\nchosen = lambda: Table.gain()",
        "class Gain(float): ...\ngain = Gain(11)\nchosen = lambda: gain",
        "masked = np.ma.masked_less([10, 12], 11)\nchosen = lambda: masked",
    ],
)
def test_state_shows_wherever_it_is_kept(source):
    assert of(source) == of(source) != of(source.replace("11", "99"))


def test_a_relative_import_inside_the_function_is_followed(monkeypatch):
    Path("lab").mkdir()
    Path("lab/beams.py").write_text("def chosen():\n from .gains import GAIN\n return GAIN")
    Path("lab/gains.py").write_text("GAIN = 1")
    monkeypatch.syspath_prepend(Path.cwd())
    before = of("from lab.beams import chosen")
    sys.modules["lab.gains"].GAIN = 2
    assert of("from lab.beams import chosen") != before
    for name in ("lab", "lab.beams", "lab.gains"):
        del sys.modules[name]
