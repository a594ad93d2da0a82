"""Error rates of one MCS on a single-antenna link, for `ber link`. A trial is one block."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from baseband.measure.experiment import Counts, Point, PointState, Row
from baseband.measure.statistics import rate_interval, unseen_burst
from baseband.measure.theory import uncoded_ber
from phy.arrays import Index, Real
from phy.mcs import Mcs

if TYPE_CHECKING:
    from phy.modem import Modem

log = logging.getLogger("cmir")

LINK_CHANNELS = ("awgn", "rayleigh")
_PAGE_BITS = 1 << 18
"""Random numbers are drawn a page of blocks at a time. A page stays in the processor's cache."""
_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835
"""The step of `PCG64.jumped`, which sets pages' streams apart for far less than seeding each."""


@dataclass(frozen=True)
class Link:
    """y = hx + n, with h known: 1 on `awgn`, and drawn anew for each symbol on `rayleigh`."""

    command: ClassVar[str] = "ber link"
    keeps_draws: ClassVar[bool] = False

    mcs: Mcs
    block: int
    channel: str
    iterations: int | None
    engine: str
    seed: int

    @property
    def grain(self) -> int:
        return 1 if self.engine == "commpy" else self._page_blocks

    @cached_property
    def _page_blocks(self) -> int:
        return max(1, _PAGE_BITS // self.mcs.coded_bits(self.block))

    def snr_db(self, ebn0_db: float) -> float:
        """Es/N0. The energy of tails and padding is charged to the information bits."""
        return ebn0_db + 10 * math.log10(self.block / self.mcs.symbols(self.block))

    def describe(self) -> dict[str, Any]:
        return {
            "code": self.mcs.code,
            "qam": self.mcs.qam,
            "rate": str(self.mcs.rate),
            "block": self.block,
            "channel": self.channel,
            "iterations": self.iterations,
            "engine": self.engine,
            "seed": self.seed,
        }

    def responses(self) -> dict[str, list[float]]:
        return {}

    def caption(self) -> list[str]:
        return [
            *str(self.mcs).split(", "),
            f"k={self.block}",
            "AWGN" if self.channel == "awgn" else "Rayleigh",
            *([f"{self.iterations} iterations"] if self.iterations else []),
            *(["CommPy"] if self.engine == "commpy" else []),
        ]

    def run(self, point: Point, start: int, stop: int) -> Counts:
        from phy.modem import Modem, commpy_seconds

        if self.engine == "commpy" and (seconds := commpy_seconds(self.mcs, self.block)) > 0.5:
            log.warning(
                "CommPy takes about %.1f s a frame; --engine fast counts the same.", seconds
            )
        modem = Modem(self.mcs, self.block, self.engine, self.iterations)
        level = int(np.float64(point.level_db).view(np.uint64))
        source = np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(level,)))
        rng, origin, size = np.random.Generator(source), source.state, self._page_blocks
        pages = []
        for first in range(start - start % size, stop, size):
            source.state = origin
            source.advance(first * _JUMP)
            chosen = slice(max(start - first, 0), stop - first)
            pages.append(self._bit_errors(modem, point, rng, chosen))
        wrong = np.concatenate(pages).astype(float)
        return {"frames": np.ones_like(wrong), "frame_errors": np.sign(wrong), "bit_errors": wrong}

    def _bit_errors(
        self, modem: "Modem", point: Point, rng: np.random.Generator, chosen: slice
    ) -> Index:
        """Of the `chosen` blocks in the page that `rng` draws."""
        from phy.channel.noise import add_noise

        blocks = self._page_blocks
        words = rng.bit_generator.random_raw(blocks + -(-blocks * self.block // 64))
        scramblers, packed = words[:blocks][chosen], words[blocks:].view(np.uint8)
        bits = np.unpackbits(packed, count=blocks * self.block).reshape(blocks, -1)[chosen]
        sent = modem.transmit(bits, scramblers)
        if len(sent) < blocks:  # Noise falls on the whole page, however little of it is chosen.
            sent = np.pad(sent, [(chosen.start, blocks - chosen.start - len(sent)), (0, 0)])

        level_of_noise = 10 ** (-point.level_db / 10) * modem.symbols / self.block
        variance: Real | float = level_of_noise
        if self.channel == "rayleigh":
            # Equalising leaves the noise n / h, which is circular: only the size of h matters.
            noise = np.zeros_like(sent)
            add_noise(noise, level_of_noise, rng, in_phase_only=self.mcs.qam == 2)
            loss = (1 / rng.standard_exponential(noise.shape)).astype(np.float32)
            sent += noise * np.sqrt(loss)
            variance = level_of_noise * loss[chosen]
        else:
            add_noise(sent, level_of_noise, rng, in_phase_only=self.mcs.qam == 2)

        wrong = np.packbits(modem.receive(sent[chosen], variance, scramblers) ^ bits, axis=1)
        return np.asarray(np.bitwise_count(wrong).sum(axis=1, dtype=np.uint32))

    def rows(self, points: Mapping[Point, PointState]) -> dict[Point, Row]:
        return {point: self._row(point.level_db, progress) for point, progress in points.items()}

    def _row(self, ebn0_db: float, progress: PointState) -> Row:
        uncoded, wrong = self.mcs.code == "none", progress["bit_errors"]
        # Uncoded, symbols err independently, so the next block is at most about two deviations
        # worse than the worst so far. A decoder that fails can lose the whole block.
        if uncoded:
            unseen = (math.sqrt(wrong.largest) + math.sqrt(self.mcs.bits_per_symbol)) ** 2
        else:
            unseen = unseen_burst(wrong, worst=max(self.block / 2, 1))
        row = {
            "ebn0_db": ebn0_db,
            "snr_db": self.snr_db(ebn0_db),
            **error_rates(progress, progress.trials * self.block, unseen),
        }
        if uncoded:
            row["ber_theory"] = uncoded_ber(self.mcs.qam, row["snr_db"], self.channel, self.block)
        return row


def error_rates(progress: PointState, bits: int, unseen_bits: float) -> Row:
    """The columns that every error-rate sweep has. A trial not yet seen may lose all its frames."""
    trials, frames = progress.trials, int(progress["frames"].sum)
    lost, wrong = progress["frame_errors"], progress["bit_errors"]
    ber_low, ber_high = rate_interval(wrong, trials, bits / trials, unseen_bits)
    fer_low, fer_high = rate_interval(lost, trials, frames / trials, frames / trials)
    return {
        "frames": frames,
        "frame_errors": int(lost.sum),
        "bits": bits,
        "bit_errors": int(wrong.sum),
        "ber": wrong.sum / bits,
        "ber_low": ber_low,
        "ber_high": ber_high,
        "fer": lost.sum / frames,
        "fer_low": fer_low,
        "fer_high": fer_high,
    }
