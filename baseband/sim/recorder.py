"""Keeping everything that each node sent and heard in an exchange."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from baseband.plan.plan import Plan
from baseband.scheme.network import Network
from baseband.sim.radio_link import Tap
from phy.arrays import Complex
from phy.errors import CmirError
from waveforms.commands import Commands, Hop, radio_commands
from waveforms.errors import WaveformError
from waveforms.formats import find_format
from waveforms.reader import open_capture
from waveforms.writer import Writer


@contextmanager
def recorder(plan: Plan, folder: Path, format: str, inputs: Sequence[Path]) -> Iterator[Tap]:
    """Two recordings for each node, such as base-tx and user2-rx, with transmissions end to end.

    Only one cohort's files are open at a time.
    """
    writers: dict[str, Writer] = {}

    def start(node: str, channels: int, stack: ExitStack) -> None:
        for name, verb in ((f"{node}-tx", "sent"), (f"{node}-rx", "heard")):
            rates_hz = (plan.sample_rate_hz, plan.carrier_hz)
            about = f"All that {node} {verb} in a simulated exchange, plan {plan.tag.hex()}"
            writer = Writer(folder / name, format, channels, *rates_hz, about, inputs)
            writers[name] = stack.enter_context(writer)

    def next_cohort() -> None:
        users.close()
        for user in waiting.popleft().members:
            start(f"user{user + 1}", 1, users)

    def tap(name: str, samples: Complex, label: str | None) -> None:
        while name not in writers:
            next_cohort()
        writers[name].write(samples, label)

    waiting = deque(plan.cohorts)
    try:
        with ExitStack() as base, ExitStack() as users:
            start("base", plan.network.antennas, base)
            next_cohort()
            yield tap
            while waiting:
                next_cohort()
    except WaveformError as error:
        raise CmirError(str(error)) from error


def recorded_commands(
    folder: Path, format: str, network: Network, rate_hz: float, carrier_hz: float
) -> dict[str, Commands]:
    """For each node, the commands that put what `recorder` kept of its sending on the air."""
    entry, commands = find_format(format), {}
    users = {f"user{user + 1}": (1, network.antennas) for user in range(network.users)}
    for node, (channels, hearing) in {"base": (network.antennas, 1), **users}.items():
        files = entry.data_paths(folder / f"{node}-tx", channels)
        sent = files, channels, open_capture(files[0]).length, rate_hz, carrier_hz
        commands[node] = radio_commands(entry, *sent, Hop(hearing, timed=node != "base"))
    return commands
