"""Delivery in turn: `python -m benchmarks.in_turn [--snr DB] [--qam M] [STRATEGY...]`.

A draw sends three 20 kB files through the commands at (3, 2, 1), with no parity and no beacon,
in 8-bit files both ways. Each of its six captures has a fresh channel, gain, start and crystal.
"""

import argparse
import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np

from baseband.cli.main import main as cmir
from phy.numerology import CARRIER_HZ, FFT_SIZE, SAMPLE_RATE_HZ, SUBCARRIERS
from waveforms.reader import open_capture

DRAWS = 20
PPM = 40
_PROFILE = np.exp(-np.arange(6) / 3)
"""The mean power of each Rayleigh tap."""


def capture(sent: str, name: str, snr_db: float, rng: np.random.Generator) -> None:
    """`snr_db` is the mean on a subcarrier, over channels."""

    def gaussian(count: int) -> np.ndarray:
        return rng.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)

    error = rng.uniform(-PPM, PPM) * 1e-6
    clocked = open_capture(sent, None, SAMPLE_RATE_HZ, SAMPLE_RATE_HZ * (1 + error))
    taps = gaussian(len(_PROFILE)) * np.sqrt(_PROFILE / _PROFILE.sum())
    # Files lie 15 dB under full scale.
    received = np.convolve(clocked.read(0, clocked.length)[0] * 10 ** (15 / 20), taps)
    received = np.pad(received, rng.integers(100, 20_000, 2))
    received *= np.exp(2j * np.pi * error * CARRIER_HZ / SAMPLE_RATE_HZ * np.arange(len(received)))
    received += gaussian(len(received)) * np.sqrt(FFT_SIZE / SUBCARRIERS) * 10 ** (-snr_db / 20)
    gain = 128 * 10 ** (rng.uniform(-18, -10) / 20) / np.linalg.norm(taps)
    np.clip(np.rint(gain * received.view(float)), -128, 127).astype(np.int8).tofile(name)


def run(line: str) -> bool:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return cmir(line.split()) == 0


def delivers(strategy: str, qam: int, snr_db: float, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    files = {name: rng.bytes(20_000) for name in "abc"}
    for name, data in files.items():
        Path(name).write_bytes(data)
    assert run(f"plan a b c -t 2 -L 1 --in-turn --qam {qam} --strategy {strategy}")
    for user in (1, 2, 3):
        assert run(f"uplink plan --user {user} --format cs8 --out up")
        capture("up", f"turn{user}.cs8", snr_db, rng)
    if not run("relay plan turn3.cs8 turn1.cs8 turn2.cs8 --format cs8 --out down"):
        return False
    for user, (name, data) in enumerate(files.items(), 1):
        capture("down", "rx.cs8", snr_db, rng)
        received = run(f"receive plan rx.cs8 --user {user} --out got")
        if not received or Path("got", name).read_bytes() != data:
            return False
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("strategies", nargs="*", default=["paper", "tuned"])
    parser.add_argument("--snr", type=float, default=30)
    parser.add_argument("--qam", type=int, default=4)
    options, missed = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for strategy in options.strategies:
            count = sum(delivers(strategy, options.qam, options.snr, seed) for seed in range(DRAWS))
            print(f"{strategy}, {options.qam}-QAM, {options.snr:g} dB: {count} of {DRAWS}")
            missed += DRAWS - count
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
