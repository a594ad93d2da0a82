"""Everything that a user chooses about an exchange."""

import logging
import math
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from baseband.scheme.network import Network, whole
from baseband.scheme.strategy import DEFAULT_STRATEGY, strategy_named
from phy.channel.settings import Fading, Impairments
from phy.errors import CmirError
from phy.mcs import CODES, ENGINES, Mcs
from phy.numerology import CARRIER_HZ, SAMPLE_RATE_HZ

MODELS = ("ideal", "radio")
FIELDS = (4, 8, 16)
MAX_ROUNDS = 100

log = logging.getLogger("cmir")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `cmir exchange`, under the same names and with the same defaults.

    network: by default, one user for each file.
    want: the number, from 1, of the file that each user wants. By default user k wants file k.
    code: by default `ldpc`, or `conv` on the `commpy` engine.
    qam, rate: with neither, each stage adapts. One alone implies 16-QAM or rate 1/2.
    rounds: the most rounds of sending; 1 forbids repair.
    """

    network: Network | None = None
    want: tuple[int, ...] | None = None
    strategy: str = DEFAULT_STRATEGY
    code: str | None = None
    qam: int | None = None
    rate: Fraction | float | None = None
    field_bits: int = 8
    engine: str = "fast"
    model: str = "ideal"
    channel: Fading = field(default_factory=Fading)
    channel_file: Path | None = None
    snr_db: float = 30.0
    snr_up_db: float | None = None
    snr_down_db: float | None = None
    impairments: Impairments = field(default_factory=Impairments)
    sample_rate_hz: float = SAMPLE_RATE_HZ
    carrier_hz: float = CARRIER_HZ
    rounds: int = 8
    seed: int = 0

    def __post_init__(self) -> None:
        self.__dict__.update(
            strategy=strategy_named(self.strategy).name,
            engine=one_of(self.engine, ENGINES, "--engine"),
            model=one_of(self.model, MODELS, "--model"),
            code=self.code and one_of(self.code, CODES, "--code"),
            want=None if self.want is None else tuple(self.want),
        )
        if self.engine == "commpy" and self.code == "ldpc":
            raise CmirError("CommPy has no NR LDPC code: use --code conv, or --engine fast.")
        if self.field_bits not in FIELDS:
            raise CmirError(f"--field must be 4, 8 or 16; not {self.field_bits!r}.")
        for snr_db in self.snrs_db:
            if not (-100 <= snr_db <= 300 or snr_db == math.inf):
                raise CmirError(f"An SNR must be from -100 to 300 dB, or inf; not {snr_db:g}.")
        if not 1e3 <= self.sample_rate_hz <= 1e10:
            raise CmirError(f"--sample-rate must be from 1k to 10G; not {self.sample_rate_hz:g}.")
        if not self.sample_rate_hz <= self.carrier_hz <= 1e12:
            raise CmirError(
                f"--carrier must be from the sample rate to 1000G; not {self.carrier_hz:g}."
            )
        gains = len(self.channel.gains_db)
        if self.network and gains not in (0, self.network.users):
            raise CmirError(f"--gains-db has {gains} values for {self.network.users} users.")
        whole(self.rounds, "--rounds", 1, MAX_ROUNDS)
        whole(self.seed, "--seed", 0)
        self.fixed_mcs()

    @property
    def code_name(self) -> str:
        return self.code or ("conv" if self.engine == "commpy" else "ldpc")

    @property
    def snrs_db(self) -> tuple[float, float]:
        """The uplink's and the downlink's."""
        return (
            self.snr_db if self.snr_up_db is None else self.snr_up_db,
            self.snr_db if self.snr_down_db is None else self.snr_down_db,
        )

    @property
    def adapts(self) -> bool:
        return self.qam is None and self.rate is None

    def fixed_mcs(self) -> Mcs:
        """The constellation and rate to use where nothing adapts."""
        rate = self.rate
        if rate is None:
            rate = Fraction(1) if self.code_name == "none" else Fraction(1, 2)
        return Mcs(self.code_name, 16 if self.qam is None else self.qam, code_rate(rate))


def warn_of_unused(settings: Settings) -> None:
    if settings.model == "ideal" and settings.impairments != Impairments():
        log.warning("Warning: --model ideal ignores radio impairments. Give --model radio.")
    if settings.model == "ideal" and settings.channel.doppler_hz:
        log.warning("Warning: --model ideal ignores --doppler-hz. Give --model radio.")


def code_rate(rate: Fraction | float) -> Fraction:
    """`rate` as a fraction that fits a frame's header. 0.667 and 0.833 mean 2/3 and 5/6."""
    if not math.isfinite(rate):
        raise CmirError(f"--rate must be a fraction such as 1/2; not {rate}.")
    exact = Fraction(rate).limit_denominator(10_000)
    simple = exact.limit_denominator(6)
    decimal = 10_000 % exact.denominator == 0
    return simple if decimal and abs(simple - exact) < 1e-3 else exact


def one_of(name: str, names: tuple[str, ...], option: str) -> str:
    if name.lower() not in names:
        raise CmirError(f"{option} must be one of {', '.join(names)}; not {name!r}.")
    return name.lower()
