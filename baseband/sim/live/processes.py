"""Jobs in processes of their own, none of which outlives its parent, however that ends.

A child reads its pickled job from standard input, and writes pickled events to standard output. It
stops when its input closes, which happens also if the parent is killed.
"""

import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

import cloudpickle

from baseband.sim.report.record import Progress
from phy.errors import CmirError
from waveforms.errors import WaveformError

log = logging.getLogger("cmir")

_GRACE_S = 3.0
_MAIN = "from baseband.sim.live.processes import serve; serve()"


class Parent(logging.Handler):
    """What a job may say to the process that started it. Its warnings go there too."""

    def __init__(self, events: IO[bytes]) -> None:
        super().__init__(logging.WARNING)
        self._events, self.started = events, threading.Event()

    def start_together(self) -> None:
        """Wait until every job has come this far."""
        self.tell("ready")
        self.started.wait()

    def progress(self, done: float, due: float) -> None:
        self.tell("progress", (done, due))

    def emit(self, record: logging.LogRecord) -> None:
        self.tell("warning", record.getMessage())

    def tell(self, kind: str, value: object = None) -> None:
        with suppress(BrokenPipeError):
            self._events.write(cloudpickle.dumps((kind, value)))
            self._events.flush()


class Children:
    def __init__(self, progress: Progress | None) -> None:
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._events: queue.SimpleQueue[tuple[str, str, Any]] = queue.SimpleQueue()
        self._results: dict[str, Any] = {}
        self._progress, self._ready = progress, 0

    def start(self, jobs: Mapping[str, Callable[[Parent], object]]) -> None:
        for name in jobs:
            # In a session of its own, a child gets no Ctrl-C but the one that we pass on.
            self._processes[name] = subprocess.Popen(
                [sys.executable, "-P", "-c", _MAIN],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,
            )
            threading.Thread(target=self._listen, args=(name,), daemon=True).start()
        for name, job in jobs.items():
            self._write(name, cloudpickle.dumps(job))

    def result(self, wanted: str) -> Any:
        """Wait for one job. Raises the error of any that fails meanwhile."""
        while wanted not in self._results:
            name, kind, value = self._events.get()
            if kind == "result":
                self._results[name] = value
            elif kind == "error":
                raise value
            elif kind == "ended" and name not in self._results:
                status = self._processes[name].wait()
                raise CmirError(f"The process of {name} ended early, with status {status}.")
            elif kind == "warning":
                log.warning("%s", value)
            elif kind == "progress" and self._progress:
                self._progress(*value)
            elif kind == "ready":
                self._ready += 1
                for each in self._processes if self._ready == len(self._processes) else ():
                    self._write(each, b"!")
        return self._results[wanted]

    def stop(self, name: str) -> None:
        self._results.setdefault(name, None)
        with suppress(BrokenPipeError):
            self._input(name).close()

    def close(self) -> None:
        for name in self._processes:
            self.stop(name)
        deadline = time.monotonic() + _GRACE_S
        try:
            for process in self._processes.values():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(max(0, deadline - time.monotonic()))
        finally:
            for process in self._processes.values():
                process.kill()
                process.wait()

    def _input(self, name: str) -> IO[bytes]:
        pipe = self._processes[name].stdin
        assert pipe
        return pipe

    def _write(self, name: str, data: bytes) -> None:
        with suppress(BrokenPipeError):  # Its listener reports that it has ended.
            self._input(name).write(data)
            self._input(name).flush()

    def _listen(self, name: str) -> None:
        pipe = self._processes[name].stdout
        assert pipe
        try:
            with pipe, suppress(EOFError, pickle.UnpicklingError):
                while True:
                    kind, value = pickle.load(pipe)
                    self._events.put((name, kind, value))
        finally:
            self._events.put((name, "ended", None))


@contextmanager
def children(
    jobs: Mapping[str, Callable[[Parent], object]], progress: Progress | None
) -> Iterator[Children]:
    running = Children(progress)
    try:
        running.start(jobs)
        yield running
    finally:
        running.close()


def serve() -> None:
    """A child's main function."""
    parent, commands = Parent(os.fdopen(os.dup(1), "wb")), os.fdopen(0, "rb")
    os.dup2(2, 1)
    log.addHandler(parent)
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    def watch() -> None:
        while os.read(0, 1):
            parent.started.set()
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE_S)
        os._exit(1)

    with suppress(KeyboardInterrupt, EOFError):
        job = pickle.load(commands)
        threading.Thread(target=watch, daemon=True).start()
        try:
            parent.tell("result", job(parent))
        except (CmirError, WaveformError, OSError) as error:
            parent.tell("error", error)
    # All is closed by now, and the interpreter's own shutdown could be interrupted noisily.
    os._exit(0)
