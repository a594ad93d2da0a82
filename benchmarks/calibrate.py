"""Measures what each setting needs of the channel, on the real modem.

python -m benchmarks.calibrate            rewrites phy/thresholds.csv, in about five minutes
python -m benchmarks.calibrate --verify   tries `choose` on lengths and channels it has not seen
"""

import argparse
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from phy import adaptation
from phy.arrays import Real
from phy.channel.noise import add_noise
from phy.grid import variance_from_subcarriers
from phy.mcs import CONV_RATES, QAMS, Mcs
from phy.modem import Modem
from phy.numerology import SUBCARRIERS

TARGET = 1 / 250
"""A little under what `choose` promises, to leave room for interpolation."""
SPREAD_DB = 6.5

# Lengths and rates (in 256ths) stand on both sides of each change of base graph.
LDPC_LENGTHS = (48, 96, 192, 288, 296, 640, 1504, 3824, 3848, 8448)
LDPC_RATES = (4, 8, 16, 32, 51, 68, 85, 107, 128, 150, 171, 172, 192, 208, 220, 230, 240)
LDPC_RANGES = {2: (4, 51), 4: (4, 240), 16: (68, 240), 64: (107, 240), 256: (128, 240)}
CONV_LENGTHS = (48, 400, 2000, 8448)


def settings() -> Iterator[tuple[Mcs, int]]:
    for qam, (lowest, highest) in LDPC_RANGES.items():
        for length in LDPC_LENGTHS:
            for rate in LDPC_RATES:
                if lowest <= rate <= highest:
                    yield Mcs("ldpc", qam, Fraction(rate, 256)), length
    for qam in QAMS:
        for length in CONV_LENGTHS:
            for conv_rate in {2: CONV_RATES[:1], 4: CONV_RATES}.get(qam, CONV_RATES[4:]):
                yield Mcs("conv", qam, conv_rate), length


def profile(spread_db: float, rng: np.random.Generator) -> Real:
    """The gains of a multipath channel, scaled in dB to mean 0 and that deviation."""
    taps = rng.standard_normal(32).view(complex) * np.exp(-np.arange(16) / rng.uniform(2, 8))
    gain_db = np.log(abs(np.fft.fft(taps, 2 * SUBCARRIERS)[:SUBCARRIERS]))
    result: Real = 10 ** ((gain_db - gain_db.mean()) / gain_db.std() * spread_db / 10)
    return result


def errors(modem: Modem, sinr: Real, blocks: int, rng: np.random.Generator) -> int:
    """Blocks lost when each lies somewhere on the grid, whose subcarriers have these SINRs."""
    count, start = modem.symbols, int(rng.integers(16 * SUBCARRIERS))
    noise_var = variance_from_subcarriers(1 / sinr[:, None, None], 1, start + count)[0, start:]
    # The scramblers make one message as good as many.
    bits = rng.integers(0, 2, (1, modem.info_bits), np.uint8)
    seeds = rng.integers(0, 2**63, blocks, np.uint64)
    received = np.zeros((blocks, count), np.complex64)
    add_noise(received, 1.0, rng)
    received *= np.sqrt(noise_var)
    received += modem.modulate(modem.encode(bits).repeat(blocks, axis=0), seeds)
    return int((modem.receive(received, noise_var, seeds) != bits).any(axis=1).sum())


def threshold_db(modem: Modem, spread_db: float, rng: np.random.Generator) -> float:
    """The SNR of the flat channel whose quality meets the target on channels of this spread."""
    code, qam = modem.mcs.code, modem.mcs.qam
    levels_db = np.arange(-38, 44, 0.5)
    levels = 10 ** (levels_db[:, None] / 10)
    flat = adaptation.quality(levels, code, qam)
    shapes = [profile(spread_db, rng) for _ in range(24 if spread_db else 1)]
    qualities = [adaptation.quality(levels * shape, code, qam) for shape in shapes]

    def lost(snr_db: float, blocks: int) -> int:
        pick = rng.integers(len(shapes))
        level_db = np.interp(np.interp(snr_db, levels_db, flat), qualities[pick], levels_db)
        return errors(modem, shapes[pick] * 10 ** (level_db / 10), blocks, rng)

    # Bisect to the waterfall, then walk: up for each error, slowly down without, and average.
    snr_db = 3.0
    for step_db in 16 / 2 ** np.arange(10):
        snr_db += step_db if lost(snr_db, 8) else -step_db
    width_db = 0.4 if code == "conv" else 0.02 + 4 / math.sqrt(modem.info_bits)
    blocks = int(np.clip(4e7 / modem.coded_bits, 800, 12000)) // 60
    snr_db += 2 * width_db
    pull = min(0.3, 1 / math.sqrt(60 * blocks * TARGET))
    walk = []
    for _ in range(60):
        snr_db += width_db * pull * (min(lost(snr_db, blocks), 4) - blocks * TARGET)
        walk.append(snr_db)
    return float(np.mean(walk[20:]))


def calibrate(rng: np.random.Generator) -> None:
    lines = [
        "# Written by benchmarks/calibrate.py: the SNR of a flat channel as good as each one needs",
        "code,qam,info_bits,rate,snr_db",
    ]
    for mcs, length in settings():
        snr_db = max(threshold_db(Modem(mcs, length), spread, rng) for spread in (0, SPREAD_DB))
        lines.append(f"{mcs.code},{mcs.qam},{length},{mcs.rate},{snr_db:.2f}")
        print(lines[-1], flush=True)
    Path(adaptation.__file__).with_name("thresholds.csv").write_text("\n".join(lines) + "\n")


def error_rate(mcs: Mcs, length: int, sinr: Real, blocks: int, rng: np.random.Generator) -> float:
    return sum(errors(Modem(mcs, length), sinr, blocks // 8, rng) for _ in range(8)) / blocks


def fewest_symbols(chosen: Mcs, length: int, sinr: Real, rng: np.random.Generator) -> int:
    """Of the best setting in hindsight: each constellation's rate rises until it loses too much."""
    fewest = chosen.symbols(length)
    for qam in QAMS:
        for rate in adaptation.RATES[chosen.code]:
            mcs = Mcs(chosen.code, qam, rate)
            if mcs.symbols(length) < fewest:
                if any(
                    error_rate(mcs, length, sinr, blocks, rng) > allowed
                    for blocks, allowed in ((8, 0.2), (1000, adaptation.BLOCK_ERROR_RATE))
                ):
                    break
                fewest = mcs.symbols(length)
    return fewest


def verify(rng: np.random.Generator) -> None:
    print("code  spread  cases  block error rate: mean  worst   share of best rate: mean  worst")
    for code in ("ldpc", "conv"):
        for spreads_db in ((0, 0), (5, 8)):
            rates, shares = [], []
            for mean_db in np.linspace(-12, 35, 48):
                length = 8 * round(2 ** rng.uniform(math.log2(6), math.log2(1056)))
                sinr = profile(rng.uniform(*spreads_db), rng) * 10 ** (mean_db / 10)
                if mcs := adaptation.choose(sinr[None], length, code):
                    rates.append(error_rate(mcs, length, sinr, 2000, rng))
                    shares.append(fewest_symbols(mcs, length, sinr, rng) / mcs.symbols(length))
            print(
                f"{code}  {np.mean(spreads_db):6}  {len(rates):5}  {np.mean(rates):22.4f}"
                f"  {max(rates):.4f}  {np.mean(shares):24.3f}  {min(shares):.3f}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--verify", action="store_true")
    if parser.parse_args().verify:
        verify(np.random.default_rng(1))
    else:
        calibrate(np.random.default_rng(0))
