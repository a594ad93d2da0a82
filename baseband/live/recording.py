"""Keeping what a node sent and heard."""

from contextlib import ExitStack
from pathlib import Path

from baseband.live.drivers.sockets import BLOCK
from baseband.live.drivers.stream import silence
from baseband.plan.plan import Plan
from phy.arrays import Complex
from waveforms.writer import Annotation, Writer


class Recorder:
    """Two recordings, such as base-tx and base-rx, in which sample n is the node's time n.

    They are kept however the node ends: a failed exchange is the one that needs looking into.
    """

    def __init__(self, folder: Path, node: str, antennas: int, plan: Plan, format: str) -> None:
        self._antennas, self._sent = antennas, 0
        with ExitStack() as stack:
            self._tx, self._rx = (
                stack.enter_context(
                    Writer(
                        folder / f"{node}-{direction}",
                        format,
                        antennas,
                        plan.sample_rate_hz,
                        plan.carrier_hz,
                        f"All that {node} {verb} in a live exchange, plan {plan.tag.hex()}",
                        padding=(0, 0),
                    )
                )
                for direction, verb in (("tx", "sent"), ("rx", "heard"))
            )
            self._files = stack.pop_all()

    def sent(self, start: int, samples: Complex, label: str) -> None:
        self._pause_until(start)
        self._tx.write(samples, label)
        self._sent += samples.shape[1]

    def received(self, samples: Complex) -> None:
        self._rx.write(samples)

    def found(self, start: int, count: int, label: str) -> None:
        self._rx.annotate(Annotation(max(start, 0), count, label))

    def close(self, received: int) -> None:
        with self._files:
            self._pause_until(received)

    def _pause_until(self, end: int) -> None:
        for at in range(self._sent, end, BLOCK):
            self._tx.write(silence(self._antennas, min(BLOCK, end - at)))
        self._sent = max(self._sent, end)
