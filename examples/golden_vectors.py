"""Golden vectors for one LDPC block, from user 1's cache to user 2's decoder, for a test bench.

python examples/golden_vectors.py [FOLDER]

Each file has one value a line, or I and Q for a complex one. docs/reference/trace.md defines them.
"""

import sys
from pathlib import Path

import numpy as np

from baseband import Settings, run_exchange

rng = np.random.default_rng(0)
files = {name: rng.bytes(384) for name in "ABC"}  # A subpacket is one block of 128 bytes.
settings = Settings(network=(3, 1, 2), qam=16, rate="1/2", snr_db=20, seed=0)
trace = run_exchange(files, settings, trace=True).trace

# Signals are indexed by user, by that user's stream, and by block.
stream = trace["sent_streams"][0, 0]
(receiver,), (place,) = np.nonzero(trace["wanted_streams"] == stream)
vectors = {"payload": trace["subpackets"][0, 0, 0]}
for name in ("info_bits", "coded_bits", "scrambler", "symbols"):
    vectors[name] = trace[name][0, 0, 0]
for name in ("estimates", "noise_variance", "llrs", "decoded_bits"):
    vectors[name] = trace[name][receiver, place, 0]

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "golden")
folder.mkdir(parents=True, exist_ok=True)
for name, values in vectors.items():
    columns = np.c_[values.real, values.imag] if np.iscomplexobj(values) else values
    np.savetxt(folder / f"{name}.txt", columns, "%.9g")
    print(f"{folder / name}.txt: {len(values)} lines")

errors = np.sum((vectors["llrs"] < 0) != vectors["coded_bits"])
left = np.sum(vectors["decoded_bits"] != vectors["info_bits"])
print(f"{errors} bits are wrong before the decoder, and {left} after it.")
