"""A radio made of ZeroMQ sockets. Time stands still while the node thinks."""

import time
from collections import deque
from contextlib import ExitStack

import numpy as np

from baseband.live.drivers.addresses import Addresses
from baseband.live.drivers.sockets import BLOCK, MAX_REPLY, SocketSink, SocketSource, sockets, wait
from baseband.live.drivers.stream import POLL_S, StallError, no_faults, silence
from phy.arrays import Complex

LATENCY = 10_000
"""Samples. It is also about how many cross the sockets at a time."""


class ZmqStream:
    """The air needs every sender's samples to make a receiver's. So while this waits for samples it
    offers its own, zeros if need be, up to `latency` past what it has heard.

    It raises StallError after `timeout_s` without a sample, and as soon as its peer vanishes.
    """

    def __init__(self, addresses: Addresses, timeout_s: float, latency: int = LATENCY) -> None:
        self.antennas, self.latency, self.faults = len(addresses.tx), latency, no_faults()
        self.received = self.earliest = 0
        self._timeout_s, self._waited_s = timeout_s, 0.0
        self._bursts: deque[tuple[int, Complex]] = deque()
        self._sent, self._unread = [0] * self.antennas, list(silence(self.antennas))
        with ExitStack() as stack:
            context = stack.enter_context(sockets())
            self._senders = [SocketSink(context, address) for address in addresses.tx]
            self._receivers = [SocketSource(context, address) for address in addresses.rx]
            self.close = stack.pop_all().close

    def send(self, start: int, samples: Complex) -> bool:
        if start < self.earliest:
            self.faults["late_bursts"] += 1
            return False
        self._bursts.append((start, samples))
        self.earliest = start + samples.shape[1]
        return True

    def receive(self, until: int = 0) -> Complex:
        self.earliest = max(self.earliest, max(self.received, until) + self.latency)
        began = time.monotonic()
        while not (count := self._exchange()):
            if (waited_s := time.monotonic() - began) > POLL_S:
                # A node that was itself stopped for a while must not blame its peer.
                self._waited_s += min(waited_s, 10 * POLL_S)
                self._check_peers()
                return silence(self.antennas)
            wait([*self._senders, *self._hungry()], POLL_S)
        samples = np.stack([line[:count] for line in self._unread])
        self._unread = [line[count:] for line in self._unread]
        self.received, self._waited_s = self.received + count, 0.0
        return samples

    def rest(self, seconds: float) -> None:
        time.sleep(seconds)

    def _exchange(self) -> int:
        """Serve the sockets. Returns how many samples can be handed on."""
        for antenna, sender in enumerate(self._senders):
            if (count := min(sender.wanted(), self.earliest - self._sent[antenna])) > 0:
                sender.reply(self._outgoing(antenna, self._sent[antenna], count))
                self._sent[antenna] += count
        while self._bursts and self._bursts[0][0] + self._bursts[0][1].shape[1] <= min(self._sent):
            self._bursts.popleft()
        for antenna, receiver in enumerate(self._receivers):
            if len(self._unread[antenna]) < BLOCK and (reply := receiver.take()) is not None:
                earlier = self._unread[antenna]
                self._unread[antenna] = np.concatenate([earlier, reply]) if len(earlier) else reply
        for receiver in self._hungry():
            receiver.watch()
        return 0 if self._unserved() else min(BLOCK, *map(len, self._unread))

    def _outgoing(self, antenna: int, first: int, count: int) -> Complex:
        line = np.zeros(count, np.complex64)
        for start, samples in self._bursts:
            if start >= first + count:
                break
            piece = samples[antenna, max(first - start, 0) : first + count - start]
            line[max(start - first, 0) :][: len(piece)] = piece
        return line

    def _hungry(self) -> list[SocketSource]:
        return [r for r, line in zip(self._receivers, self._unread, strict=True) if not len(line)]

    def _unserved(self) -> list[SocketSink]:
        """Those whose samples nobody takes. Hearing on would pile their bursts up without end."""
        pairs = zip(self._senders, self._sent, strict=True)
        return [sender for sender, sent in pairs if self.received - sent > 2 * MAX_REPLY]

    def _check_peers(self) -> None:
        hungry, long = self._hungry(), f"{self._timeout_s:g} s"
        if gone := [receiver for receiver in hungry if receiver.vanished]:
            raise StallError(f"The peer at {gone[0].address} has vanished.")
        if self._waited_s < self._timeout_s:
            return
        if absent := [receiver for receiver in hungry if not receiver.connected]:
            raise StallError(f"Nothing came up at {absent[0].address} in {long}. Start the air.")
        unasked = [s for s, sent in zip(self._senders, self._sent, strict=True) if not sent]
        if idle := self._unserved() or unasked:
            raise StallError(f"The stream stalled: nothing takes samples from {idle[0].address}.")
        raise StallError(
            f"The stream from {hungry[0].address} stalled for {long}. "
            "A flowgraph stalls while any of its nodes is absent."
        )
