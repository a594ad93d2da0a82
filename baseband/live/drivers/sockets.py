"""One antenna's samples over ZeroMQ, as GNU Radio's blocks and srsRAN carry them.

The sender binds a REP socket, and the receiver connects a REQ socket and asks. A reply is one frame
of complex64 samples in native byte order, and may be empty.
"""

import struct
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from phy.arrays import Complex
from phy.errors import CmirError

MAX_REPLY = 1 << 20
"""Samples. ZeroMQ drops the connection at the header of a longer reply, and never stores it."""
BLOCK = 1 << 16
"""The most samples that we ask for or send at once."""

_COUNT = struct.Struct("=I")
_SAMPLE_BYTES = 8
_MAX_REQUEST_BYTES = 1 << 12
_RETRY_S = 1.0

Context = zmq.Context[zmq.Socket[bytes]]


@contextmanager
def sockets() -> Iterator[Context]:
    """A context whose sockets all close with it."""
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, context.get(zmq.SOCKET_LIMIT))
    try:
        yield context
    except zmq.ZMQError as error:
        raise CmirError(f"ZeroMQ failed: {_cause(error)}.") from None
    finally:
        context.destroy()


class SocketSink:
    """The REP end."""

    def __init__(self, context: Context, address: str) -> None:
        self.address, self._asked = address, 0
        self._socket = context.socket(zmq.REP)
        self._socket.maxmsgsize, self._socket.linger = _MAX_REQUEST_BYTES, 200
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self._socket.close()
            raise CmirError(f"Cannot send on {address}: {_cause(error)}.") from None

    def wanted(self) -> int:
        """How many samples the peer is waiting for, at most.

        GNU Radio's request is that count. srsRAN's is one byte, which means nothing.
        """
        while not self._asked and _readable(self._socket):
            request = self._socket.recv_multipart()[0]
            self._asked = _COUNT.unpack(request)[0] if len(request) == _COUNT.size else BLOCK
            if not self._asked:
                self._socket.send(b"")
        return min(self._asked, BLOCK)

    def reply(self, samples: Complex) -> None:
        """samples: (count,), no more than are wanted."""
        self._socket.send(np.ascontiguousarray(samples, np.complex64).data)
        self._asked = 0

    def awaited(self) -> list[zmq.Socket[bytes]]:
        return [] if self._asked else [self._socket]

    def close(self) -> None:
        self._socket.close()


class SocketSource:
    """The REQ end. It connects whenever the peer comes, and serves that one connection."""

    def __init__(self, context: Context, address: str) -> None:
        self.address, self.connected, self.vanished = address, False, False
        self._asking = False
        self._dropped_at: float | None = None
        self._socket = context.socket(zmq.REQ)
        self._socket.maxmsgsize, self._socket.linger = MAX_REPLY * _SAMPLE_BYTES, 0
        self._events = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        )
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise CmirError(f"Cannot listen to {address}: {_cause(error)}.") from None

    def take(self) -> Complex | None:
        """Ask for samples, and return the reply, (count,), if it has come."""
        reply = None
        if self._asking and _readable(self._socket):
            reply, self._asking = self._socket.recv(copy=False), False
            if reply.more or len(reply) % _SAMPLE_BYTES:
                what = "in several parts" if reply.more else f"of {len(reply)} bytes"
                raise CmirError(
                    f"{self.address} sent a reply {what}, which is not one run of complex64 "
                    "samples. In GNU Radio, choose the complex type and do not pass tags."
                )
        if not self._asking and self._socket.get(zmq.EVENTS) == zmq.POLLOUT:
            self._socket.send(_COUNT.pack(BLOCK))
            self._asking = True
        return None if reply is None else np.frombuffer(reply.buffer, np.complex64)

    def watch(self) -> None:
        """Bring `connected` and `vanished` up to date."""
        while _readable(self._events):
            event = recv_monitor_message(self._events)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.connected = True
            elif event == zmq.EVENT_DISCONNECTED:
                self._dropped_at = time.monotonic()
            else:
                self.vanished, self._dropped_at = self.connected, None
        # ZeroMQ tries again at once after a peer has left, but never after it broke the rules.
        if self._dropped_at and time.monotonic() > self._dropped_at + _RETRY_S:
            if self.connected:
                raise CmirError(f"{self.address} sent a reply of more than {MAX_REPLY} samples.")
            raise CmirError(f"{self.address} is not a ZeroMQ REP socket, such as a REP Sink.")

    def awaited(self) -> list[zmq.Socket[bytes]]:
        return [self._socket, self._events]

    def close(self) -> None:
        self._socket.disable_monitor()
        self._events.close(0)
        self._socket.close()


def wait(ends: Iterable[SocketSink | SocketSource], seconds: float) -> None:
    """Sleep until one of these has news."""
    sockets = [(socket, zmq.POLLIN) for end in ends for socket in end.awaited()]
    if sockets:
        zmq.zmq_poll(sockets, round(1e3 * seconds))
    else:
        time.sleep(seconds)


def _readable(socket: zmq.Socket[bytes]) -> bool:
    return bool(int(socket.get(zmq.EVENTS)) & zmq.POLLIN.value)


def _cause(error: zmq.ZMQError) -> str:
    return zmq.strerror(error.errno or 0)
