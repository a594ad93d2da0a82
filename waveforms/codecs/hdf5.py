"""HDF5 files, which include MATLAB's `-v7.3`.

libhdf5 trusts a file's offsets and types, and one changed byte can crash or hang it. So it runs in
a process of its own, `hdf5_child.py`, whose death is reported as damage to the file.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from waveforms import unpack
from waveforms.codecs.arrays import StoredArray
from waveforms.codecs.mat_file import MatFile, MatVariable, joined

MAGIC = b"\x89HDF"


@contextmanager
def open_hdf5(path: Path, matlab: bool) -> Iterator[MatFile]:
    """The variables at the top of the file. `matlab` stores their axes in reverse."""
    script = Path(__file__).with_name("hdf5_child.py")
    inherited = {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
    child = subprocess.Popen(
        [sys.executable, "-P", script, path, "matlab" if matlab else "plain"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | inherited | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert child.stdin
    assert child.stdout
    try:
        yield _Hdf5File(path, matlab, child.stdin, child.stdout)
    finally:
        child.kill()
        with suppress(BrokenPipeError), child:
            pass


class _Hdf5File(MatFile):
    def __init__(self, path: Path, matlab: bool, requests: IO[bytes], replies: IO[bytes]) -> None:
        self.path, self._matlab, self._requests, self._replies = path, matlab, requests, replies
        listed = json.loads(b"".join(self._reply()))
        unpack.check_members(path, len(listed))
        self.variables = {n: MatVariable(tuple(shape), kind) for n, (shape, kind) in listed.items()}

    def _load(self, name: str) -> NDArray[Any] | None:
        if not self.variables[name].size:
            return np.zeros(self.variables[name].shape)
        reply = self._ask(name, by_time=False)
        if self.variables[name].kind in ("text", "cell"):
            strings = json.loads(b"".join(reply))
            return None if strings is None else np.array(strings, str)
        shape, code, paired = json.loads(next(reply))
        values = np.frombuffer(bytearray().join(reply), code)
        values = (joined(values[::2], values[1::2]) if paired else values).reshape(shape)
        return values.T if self._matlab else values

    def locate(self, name: str) -> StoredArray:
        spool = unpack.Spool(self.path)
        if not self.variables[name].size:
            return StoredArray((0,), "<c8", 0, spool=spool)
        reply = self._ask(name, by_time=True)
        shape, code, paired = json.loads(next(reply))
        spool.append(reply)
        return StoredArray((*shape, 2) if paired else tuple(shape), code, 0, spool=spool)

    def _ask(self, name: str, by_time: bool) -> Iterator[bytes]:
        self._requests.write(json.dumps([name, by_time]).encode() + b"\n")
        self._requests.flush()
        return self._reply()

    def _reply(self) -> Iterator[bytes]:
        while size := int.from_bytes(unpack.exactly(self._replies, 8)):
            yield unpack.exactly(self._replies, size)
