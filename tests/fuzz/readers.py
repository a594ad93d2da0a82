"""Feeds every reader changed and cut files, under a cap on memory and time.

    python tests/fuzz/readers.py FOLDER ROUNDS [SEED [NAME...]]

A reader must return, or raise CmirError or WaveformError. Anything else is printed, and its input
kept in FOLDER. If the process dies, the file that killed it is still in place.
"""

import gzip
import json
import logging
import lzma
import os
import re
import resource
import shutil
import signal
import struct
import sys
import tarfile
import traceback
import warnings
import zipfile
import zlib
from pathlib import Path

import numpy as np
import psutil
import scipy.io

from baseband import CmirError, Sweep, ber_link
from baseband.measure.table import read_rows
from baseband.sim.channel.measured import load_ensemble
from baseband.workflow.plan_files import load_cache, load_plan
from waveforms import WaveformError, Writer, open_capture

TESTS = Path(__file__).resolve().parents[1]
MEMORY_BYTES, CPU_S = 1 << 30, 20
WORDS = (0, 1, 2**31 - 1, 2**31, 2**32 - 1, 2**32 - 512)
VALUES = b'0 -1 2 40 1e9 1000000000000 1e999 NaN 0.5 null true "" "x" [] {} [[0]]'.split()


def capture(path):
    opened = open_capture(path, sample_rate_hz=10e6, carrier_hz=2.45e9)
    for start in (0, opened.length - 100):
        assert opened.read(start, 200).shape == (opened.channels, 200)


def channel(path):
    load_ensemble(path, 2, 3, 10e6).draw(0)


def plan(path):
    load_cache(load_plan(path.parent), path.parent, 0)


def sweep(path):
    ber_link([0, 3], code="none", qam=4, max_frames=2, sweep=Sweep(out="sweep.csv", workers=1))


def captures():
    """Writes a small sound file of each kind, and yields its name."""
    samples = np.random.default_rng(0).normal(size=(2, 24, 2)) @ [1, 1j]
    for format in ("sigmf", "wav", "npy", "mat"):
        with Writer("tx", format, 2, 10e6, 2.451e9, padding=(0, 0)) as writer:
            writer.write(samples, "frame")
    listed = [path.name for path in sorted(Path().glob("tx*.sigmf*"))]
    with tarfile.open("a.sigmf", "w") as tar, zipfile.ZipFile("a.zip", "w", 8) as zipped:
        for name in listed:
            tar.add(name)
            zipped.write(name)
    Path("a.gz").write_bytes(gzip.compress(Path("a.sigmf").read_bytes()))
    Path("a.xz").write_bytes(lzma.compress(Path("a.sigmf").read_bytes(), preset=0))
    np.savez("a.npz", rx=samples, fs=2e6)
    np.savetxt("a.txt", samples.T)
    scipy.io.savemat("a4.mat", {"fs": 2e6, "rx": samples}, format="4")
    scipy.io.savemat("a7.mat", {"fs": 2e6, "rx": samples, "s": {"a": "b"}}, do_compression=True)
    head = struct.pack("<IQQII", 2_400_000, 2_450_000_000, 1_700_000_000, 16, 0)
    Path("a.sdriq").write_bytes(head + struct.pack("<I", zlib.crc32(head)) + bytes(64))
    yield from ("tx-0.sigmf-meta", "tx.sigmf-collection", "tx-0.wav", "tx.npy", "tx.mat")
    yield from sorted(path.name for path in Path().glob("a*.*"))


def channels():
    taps = np.random.default_rng(0).normal(size=(4, 2, 3, 2)) @ [1, 1j]
    named = {"H": taps, "axes": "taps,antennas,users", "delays": np.arange(4) * 1e-7}
    np.save("h.npy", taps)
    np.savez("h.npz", **named)
    np.savez_compressed("hz.npz", a=taps.reshape(1, 1, 2, 3, 1, 4, 1), tau=np.zeros((1, 1, 3, 4)))
    scipy.io.savemat("h4.mat", {"H": taps[0], "axes": "antennas,users"}, format="4")
    scipy.io.savemat("h6.mat", named)
    scipy.io.savemat("h7.mat", named, do_compression=True)
    shutil.copy(TESTS / "sim/channel/vectors/v73.mat", "h73.mat")
    return sorted(path.name for path in Path().glob("h*.*"))


def cases():
    yield from ((name, capture) for name in captures())
    yield from ((name, channel) for name in channels())
    stored = TESTS / "release/stored/0.2.0"
    for name in ("compare.csv", "compare.mat"):
        yield shutil.copy(stored / "sweeps" / name, name), read_rows
    sweep(None)
    yield "sweep.csv.json", sweep
    for name in ("a", "xor", "cohorts", "in-turn"):
        shutil.copytree(stored / name, f"plan-{name}", dirs_exist_ok=True)
        yield f"plan-{name}/plan.json", plan
    yield "plan-a/user1.cache", plan


def damaged(clean, rng):
    """Cut, or with bytes, a whole field or a value in its text changed."""
    content, how = bytearray(clean), rng.integers(5)
    # Headers are mostly at the two ends, and what is not zero in them is mostly a field.
    near = min(len(clean), 400)
    filled = np.flatnonzero(np.frombuffer(clean, np.uint8))
    ends = rng.integers(near), len(clean) - 1 - rng.integers(near)
    at = int(rng.choice([*ends, *rng.choice(filled, 2)]))
    if how == 0:
        return clean[:at]
    if clean.isascii() and how > 2:
        values = list(re.finditer(rb'-?\d[-+.e\d]*|"[^"]*"(?!:)|\[[^][]*]|null|true|false', clean))
        start, end = values[rng.integers(len(values))].span()
        content[start:end] = VALUES[rng.integers(len(VALUES))]
    elif how == 1:
        content[at - at % 4 : at - at % 4 + 4] = struct.pack("<I", rng.choice(WORDS))
    else:
        content[at] = content[at] ^ 1 << rng.integers(8) if how == 2 else rng.integers(256)
    return bytes(content)


def main(folder, rounds, seed=0, *only):
    os.chdir(folder)
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    counts, failed = {}, 0
    listed = [case for case in cases() if not only or case[0] in only]
    most = psutil.Process().memory_info().vms + MEMORY_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (most, most))
    for name, read in listed:
        path, rng = Path(name), np.random.default_rng([int(seed), *name.encode()])
        clean = path.read_bytes()
        read(path)
        counts[name] = 0
        # Each HDF5 file starts a process.
        for number in range(max(int(rounds) // 20, 1) if "73" in name else int(rounds)):
            path.write_bytes(content := damaged(clean, rng))
            signal.setitimer(signal.ITIMER_PROF, CPU_S)
            try:
                read(path)
            except (CmirError, WaveformError):
                counts[name] += 1
            except Exception:
                failed += 1
                Path(f"failed-{number}-{path.name}").write_bytes(content)
                print(name, number, traceback.format_exc(-2), file=sys.stderr)
        path.write_bytes(clean)
    print(json.dumps(counts))
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
