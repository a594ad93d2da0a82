"""Workers on a Dask cluster."""

import logging
import pickle
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from baseband.measure.task import VERSION, Outcome, Task, pack, run_packed, unpack
from phy.errors import CmirError

log = logging.getLogger("cmir")

_CONNECT_S = 5
_RECOUNT_S = 1.0


class _Call:
    """Unpickling this runs a task. The scheduler sees bytes alone, and so needs no cmir."""

    def __init__(self, task: Task) -> None:
        self._packed = pack(task)

    def __reduce__(self) -> tuple[Any, ...]:
        return run_packed, (self._packed,)


class Cluster:
    """Workers may come and go: the scheduler gives a lost worker's tasks to another."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise CmirError("--scheduler needs Dask: pip install 'cmir[cluster]'.") from None
        self._address = address
        self._failures = (CancelledError, OSError, distributed.KilledWorker)
        try:
            # A client that is given a malformed address hangs the interpreter's exit.
            distributed.comm.addressing.get_address_host_port(address)
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError):
            raise CmirError(
                f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and "
                "give the address that it prints, such as tcp://host:8786."
            ) from None
        self._running: dict[Any, Task] = {}
        self._done: SimpleQueue[Any] = SimpleQueue()
        self._threads, self._counted = 0, -_RECOUNT_S

    @property
    def size(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_S:
            self._threads = sum(self._call(self._client.nthreads).values())
            self._counted = time.monotonic()
            if not self._threads:
                log.warning("Waiting for a worker: start `dask worker %s`.", self._address)
        return max(self._threads, 1)

    def submit(self, task: Task) -> None:
        call = pickle.dumps(_Call(task))
        future = self._call(self._client.submit, pickle.loads, call, key=f"cmir-{uuid4().hex}")
        self._running[future] = task
        future.add_done_callback(self._done.put)

    def collect(self, timeout_s: float) -> Outcome | None:
        try:
            future = self._done.get(timeout=timeout_s)
        except Empty:
            return None
        try:
            reply = self._call(future.result)
        except (ImportError, AttributeError) as error:
            raise CmirError(
                f"A worker of {self._address} cannot load cmir {VERSION} ({error}). Install that "
                "version on every worker; the same command then goes on."
            ) from None
        return unpack(self._running.pop(future), reply)

    def close(self) -> None:
        with suppress(*self._failures):
            self._client.close(timeout=_CONNECT_S)

    def _call(self, function: Any, *arguments: Any, **options: Any) -> Any:
        try:
            if self._client.status != "running":
                raise ConnectionError
            return function(*arguments, **options)
        except self._failures as error:
            raise CmirError(
                f"The cluster at {self._address} failed ({type(error).__name__}). Check that its "
                "scheduler runs and that its workers have cmir; the same command then goes on."
            ) from None
