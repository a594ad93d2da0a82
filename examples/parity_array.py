"""A placement from the literature beside the paper's, on the same channel draws.

python examples/parity_array.py [FOLDER]

The parity array serves q g users, who each hold 1/q of every file, with sums of g. It cuts a file
into far fewer subpackets than the paper's placement, and pays with sums that are one smaller. The
array is also saved, for `cmir exchange --strategy xor --pda FOLDER/parity.csv`.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np

from baseband import Network, Settings, run_exchange

Q, G, ANTENNAS = 3, 3, 2
FILE_BYTES, DRAWS = 4000, 2


def parity_array(q, g):
    """A row for each codeword of the single parity-check code of length g, modulo q.

    User (i, v) holds the rows whose symbol i is v. It gets any other row in the sum that is named
    after that codeword with v written at place i.
    """
    words = [(*data, sum(data) % q) for data in product(range(q), repeat=g - 1)]

    def cell(word, i, v):
        return "*" if word[i] == v else "-".join(map(str, (*word[:i], v, *word[i + 1 :])))

    return np.array([[cell(word, i, v) for i in range(g) for v in range(q)] for word in words])


array, users = parity_array(Q, G), Q * G
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
np.savetxt(folder / "parity.csv", array, fmt="%s", delimiter=",")

rng = np.random.default_rng(0)
files = [rng.bytes(FILE_BYTES) for _ in range(users)]
networks = {
    "Parity array": Network(users, antennas=ANTENNAS, pda=array),
    "Paper's placement": Network(users, G, ANTENNAS, streams=1),
}
for name, network in networks.items():
    settings = (Settings(network=network, strategy="xor", snr_db=20, seed=n) for n in range(DRAWS))
    results = [run_exchange(files, each) for each in settings]
    airtime_ms, ndt = 1e3 * np.mean([result.airtime_s for result in results]), results[0].ndt
    print(
        f"{name}: {network.parts[0].subpackets} subpackets, NDT {ndt['uplink']} up and "
        f"{ndt['downlink']} down, {airtime_ms:.1f} ms, "
        f"{sum(result.ok for result in results)} of {DRAWS} delivered"
    )
