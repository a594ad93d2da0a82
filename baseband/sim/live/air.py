"""The simulated air between live nodes, on their ZeroMQ sockets. An absent node is silence."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from baseband.live.drivers.addresses import Addresses, check_distinct
from baseband.live.drivers.sockets import BLOCK, Context, SocketSink, SocketSource, sockets, wait
from baseband.live.drivers.stream import POLL_S, silence
from phy.arrays import Complex
from phy.channel.air import Air
from phy.channel.stream import BASE, AirStream

log = logging.getLogger("cmir")

_REST_S = 0.02
"""Between blocks while there is no base station, since noise alone is not worth a processor."""


@dataclass(frozen=True)
class AirReport:
    """`signal_s` is how long the air ran by its own time. `absent` nodes never came."""

    signal_s: float
    absent: list[str]


class _Port:
    """The air's end of one node's sockets."""

    def __init__(self, context: Context, node: int, addresses: Addresses, air: AirStream) -> None:
        self.node, self.name = node, "the station" if node == BASE else f"user {node + 1}"
        self.joined = self.seen = False
        self._context, self._air, self._addresses = context, air, addresses
        self._senders = [SocketSink(context, address) for address in addresses.rx]
        self._taken: list[Complex]
        self._due: list[Complex]
        self._lead: int | None
        """How many more samples the node has given the air than it has had, once it has joined."""
        self._connect()

    @property
    def connected(self) -> bool:
        return self.joined or any(receiver.connected for receiver in self._receivers)

    def serve(self) -> bool:
        """Move whatever can be moved, and return whether anything was."""
        moved = self._take()
        if not self.joined and (moved or (self._lead is not None and self._asked())):
            self._join()
        if self.joined and (count := min(map(len, self._taken))):
            self._air.send(self.node, np.stack([line[:count] for line in self._taken]))
            self._taken = [line[count:] for line in self._taken]
            self._lead = (self._lead or 0) + count
        moved |= self._give()
        if not moved:
            self._watch()
        return moved

    def awaited(self) -> list[SocketSink | SocketSource]:
        return [*self._senders, *(self._receivers[antenna] for antenna in self._hungry())]

    def drop(self) -> None:
        """Go on without this node. Its next request shows that it is back."""
        if self.joined:
            self._air.leave(self.node)
        self.joined = False
        for sender in self._senders:
            if sender.wanted():
                sender.reply(silence(1)[0])

    def _connect(self) -> None:
        self._receivers = [SocketSource(self._context, address) for address in self._addresses.tx]
        self._taken, self._due = (list(silence(len(self._senders))) for _ in range(2))
        self._lead = None

    def _join(self) -> None:
        log.info("%s is on the air.", self.name.capitalize())
        self._air.join(self.node)
        self.joined = self.seen = True
        if self._lead:  # It was only stalled, and its two streams must stay in step.
            self._air.send(self.node, silence(len(self._senders), self._lead))

    def _hungry(self) -> list[int]:
        if self.joined and not self._air.wants(self.node):
            return []
        return [antenna for antenna, line in enumerate(self._taken) if not len(line)]

    def _asked(self) -> bool:
        return any(sender.wanted() for sender in self._senders)

    def _take(self) -> bool:
        moved = False
        for antenna in self._hungry():
            if (reply := self._receivers[antenna].take()) is not None and len(reply):
                self._taken[antenna], moved = reply, True
        return moved

    def _give(self) -> bool:
        if self.joined and not any(map(len, self._due)):
            self._due = list(self._air.receive(self.node, BLOCK))
            self._lead = (self._lead or 0) - len(self._due[0])
        moved = False
        for antenna, (sender, line) in enumerate(zip(self._senders, self._due, strict=True)):
            if count := min(sender.wanted(), len(line)):
                sender.reply(line[:count])
                self._due[antenna], moved = line[count:], True
        return moved

    def _watch(self) -> None:
        for receiver in self._receivers:
            receiver.watch()
        if any(receiver.vanished for receiver in self._receivers):
            log.info("%s has left the air.", self.name.capitalize())
            self.drop()
            # A REQ socket whose peer died in mid-request would never ask again.
            for receiver in self._receivers:
                receiver.close()
            self._connect()


def run_air(
    air: Air,
    station: Addresses,
    users: Sequence[Addresses],
    timeout_s: float,
    progress: Callable[[str], None] = lambda _: None,
) -> AirReport:
    """Serve until every node has come and gone, or until there has been none for `timeout_s`.

    A node that holds the others up for half of that counts as absent until it stirs again, so that
    nodes with the same timeout never give up on the air.
    """
    nodes = {BASE: station} | dict(enumerate(users))
    check_distinct([address for node in nodes.values() for address in (*node.tx, *node.rx)])
    stream = AirStream(air)
    with sockets() as context:
        ports = {n: _Port(context, n, addresses, stream) for n, addresses in nodes.items()}
        moved_at = visited_at = time.monotonic()
        while True:
            before_s = stream.time_s
            moved = [port.serve() for port in ports.values()]
            now = time.monotonic()
            if any(port.connected for port in ports.values()):
                visited_at = now
            elif all(port.seen for port in ports.values()) or now > visited_at + timeout_s:
                return AirReport(stream.time_s, [p.name for p in ports.values() if not p.seen])
            if any(moved) or stream.time_s > before_s:
                moved_at = now
                present = sum(port.joined for port in ports.values())
                progress(f"{present} of {len(ports)} nodes, {stream.time_s:.3f} s of signal")
                time.sleep(0 if ports[BASE].joined else _REST_S)
            elif now < moved_at + timeout_s / 2:
                wait((end for port in ports.values() for end in port.awaited()), POLL_S)
            else:
                moved_at = now
                for port in map(ports.__getitem__, stream.waiting_for()):
                    log.warning("%s has stalled, and counts as absent.", port.name.capitalize())
                    port.drop()
