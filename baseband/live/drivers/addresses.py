"""Where nodes listen and connect. The defaults are srsRAN's ports, on loopback."""

import re
import socket
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from phy.errors import CmirError

_TCP = re.compile(r"tcp://\S+:([0-9]{1,5})")


@dataclass(frozen=True)
class Addresses:
    """One node's, with one for each antenna. The node binds `tx` and connects to `rx`."""

    tx: tuple[str, ...]
    rx: tuple[str, ...]

    def __post_init__(self) -> None:
        check_distinct([*self.tx, *self.rx])

    @classmethod
    def of_station(
        cls, antennas: int, tx: str | None = None, rx: str | None = None, flag: str = "--"
    ) -> "Addresses":
        """Unless given, antenna l, from 0, sends on port 2000 + 2 l and receives on the next."""
        ports = range(2000, 2000 + 2 * antennas)
        return cls(_listed(tx, ports[::2], f"{flag}tx"), _listed(rx, ports[1::2], f"{flag}rx"))

    @classmethod
    def of_user(cls, user: int, tx: str | None = None, rx: str | None = None) -> "Addresses":
        """Unless given, user n, from 1, receives on port 2000 + 100 n and sends on the next.

        >>> Addresses.of_user(1)
        Addresses(tx=('tcp://127.0.0.1:2101',), rx=('tcp://127.0.0.1:2100',))
        """
        ports = range(2000 + 100 * user, 2002 + 100 * user)
        return cls(_listed(tx, ports[1:], "--tx"), _listed(rx, ports[:1], "--rx"))

    @classmethod
    def of_users(cls, users: int, tx: str | None, rx: str | None) -> list["Addresses"]:
        """The same for all users, from lists in their order."""
        ports = range(2100, 2100 + 100 * users)
        sent = _listed(tx, ports[1::100], "--users-tx", "user")
        received = _listed(rx, ports[::100], "--users-rx", "user")
        return [cls((one,), (other,)) for one, other in zip(sent, received, strict=True)]


def loopback(port: int) -> str:
    return f"tcp://127.0.0.1:{port}"


def _listed(text: str | None, ports: range, option: str, each: str = "antenna") -> tuple[str, ...]:
    """The addresses in `text`, which must be as many as the default `ports`."""
    if text is None:
        if ports[-1] > 65535:
            raise CmirError(f"The default port {ports[-1]} does not exist; give {option}.")
        return tuple(map(loopback, ports))
    addresses = tuple(filter(None, (part.strip() for part in text.split(","))))
    for address in addresses:
        tcp = _TCP.fullmatch(address)
        if not (0 < int(tcp[1]) <= 65535 if tcp else re.fullmatch(r"ipc://.+", address)):
            raise CmirError(f"{option} {address!r} is not an address like {loopback(ports[0])}.")
    if len(addresses) != len(ports):
        raise CmirError(
            f"{option} needs one address for each {each}: {len(ports)}, not {len(addresses)}."
        )
    return addresses


def check_distinct(addresses: list[str]) -> None:
    seen = set()
    for address in addresses:
        if address in seen:
            raise CmirError(f"{address} is given twice; each antenna and direction needs its own.")
        seen.add(address)


def free_addresses(antennas: Sequence[int]) -> list[Addresses]:
    """Unused loopback ports, for nodes with these numbers of antennas."""
    with ExitStack() as stack:

        def free(count: int) -> tuple[str, ...]:
            held = (socket.create_server(("127.0.0.1", 0)) for _ in range(count))
            return tuple(loopback(stack.enter_context(one).getsockname()[1]) for one in held)

        return [Addresses(free(count), free(count)) for count in antennas]
