"""Writes sionna.npz with Sionna 2.2.0, and v73.mat with hdf5storage. Neither is needed to test.

Each case has 2 antennas, 3 users, 2 draws and 2 time steps. `NAME_expected` is Sionna's own
response at the first time step, on cmir's subcarriers at 10 MS/s, as (draws, 128, rx, tx).
"""

from pathlib import Path

import hdf5storage
import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel import (
    cir_to_ofdm_channel,
    gen_single_sector_topology,
    subcarrier_frequencies,
    tr38901,
)

HERE = Path(__file__).parent
CARRIER_HZ, SPACING_HZ = 2.45e9, 10e6 / 256
BINS = np.r_[-64:0, 1:65]


def array(columns):
    return tr38901.PanelArray(1, columns, "single", "V", "omni", CARRIER_HZ)


def urban(direction):
    model = tr38901.UMi(
        CARRIER_HZ,
        "low",
        array(1),
        array(2),
        direction,
        enable_pathloss=False,
        enable_shadow_fading=False,
    )
    model.set_topology(
        *gen_single_sector_topology(2, 3, "umi", min_ut_velocity=30.0, max_ut_velocity=30.0)
    )
    return model(2, 100.0)


def main():
    config.seed = 1
    tdl = tr38901.TDL("A", 100e-9, CARRIER_HZ, min_speed=30.0, num_rx_ant=2, num_tx_ant=3)
    cases = {"tdl": tdl(2, 2, 100.0), "up": urban("uplink"), "down": urban("downlink")}
    saved = {}
    for name, (a, tau) in cases.items():
        ours = cir_to_ofdm_channel(torch.tensor(BINS * SPACING_HZ, dtype=tau.dtype), a, tau)
        expected = ours[..., 0, :].flatten(1, 2).flatten(2, 3).permute(0, 3, 1, 2)
        saved |= {f"{name}_a": a, f"{name}_tau": tau, f"{name}_expected": expected}
    a, tau = cases["up"]
    saved["up_128"] = cir_to_ofdm_channel(subcarrier_frequencies(128, SPACING_HZ), a, tau)
    saved["up_256"] = cir_to_ofdm_channel(
        subcarrier_frequencies(256, SPACING_HZ), a[:1, ..., :1], tau[:1]
    )
    np.savez_compressed(HERE / "sionna.npz", **{name: x.numpy() for name, x in saved.items()})

    values = np.arange(24.0).reshape(2, 3, 4)
    variables = {
        "H": values + 1j * values[::-1],
        "axes": "antennas,users,draws",
        "notes": {"x": 1.0},
    }
    (HERE / "v73.mat").unlink(missing_ok=True)
    hdf5storage.savemat(str(HERE / "v73.mat"), variables, store_python_metadata=False)


if __name__ == "__main__":
    main()
