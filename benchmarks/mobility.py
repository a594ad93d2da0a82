"""Delivery to users who move: `python -m benchmarks.mobility`."""

from dataclasses import replace

from baseband import Fading, Settings
from benchmarks.delivery import airtime_s, delivered, trials

MOVING = Settings(network=(5, 2, 3), model="radio", snr_db=25)
TARGETS_HZ = {"tuned": 0.5, "xor": 10}
"""All of 20 draws must deliver at these speeds."""


def at(strategy: str, doppler_hz: float) -> Settings:
    return replace(MOVING, strategy=strategy, channel=Fading(doppler_hz=doppler_hz))


def reach() -> None:
    """20 draws of 300 kB files."""
    for strategy, doppler_hz in TARGETS_HZ.items():
        runs = trials(at(strategy, doppler_hz), 20, 300_000)
        print(
            f"{strategy}, {doppler_hz} Hz: {delivered(runs)}, {airtime_s(runs):.3f} s", flush=True
        )


if __name__ == "__main__":
    reach()
