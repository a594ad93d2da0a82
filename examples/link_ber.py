"""A BER curve from `phy` alone: 5G LDPC on 64-QAM, over OFDM and a TDL-A channel.

python examples/link_ber.py [link_ber.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from phy import Mcs, Modem, awgn, draw_response, ofdm_demodulate, ofdm_modulate

BLOCKS = 500
SNRS_DB = range(10, 31, 4)

rng = np.random.default_rng(0)
modem = Modem(Mcs("ldpc", 64, "2/3"), info_bits=2048)  # A block fills four OFDM symbols.
# Each block meets a channel of its own: (blocks, 1, subcarriers).
channel = np.array([draw_response("tdl-a", 1, 1, rng)[:, 0].T for _ in range(BLOCKS)])

bers = []
for snr_db in SNRS_DB:
    noise_var = 10 ** (-snr_db / 10)
    bits = rng.integers(0, 2, (BLOCKS, modem.info_bits))
    grid = modem.transmit(bits).reshape(BLOCKS, -1, 128)
    # Half of the samples' noise falls outside the subcarriers.
    heard = ofdm_demodulate(awgn(ofdm_modulate(channel * grid), 2 * noise_var, rng))
    variance = np.broadcast_to(noise_var / abs(channel) ** 2, grid.shape)
    decoded = modem.receive((heard / channel).reshape(BLOCKS, -1), variance.reshape(BLOCKS, -1))
    bers.append(np.mean(decoded != bits))
    print(f"{snr_db} dB: BER {bers[-1]:.2e}")

figure = Figure(layout="constrained")
axes = figure.add_subplot(xlabel="Es/N0 (dB)", ylabel="BER", title=f"{modem.mcs}, TDL-A")
axes.semilogy(SNRS_DB, np.ma.masked_equal(bers, 0), "o-")
axes.grid()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "link_ber.png")
