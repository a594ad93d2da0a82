"""What a live node needs of its radio: timed bursts out, and counted samples in."""

from typing import Protocol

import numpy as np

from phy.arrays import Complex
from phy.errors import CmirError

POLL_S = 0.1
"""The longest that `receive` waits, so that a node can watch its own deadlines."""


class StallError(CmirError):
    """The samples have stopped. The message names the peer that stopped them."""


class Stream(Protocol):
    """Time is the count of samples from the node's own zero, the same in both directions.

    Full power is a mean |x|^2 of 1, summed over the antennas.
    """

    @property
    def antennas(self) -> int: ...

    @property
    def received(self) -> int:
        """How many samples `receive` has returned."""

    @property
    def latency(self) -> int:
        """The fewest samples from hearing something to sending the answer."""

    @property
    def earliest(self) -> int:
        """The first time at which a burst can still start."""

    @property
    def faults(self) -> dict[str, int]:
        """How often the radio has overflowed, underflowed, and been given a burst too late."""

    def receive(self, until: int = 0) -> Complex:
        """The next samples, (antennas, count), or none if POLL_S passes. Lost ones are zeros.

        `until` promises that the node answers nothing that it hears before that time, so the
        stream may work in longer blocks. It may still return sooner.
        """

    def send(self, start: int, samples: Complex) -> bool:
        """Queue a burst, (antennas, count), after those before it. False if it is too late.

        The caller must not change the samples afterwards.
        """

    def rest(self, seconds: float) -> None:
        """Save the processor while there is nothing to do, if time can be made to wait."""

    def close(self) -> None: ...


def silence(antennas: int, count: int = 0) -> Complex:
    return np.zeros((antennas, count), np.complex64)


def no_faults() -> dict[str, int]:
    return {"overflows": 0, "underflows": 0, "late_bursts": 0}
