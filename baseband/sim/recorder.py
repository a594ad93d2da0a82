"""Keeping everything that each node sent and heard in an exchange."""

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
    """Two recordings for each node, such as base-tx and user2-rx, with transmissions end to end."""
    users = {f"user{user + 1}": 1 for user in range(plan.network.users)}
    try:
        with ExitStack() as stack:
            writers = {}
            for node, channels in {"base": plan.network.antennas, **users}.items():
                for name, verb in ((f"{node}-tx", "sent"), (f"{node}-rx", "heard")):
                    rates_hz = (plan.sample_rate_hz, plan.carrier_hz)
                    about = f"All that {node} {verb} in a simulated exchange, plan {plan.tag.hex()}"
                    writer = Writer(folder / name, format, channels, *rates_hz, about, inputs)
                    writers[name] = stack.enter_context(writer)

            def tap(name: str, samples: Complex, label: str | None) -> None:
                writers[name].write(samples, label)

            yield tap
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
