"""Writes sinr.json from an independent dense-matrix model of a stage.

    python make_sinr.py PATH/TO/stage_model.py

A null vector's phase is free, and it moves the SINR a little through the noise that codewords
share. So the model's vectors are turned to the phase that docs/specification/frame.md fixes.
"""

import json
import runpy
import sys
from pathlib import Path

import numpy as np

model = runpy.run_path(sys.argv[1])["stream_sinr"].__globals__
zero_forcers = model["zero_forcers"]


def turned(channel, t, antennas):
    beams = zero_forcers(channel, t, antennas).astype(complex)
    for beam, group in zip(beams, model["groups"](t, antennas), strict=True):
        gains = beam @ channel[:, group]
        beam *= np.sign(np.sum((0.5 * np.exp(1j)) ** np.arange(t + 1) * np.sign(gains))).conj()
    return beams


model["zero_forcers"] = turned
rng, cases = np.random.default_rng(1), []
for t, antennas in [(1, 1), (1, 2), (2, 2), (2, 3), (1, 4)]:
    for strategy in ("paper", "balanced"):
        h, g = np.round(rng.normal(size=(2, antennas, t + antennas, 2)) / np.sqrt(2), 3)
        if strategy == "paper":
            up = model["paper_mixing"](t, antennas)
            down = np.round(rng.normal(size=up.shape), 3)
            # The model folds set B's sign into the uplink; the paper leaves it in the codeword.
            folded, receiver = down * np.sign(up.sum(axis=0)), "zf"
        else:
            up = down = folded = np.round(model["searched_mixing"](t, antennas, rng), 3)
            receiver = "mmse"
        sinr = model["stream_sinr"](
            t, antennas, up, folded, h @ [1, 1j], g @ [1, 1j], 1e3, receiver
        )
        arrays = {"up": up, "down": down, "h": h, "g": g, "db": np.round(10 * np.log10(sinr), 5)}
        cases.append({"t": t, "strategy": strategy} | {k: v.tolist() for k, v in arrays.items()})
Path(__file__).with_name("sinr.json").write_text("[" + ",\n".join(map(json.dumps, cases)) + "]\n")
