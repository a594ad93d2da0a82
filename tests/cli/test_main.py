"""However a command ends, it prints no traceback."""

import errno
import io
import subprocess
import sys

import pytest

from baseband.cli.main import main
from tests.support import ENVIRONMENT, written

INTERRUPT_AN_IMPORT = """
import signal, sys

class Interrupter:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("as a compiled module reports it") from None

sys.meta_path.insert(0, Interrupter())
from baseband.__main__ import run
run()
"""


@pytest.mark.parametrize("module", ["typer", "matplotlib"])
def test_ctrl_c_while_a_library_loads(module, tmp_path):
    script = INTERRUPT_AN_IMPORT.format(module=module)
    command = [sys.executable, "-c", script, "ndt", "--plot", tmp_path / "a.png"]
    run = subprocess.run(command, capture_output=True, env=ENVIRONMENT)
    assert (run.returncode, run.stderr) == (130, b"")


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.ENOMEM, "No memory"),
        RuntimeError("can't start new thread"),
        ImportError("libllvmlite.so: failed to map segment from shared object"),
    ],
)
def test_running_out_of_memory(cmir, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("baseband.cli.scheme.uplink_ndt", fail)
    run = cmir("ndt")
    assert (run.status, len(run.err.splitlines())) == (2, 1)
    assert "Out of memory" in run.err


def test_a_name_that_the_terminal_cannot_encode(tmp_path, monkeypatch):
    files = written(tmp_path, {"数据.txt": b"one", "é.txt": b"two"})
    monkeypatch.setattr(sys, "stdout", screen := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["exchange", *map(str, files), "--out", str(tmp_path)]) == 0
    screen.seek(0)
    shown = screen.read()
    assert r"\u6570\u636e.txt" in shown
    assert "é.txt" in shown
    assert (tmp_path / "user1" / "数据.txt").read_bytes() == b"one"
