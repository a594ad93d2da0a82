"""The LDPC code beside published curves and Sionna; the convolutional code beside CommPy."""

import json
import math
from fractions import Fraction

from benchmarks.validation.tools import RESULTS, crossing_db, plot, show, sweep, with_interval
from phy.mcs import Mcs

# The two points around FER 1e-2 of each curve. docs/results/validation.md names the sources.
PUBLISHED = {
    "AFF3CT": (512, 2, [{"ebn0_db": 1.75, "fer": 1.69e-2}, {"ebn0_db": 2.0, "fer": 2.80e-3}]),
    "Sionna": (500, 4, [{"ebn0_db": 1.75, "fer": 1.885e-2}, {"ebn0_db": 2.0, "fer": 2.81e-3}]),
}

# Length, constellation, rate, channel, Eb/N0 in dB, and the blocks that Sionna sends there.
CASES = (
    (64, 4, "1/3", "awgn", 2.6, 8000),
    (256, 16, "2/3", "awgn", 5.8, 6400),
    (500, 16, "1/2", "rayleigh", 6.3, 3200),
    (1000, 4, "1/4", "awgn", 0.7, 1600),
    (1024, 64, "3/4", "awgn", 9.3, 3200),
    (2048, 256, "5/6", "awgn", 14.3, 1600),
    (4096, 4, "8/9", "awgn", 3.8, 1280),
    (8448, 16, "1/2", "awgn", 3.5, 480),
)

# The information bits wrong in all error events of the 133/171 code, by the events' weight.
SPECTRUM = {10: 36, 12: 211, 14: 1404, 16: 11633, 18: 77433, 20: 502690, 22: 3322763}


def published() -> None:
    lines = []
    for source, (block, qam, points) in PUBLISHED.items():
        link = f"ber link --block {block} --qam {qam}"
        rows = sweep(f"ldpc-{block}", f"{link} --ebn0 0:2.75:0.25 --errors 300 --max-frames 5e5")
        clean = sweep(f"clean-{block}", f"{link} --ebn0 6,10,30,100,inf")
        ours, theirs = crossing_db(rows, 1e-2), crossing_db(points, 1e-2)
        lost = (
            f"{sum(r['frame_errors'] for r in clean):.0f} in {sum(r['frames'] for r in clean):.0f}"
        )
        floor = with_interval(rows[-1], "fer")
        lines.append((source, f"{theirs:.2f}", f"{ours:.2f}", f"{ours - theirs:+.2f}", floor, lost))
    plot("ldpc", (f"ldpc-{block}" for block, _, _ in PUBLISHED.values()))
    show(("Curve", "Published", "cmir", "Gap", "FER at 2.75 dB", "Lost from 6 dB up"), lines)


def beside_sionna() -> None:
    lines = []
    for block, qam, rate, channel, ebn0_db, blocks in CASES:
        lost = _sionna_losses(block, Mcs("ldpc", qam, Fraction(rate)), channel, ebn0_db, blocks)
        rows = sweep(
            f"case-{block}",
            f"ber link --block {block} --qam {qam} --rate {rate} --channel {channel} "
            f"--ebn0 {ebn0_db - 0.6:.1f}:{ebn0_db + 0.2:.1f}:0.1 --max-frames {2**27 // block}",
        )
        ours = crossing_db(rows, lost / blocks)
        setting = (block, qam, rate, channel, ebn0_db, f"{lost} in {blocks}")
        lines.append((*setting, f"{ours:.2f}", f"{ours - ebn0_db:+.2f}"))
    show(("k", "QAM", "Rate", "Channel", "Eb/N0", "Sionna loses", "cmir matches at", "Gap"), lines)


def _sionna_losses(block: int, mcs: Mcs, channel: str, ebn0_db: float, blocks: int) -> int:
    """Kept on disk, because Sionna is slow and its result does not change with this project."""
    path = RESULTS / "sionna" / f"{block}-{mcs.qam}-{channel}-{ebn0_db}-{blocks}.json"
    if not path.exists():
        from benchmarks.peers import BATCH, Sionna

        link = Sionna(block, mcs.coded_bits(block), mcs.bits_per_symbol)
        noise_var = mcs.symbols(block) / block / 10 ** (ebn0_db / 10)
        batch = BATCH * (10 if block < 2000 else 1)
        fading = channel == "rayleigh"
        lost = sum(link.lost_blocks(noise_var, batch, fading) for _ in range(blocks // batch))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(lost))
    return int(json.loads(path.read_text()))


def convolutional() -> None:
    lines = []
    for qam, rate, ebn0_db in ((2, "1/2", 1.5), (16, "3/4", 5.5)):
        link = f"ber link --code conv --qam {qam} --rate {rate} --block 200 --ebn0 {ebn0_db}"
        counts = [
            sweep(f"conv-{qam}-{engine}", f"{link} --max-frames 60 --engine {engine}")[0]
            for engine in ("fast", "commpy")
        ]
        cells = (f"{row['frame_errors']:.0f}, {row['bit_errors']:.0f}" for row in counts)
        lines.append((qam, rate, ebn0_db, *cells))
    show(("QAM", "Rate", "Eb/N0", "fast: frames, bits wrong", "CommPy"), lines)

    rows = sweep(
        "conv",
        "ber link --code conv --qam 2 --block 2000 --ebn0 3:5:0.5 --errors 200 --max-frames 1e6",
    )
    lines = []
    for row in rows:
        snr = 10 ** (row["snr_db"] / 10)
        bound = sum(bits * math.erfc(math.sqrt(d * snr)) / 2 for d, bits in SPECTRUM.items())
        lines.append((row["ebn0_db"], with_interval(row, "ber"), f"{bound:.2e}"))
    show(("Eb/N0", "BER", "Union bound"), lines)
