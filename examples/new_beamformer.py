"""A new beamformer beside the paper's, on the same channel draws.

python examples/new_beamformer.py [FOLDER]

The sweeps are kept in the folder, so a second run only draws. After changing a beamformer, delete
its CSV file.
"""

import sys
from pathlib import Path

import numpy as np

from baseband import Settings, Sweep, ber_exchange, plot_results
from phy import zero_forcer

SNRS_DB = range(12, 19, 2)
LEAK_WEIGHT = 0.25  # Against the noise. As it grows, the beams become the paper's.


def nulling(channel, member):
    """The paper's beams: each has a null at every user outside its group."""
    return np.stack([zero_forcer(channel[..., ~group]) for group in member], axis=1)


def regularised(channel, member):
    """Each beam lets the outsiders leak a little, in return for more gain at its members.

    channel: (subcarriers, antennas, users), in units of the noise's amplitude.
    member: (groups, users). Returns (subcarriers, groups, antennas).
    """
    beams = []
    for group in member:
        outside, inside = channel[..., ~group], channel[..., group]
        leak_and_noise = LEAK_WEIGHT * outside @ outside.conj().mT + np.eye(channel.shape[1])
        towards = np.linalg.solve(leak_and_noise, inside)
        # Add the members' own best beams, each turned to agree in phase with the first member's.
        overlaps = inside.conj().mT @ towards
        weights = np.exp(1j * np.angle(overlaps[..., 0])) / overlaps.diagonal(0, 1, 2).real
        beam = (towards @ weights[..., None])[..., 0].conj()
        beams.append(beam / np.linalg.norm(beam, axis=1, keepdims=True))
    return np.stack(beams, axis=1)


folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
curves = {}
for beams in (nulling, regularised):
    settings = Settings(
        network=(5, 2, 3), strategy="balanced", qam=4, transmit_beams=beams, receive_beams=beams
    )
    path = folder / f"{beams.__name__}.csv"
    sweep = Sweep(out=path, workers=1)  # Leave `workers` out to use every core.
    curves[path] = ber_exchange(SNRS_DB, settings, file_bytes=1000, max_frames=300, sweep=sweep)

labels = ["Zero forcing, $v_Q$ and $w_Q$", "Regularised"]
plot_results(curves, folder / "beams.pdf", labels=labels, metric="fer", size=(3.5, 3))
print(f"Wrote {folder / 'beams.pdf'}")
