"""Workers on this machine.

They are fresh interpreters on pipes. Unlike those of `multiprocessing` they never import the
caller's script, which so needs no `__main__` guard, and they end when the pipe closes, however
the parent ended.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
from collections import deque
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread
from typing import IO

from baseband.measure.task import Outcome, Task, pack, run_packed, unpack
from phy.errors import CmirError

log = logging.getLogger("cmir")

_ONE_THREAD = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_ATTEMPTS = 3


class ThisProcess:
    """One worker: the caller."""

    size = 1

    def __init__(self) -> None:
        self._tasks: deque[Task] = deque()

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self, timeout_s: float) -> Outcome:
        return self._tasks.popleft().run()

    def close(self) -> None:
        self._tasks.clear()


class Processes:
    """`size` workers, each fed by a thread. One that dies is replaced and its task run again."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._outcomes: SimpleQueue[Outcome | Exception] = SimpleQueue()
        self._children: list[subprocess.Popen[bytes]] = []
        self._compiled, self._lock, self._closed = Event(), Lock(), False
        self._threads = [
            Thread(target=self._feed, args=(index == 0,), daemon=True) for index in range(size)
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, task: Task) -> None:
        self._tasks.put(task)

    def collect(self, timeout_s: float) -> Outcome | None:
        try:
            outcome = self._outcomes.get(timeout=timeout_s)
        except Empty:
            return None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for child in self._children:
            child.kill()
        self._compiled.set()
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()
        for child in self._children:
            with suppress(OSError), child:
                pass

    def _feed(self, leads: bool) -> None:
        try:
            child, deaths = self._start(), 0
            # The first worker compiles alone, and the others find its kernels on disk.
            if not leads:
                self._compiled.wait()
            while task := self._tasks.get():
                while (outcome := _ask(child, task)) is None:
                    deaths += 1
                    if deaths == _ATTEMPTS:
                        raise CmirError(
                            f"A worker died {deaths} times running, with status {child.wait()}. "
                            "If memory is short, lower --workers."
                        )
                    child = self._start()
                deaths = 0
                self._outcomes.put(outcome)
                self._compiled.set()
        except Exception as error:
            self._outcomes.put(error)

    def _start(self) -> "subprocess.Popen[bytes]":
        environment = os.environ | dict.fromkeys(_ONE_THREAD, "1")
        environment["PYTHONPATH"] = os.pathsep.join(map(str, sys.path))
        with self._lock:
            if self._closed:
                raise CmirError("The sweep has ended.")
            child = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                start_new_session=True,  # Ctrl-C is for the parent alone.
            )
            self._children.append(child)
        return child


def _ask(child: "subprocess.Popen[bytes]", task: Task) -> Outcome | None:
    """None if the worker died."""
    assert child.stdin
    assert child.stdout
    try:
        _send(child.stdin, pack(task))
        while isinstance(reply := pickle.load(child.stdout), logging.LogRecord):
            log.log(reply.levelno, "%s", reply.getMessage())
    except (EOFError, OSError, pickle.UnpicklingError):
        return None
    return unpack(task, reply)


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


class _Forward(logging.Handler):
    def __init__(self, pipe: IO[bytes]) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        _send(self._pipe, record)


def serve() -> None:
    """A worker's life: tasks from standard input, outcomes to standard output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A stray print must not land in the pipe.
    log.addHandler(_Forward(replies))
    log.setLevel(logging.INFO)
    tasks: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(1)

    Thread(target=listen, daemon=True).start()
    import phy.modem  # noqa: F401  Imported while the first worker is still compiling.

    while True:
        reply = run_packed(tasks.get())
        try:
            _send(replies, reply)
        except OSError:
            os._exit(1)
