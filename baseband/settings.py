"""Everything that a user chooses about an exchange."""

import logging
import math
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import Any

from baseband.scheme.network import AUTO, Network, whole
from baseband.scheme.own import BeamFunction, Mixing, beam_function, mixing_given
from baseband.scheme.pda import Pda
from baseband.scheme.pda_file import pda_given
from baseband.scheme.strategy import DEFAULT_STRATEGY, strategy_named
from phy.channel.settings import Fading, Impairments
from phy.errors import CmirError
from phy.mcs import CODES, ENGINES, Mcs, ratio
from phy.numerology import CARRIER_HZ, SAMPLE_RATE_HZ

MODELS = ("ideal", "radio", "live")
FIELDS = (4, 8, 16)
MAX_ROUNDS = 100

log = logging.getLogger("cmir")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that can be chosen about an exchange. The defaults are those of `cmir exchange`.

    Most arguments have the name of their option. Those with a unit end in it, as `snr_db` does.
    -K, -t, -L and --streams go into `network`, the options of fading into `channel`, and those of
    oscillators and front ends into `impairments`.

    Args:
        network: A `Network`, or (K, t, L). By default there is one user for each file.
        cohort: The most users in a cohort. It sets the network's, or is taken from there.
        pda: A placement delivery array for "xor": the path of its file, or an array of (subpackets,
            users) with "*" or a sum's name in each cell. It sets t, and K or the users in a cohort.
        want: The number, from 1, of the file that each user wants. By default user k wants file k.
        strategy: "tuned", "paper", "balanced", "a", "b" or "xor".
        code: "ldpc", "conv" or "none". By default "ldpc", or "conv" on the CommPy engine.
        qam: The points in the constellation. With neither `qam` nor `rate`, the base station
            chooses each stage's MCS from its CSI. `rate` alone implies 16-QAM.
        rate: The code rate, as a number or text such as "2/3". `qam` alone implies 1/2.
        field_bits: The f of GF(2^f), over which subpackets and their parity are taken: 4, 8 or 16.
        engine: "fast" for the compiled kernels, or "commpy" for CommPy's coder and modem.
        model: "ideal" is the paper's link with perfect CSI. "radio" simulates waveforms,
            oscillators and channel estimation. "live" runs each node as a process.
        channel: A `Fading`, its name, or a measured channel under the rules of a channel file: an
            array, a dict of arrays, or Sionna's (a, tau). It is kept as a `Fading`.
        channel_file: The path of a measured channel, in place of `channel`'s own draw.
        snr_db: The SNR on a subcarrier of a link with unit gain, on both hops. It may be infinite.
        snr_up_db: The uplink's SNR, if it differs.
        snr_down_db: The downlink's SNR, if it differs.
        impairments: An `Impairments`, or a dict of its arguments. The "ideal" model has none.
        sample_rate_hz: Samples a second. The signal fills half of this bandwidth.
        carrier_hz: The carrier frequency, which turns an oscillator's error in ppm into a CFO.
        rounds: The most rounds of sending. 1 forbids retransmission (ARQ).
        seed: Selects the channel, the noise and all else that is random.
        transmit_beams: Your own precoder, as `f(channel, member)` for each stage. `channel` is the
            downlink's, (subcarriers, antennas, the stage's users), and `member` is boolean,
            (groups, the stage's users). It returns (subcarriers, groups, antennas), and the beam
            b reaches user k with the gain `b @ channel[s, :, k]`. cmir holds the power limit.
        receive_beams: Your own combiner: the same kind of function, of the uplink's channel.
        uplink_mixing: Your own real matrix of each group's weight in each slot, (slots, groups),
            or `f(member)` that returns it.
        downlink_mixing: The same for the downlink.
        latency_s: A radio's turnaround time, which the "radio" model charges for each answer.

    Raises:
        CmirError: A value is out of range, or two of them do not go together.

    Examples:
        >>> settings = Settings(network=(5, 2, 3), rate="1/2", channel="rayleigh")
        >>> settings.network.antennas, settings.rate, settings.channel.kind
        (3, Fraction(1, 2), 'rayleigh')
    """

    network: Network | None = None
    cohort: int | None = None
    pda: Any = None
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
    transmit_beams: BeamFunction | None = None
    receive_beams: BeamFunction | None = None
    uplink_mixing: Mixing | None = None
    downlink_mixing: Mixing | None = None
    latency_s: float = 0.0

    def __post_init__(self) -> None:
        self.__dict__.update({name: read(getattr(self, name)) for name, read in _READERS})
        for name in _NUMBERS:
            self.__dict__[name] = _number(getattr(self, name), name)
        network = _network(self.network, self.cohort, pda := pda_given(self.pda))
        if self.cohort is None and network:
            self.__dict__.update(cohort=network.cohort)
        self.__dict__.update(network=network, pda=network.pda if network else pda)
        self.__dict__.update(
            strategy=strategy_named(str(self.strategy)).name,
            engine=one_of(self.engine, ENGINES, "--engine"),
            model=one_of(self.model, MODELS, "--model"),
            code=self.code and one_of(self.code, CODES, "--code"),
        )
        for name in ("transmit_beams", "receive_beams"):
            beam_function(getattr(self, name), name)
        for name in ("uplink_mixing", "downlink_mixing"):
            self.__dict__[name] = mixing_given(getattr(self, name), name)
        if self.channel.measured and self.channel_file:
            raise CmirError("Give an array as the channel, or a channel_file; not both.")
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
        if not 0 <= self.latency_s <= 10:
            raise CmirError(f"--latency must be from 0 to 10s; not {self.latency_s:g}s.")
        gains = len(self.channel.gains_db)
        if self.network and gains not in (0, self.network.users):
            raise CmirError(f"--gains-db has {gains} values for {self.network.users} users.")
        whole(self.rounds, "--rounds", 1, MAX_ROUNDS)
        whole(self.seed, "--seed", 0)
        whole(1 if self.cohort is None else self.cohort, "--cohort", 1)
        self.fixed_mcs()
        if self.network and self.network.streams == AUTO:
            self._check_auto_streams()

    def _check_auto_streams(self) -> None:
        if not self.adapts:
            raise CmirError(
                "--streams auto picks the number that allows the fastest MCS, so it cannot work at "
                "a fixed --qam or --rate. Give a number of streams."
            )
        for name in ("uplink_mixing", "downlink_mixing"):
            if (mixing := getattr(self, name)) is not None and not callable(mixing):
                raise CmirError(
                    f"A matrix as {name} fits one number of streams. With auto, give a function."
                )

    @property
    def code_name(self) -> str:
        """The code in use, also where `code` was left out."""
        return self.code or ("conv" if self.engine == "commpy" else "ldpc")

    @property
    def snrs_db(self) -> tuple[float, float]:
        """The uplink's SNR and the downlink's."""
        return (
            self.snr_db if self.snr_up_db is None else self.snr_up_db,
            self.snr_db if self.snr_down_db is None else self.snr_down_db,
        )

    @property
    def adapts(self) -> bool:
        """Whether the base station chooses the MCS, because neither `qam` nor `rate` was given."""
        return self.qam is None and self.rate is None

    def fixed_mcs(self) -> Mcs:
        """The MCS to use where nothing adapts."""
        rate = self.rate
        if rate is None:
            rate = Fraction(1) if self.code_name == "none" else Fraction(1, 2)
        return _mcs(self.code_name, 16 if self.qam is None else self.qam, rate)


@lru_cache(maxsize=16, typed=True)
def _mcs(code: str, qam: int, rate: Fraction | float) -> Mcs:
    return Mcs(code, qam, code_rate(rate))


def warn_of_unused(settings: Settings) -> None:
    if settings.model == "ideal" and settings.impairments != Impairments():
        log.warning("Warning: --model ideal ignores radio impairments. Give --model radio.")
    if settings.model == "ideal" and settings.channel.doppler_hz:
        log.warning("Warning: --model ideal ignores --doppler-hz. Give --model radio.")
    if settings.model == "ideal" and settings.latency_s:
        log.warning("Warning: --model ideal ignores --latency. Give --model radio.")
    for name in ("receive_beams", "uplink_mixing"):
        if getattr(settings, name) and not strategy_named(settings.strategy).mixes_uplink:
            log.warning("Warning: strategy %s has no use for %s.", settings.strategy, name)


def code_rate(rate: Fraction | float) -> Fraction:
    """`rate` as a fraction that fits a frame's header. 0.667 and 0.833 mean 2/3 and 5/6."""
    if not math.isfinite(rate):
        raise CmirError(f"--rate must be a fraction such as 1/2; not {rate}.")
    exact = Fraction(rate).limit_denominator(10_000)
    simple = exact.limit_denominator(6)
    decimal = 10_000 % exact.denominator == 0
    return simple if decimal and abs(simple - exact) < 1e-3 else exact


def one_of(name: str, names: tuple[str, ...], option: str) -> str:
    if not isinstance(name, str) or name.lower() not in names:
        raise CmirError(f"{option} must be one of {', '.join(names)}; not {name!r}.")
    return name.lower()


def _network(given: Any, cohort: int | None, pda: Pda | None) -> Network | None:
    split: dict[str, Any] = {} if cohort is None else {"cohort": cohort}
    if pda:
        split["pda"] = pda
        given = {"users": pda.users, **given} if isinstance(given, Mapping) else given
    if isinstance(given, Network | None):
        return replace(given, **split) if given and split else given
    with suppress(TypeError):
        if isinstance(given, Mapping):
            return Network(**{**given, **split})
        return Network(*_listed(given, "network"), **split)
    raise CmirError(f"network must be a Network, or (K, t, L) as in (5, 2, 3); not {given!r}.")


def _want(given: Any) -> tuple[int, ...] | None:
    return None if given is None else tuple(_listed(given, "want"))


def _rate(given: Any) -> Any:
    return given if given is None else _fraction(given, "rate")


def _channel(given: Any) -> Fading:
    if isinstance(given, Fading | None):
        return given or Fading()
    is_text = isinstance(given, str)
    if isinstance(given, os.PathLike) or (is_text and Path(given).suffix):
        raise CmirError(f"Give a file as channel_file={str(given)!r}, not as the channel.")
    return Fading(given) if is_text else Fading(measured=given)


def _channel_file(given: Any) -> Path | None:
    if not isinstance(given, str | os.PathLike | None):
        raise CmirError("channel_file must be a path; give an array as channel=H.")
    return None if given is None else Path(given)


def _impairments(given: Any) -> Impairments:
    if isinstance(given, Impairments | None):
        return given or Impairments()
    try:
        return Impairments(**given)
    except TypeError as error:
        raise CmirError(f"impairments must be an Impairments, or its arguments: {error}.") from None


def _number(given: Any, name: str) -> Any:
    """A number as it is, or the one that a text or an array of one entry holds."""
    if isinstance(given, Real) or (given is None and name in _OPTIONAL):
        number: Any = given
    else:
        try:
            number = float(given)
        except (TypeError, ValueError):
            raise CmirError(f"{name} must be one number; not {given!r:.60}.") from None
    counts = not name.endswith(("_db", "_hz", "_s"))
    return int(number) if counts and isinstance(number, float) and number.is_integer() else number


def _fraction(given: Any, name: str) -> Any:
    """A number as it is, or the one in a text such as 1/2."""
    if isinstance(given, Real):
        return given.item() if hasattr(given, "item") else given
    with suppress(ValueError):
        if isinstance(given, str):
            value = ratio(given)
            return int(value) if value.denominator == 1 else value
    raise CmirError(f"{name}: {given!r:.60} is not a number such as 2, 0.5 or 1/2.")


def _listed(given: Any, name: str) -> list[Any]:
    """The numbers in a sequence or in a text such as 5,2,3."""
    if isinstance(given, str):
        given = given.split(",")
    items = given if isinstance(given, Iterable) else [given]
    return [i if i is None or str(i).strip() == AUTO else _fraction(i, name) for i in items]


_OPTIONAL = ("cohort", "qam", "snr_up_db", "snr_down_db")
_NUMBERS = (
    *("cohort", "qam", "field_bits", "rounds", "seed"),
    *("snr_db", "snr_up_db", "snr_down_db", "sample_rate_hz", "carrier_hz", "latency_s"),
)
_READERS = (
    ("want", _want),
    ("rate", _rate),
    ("channel", _channel),
    ("channel_file", _channel_file),
    ("impairments", _impairments),
)
