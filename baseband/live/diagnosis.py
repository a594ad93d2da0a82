"""Why a live node gave up: what the protocol found, and what its own radio shows."""

from baseband.live.transceiver import Transceiver
from baseband.relays.interface import Relay

LONG_FRAMES_LOST = "The signal is too weak, or the channel changes too fast for a longer frame."

_MANY_FAULTS = 5
"""Fewer overflows and late bursts than this happen on any host, and ARQ makes them good."""


def diagnose(radio: Transceiver, cause: str | None, unheard: bool = False) -> str | None:
    """`cause`, with all that the radio can add. `unheard` says that a peer's frames never came.

    Clipping and a slow processor come first, since either can bring about any other cause.
    """
    meter, faults, found = radio.meter, radio.stream.faults, []
    if meter.clipping:
        found.append("The receiver is clipping: lower --rx-gain, or the senders' --tx-gain.")
    if faults["overflows"] + faults["late_bursts"] >= _MANY_FAULTS:
        found.append(
            f"The processor is too slow, with {faults['overflows']} overflows and "
            f"{faults['late_bursts']} late bursts: lower --sample-rate, or raise --latency."
        )
    if cause:
        found.append(cause + radio.foreign * unheard)
    if unheard and meter.level_dbfs is not None:
        found.append(f"The receive level is {meter.level_dbfs:.0f} dBFS.")
    return " ".join(found) or None


def motion_advice(relay: Relay) -> str:
    """What helps where the channel changes too fast."""
    if relay.can_estimate_per_frame():
        return "Try slower motion, or a higher --sample-rate."
    return "Try a plan with --strategy xor, slower motion, or a lower --latency."
