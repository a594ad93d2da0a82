"""What a user chooses about the channel: its fading, and the radios' impairments."""

import math
from dataclasses import dataclass

from phy.channel.arrays import ChannelArrays
from phy.errors import CmirError

KINDS = ("multipath", "rayleigh", "tdl-a", "tdl-c", "rician")
MAX_GAIN_DB = 100.0
_MAX_MISMATCH_DB = 6.0
_MAX_IMAGE_DB = -10.0


@dataclass(frozen=True)
class Fading:
    """The statistics that channels are drawn from. Each link has unit gain in expectation.

    Attributes:
        kind: "multipath" (an exponential profile), "rayleigh", "tdl-a", "tdl-c" or "rician".
        delay_spread_s: The RMS delay spread of "multipath", "tdl-a" and "tdl-c", in seconds.
        k_factor_db: The power of the line of sight over the scattered power, for "rician".
        gains_db: Each user's path gain, in both directions. Empty means 0 dB for all.
        correlation: Base station antennas i and j are correlated by `correlation ** |i - j|`.
        doppler_hz: The largest Doppler shift, speed over wavelength. Paths fade with the Jakes
            spectrum.
        measured: Arrays to use in place of a draw, as a channel file holds them. Gains and
            Doppler still apply.

    Examples:
        >>> Fading("TDL-C", delay_spread_s=100e-9, gains_db=(0, 0, -6)).kind
        'tdl-c'
    """

    kind: str = "multipath"
    delay_spread_s: float = 300e-9
    k_factor_db: float = 6.0
    gains_db: tuple[float, ...] = ()
    correlation: float = 0.0
    doppler_hz: float = 0.0
    measured: ChannelArrays | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.measured, ChannelArrays | None):
            object.__setattr__(self, "measured", ChannelArrays(self.measured))
        if not isinstance(self.kind, str):
            raise CmirError("A Fading's kind is a name; give an array as Fading(measured=H).")
        kind = self.kind.strip().lower()
        if kind not in KINDS:
            raise CmirError(f"--channel {self.kind!r} is unknown; choose from {', '.join(KINDS)}.")
        object.__setattr__(self, "kind", kind)
        object.__setattr__(self, "gains_db", tuple(map(float, self.gains_db)))
        _check("--delay-spread", self.delay_spread_s * 1e9, 0, 100_000, " ns")
        _check("--k-factor-db", self.k_factor_db, -math.inf, math.inf, " dB")
        _check("--doppler-hz", self.doppler_hz, 0, 100_000, " Hz")
        for gain_db in self.gains_db:
            check_gain(gain_db)
        if not 0 <= self.correlation < 1:
            raise CmirError(
                f"--correlation {self.correlation:g} is out of range; "
                "give a value from 0 up to, but not including, 1."
            )


@dataclass(frozen=True)
class Impairments:
    """The impairments of the radios, and interference. None turns one off.

    Each radio draws its own values within these bounds. A level in dB is against the whole wanted
    signal, as expected at one antenna.

    Attributes:
        ppm: Each node's oscillator errs by up to this, which gives both its CFO and its SFO.
        drift_hz: After the beacon, each user's CFO steps by up to this.
        timing: Each user is late by up to this many samples.
        dc_db: The most DC at a receiving antenna.
        adc_bits: The resolution of the receivers' converters, from 1 to 24.
        iq_imbalance_db: The most gain mismatch of I and Q (0 to 6), or the strongest image (-10
            or lower).
        phase_noise_hz: The 3 dB linewidth of each node's oscillator.
        clip_db: Where a transmitter limits its envelope, above an antenna's share of full power.
        leak_db: The LO leakage of each sending antenna, against its share of full power.
        tune_offset_hz: Receivers tune this far above the carrier, and sample faster to keep the
            band.
        tone_db: The level of each steady tone in the band.
        tones: How many there are.
        interference_db: The level of noise-like interference in the band.
        interference_width_hz: Its bandwidth.
        neighbour_db: The level of a noise-like adjacent-channel interferer.
        neighbour_gap_hz: The guard band between it and the signal.
        burst_db: The level of bursts of white noise, while they last.
        burst_length_s: The length of a burst, in seconds.
        burst_every_s: One burst falls at a random time in each interval of this length.
        gain_step_db: Each receiving antenna's gain steps up or down by this much, and then back.
        gain_step_every_s: One step falls at a random time in each interval of this length.
        skew: The samples between the first and the last of the base station's antennas to start.

    Examples:
        >>> Impairments(tone_db=10, tones=3).interference_power
        30.0
    """

    ppm: float = 25.0
    drift_hz: float = 50.0
    timing: float = 8.0
    dc_db: float | None = -30.0
    adc_bits: int | None = 12
    iq_imbalance_db: float | None = None
    phase_noise_hz: float | None = None
    clip_db: float | None = None
    leak_db: float | None = None
    tune_offset_hz: float = 0.0
    tone_db: float | None = None
    tones: int = 1
    interference_db: float | None = None
    interference_width_hz: float = 100e3
    neighbour_db: float | None = None
    neighbour_gap_hz: float = 1e6
    burst_db: float | None = None
    burst_length_s: float = 150e-6
    burst_every_s: float = 10e-3
    gain_step_db: float | None = None
    gain_step_every_s: float = 5e-3
    skew: int = 0

    def __post_init__(self) -> None:
        for name, off in _OFF:
            if getattr(self, name) == off:
                object.__setattr__(self, name, None)
        _check("--ppm", self.ppm, 0, 1000)
        _check("--drift-hz", self.drift_hz, 0, 100_000, " Hz")
        _check("--timing", self.timing, 0, 10_000, " samples")
        _check("--dc-db", self.dc_db, -math.inf, 40, " dB")
        _check("--phase-noise-hz", self.phase_noise_hz, 0, 1_000_000, " Hz")
        _check("--clip-db", self.clip_db, -40, 100, " dB")
        if self.adc_bits is not None and self.adc_bits not in range(1, 25):
            raise CmirError(
                f"--adc-bits {self.adc_bits} is out of range; "
                "give a whole number from 1 to 24, or 0 for no quantisation."
            )
        self._check_room()
        level_db = self.iq_imbalance_db
        if level_db is not None and not (
            0 < level_db <= _MAX_MISMATCH_DB or level_db <= _MAX_IMAGE_DB
        ):
            raise CmirError(
                f"--iq-imbalance-db {level_db:g} is out of range; give the gain mismatch of I and "
                f"Q (0 to {_MAX_MISMATCH_DB:g}) or the image's level ({_MAX_IMAGE_DB:g} or lower)."
            )

    def _check_room(self) -> None:
        for name in _LEVELS:
            _check("--" + name.replace("_", "-"), getattr(self, name), -math.inf, 60, " dB")
        _check("--gain-step-db", self.gain_step_db, 0, 40, " dB")
        _check("--tune-offset", self.tune_offset_hz, -1e10, 1e10, " Hz")
        _check("--interference-width", self.interference_width_hz, 1, 1e10, " Hz")
        _check("--neighbour-gap", self.neighbour_gap_hz, 0, 1e10, " Hz")
        _check("--gain-step-every", self.gain_step_every_s, 1e-9, 1000, " s")
        _check("--burst-every", self.burst_every_s, 1e-9, 1000, " s")
        _check("--burst-length", self.burst_length_s, 1e-9, 1000, " s")
        if self.burst_db is not None and self.burst_length_s > self.burst_every_s:
            raise CmirError("--burst-length is longer than --burst-every; shorten the bursts.")
        for name, low, high in (("tones", 1, 64), ("skew", 0, 1_000_000)):
            if (count := getattr(self, name)) not in range(low, high + 1):
                raise CmirError(f"--{name} must be a whole number, {low} to {high}; not {count!r}.")
            object.__setattr__(self, name, int(count))

    @property
    def interference_power(self) -> float:
        """Of all that interferes without a pause, over the wanted signal's."""
        steady = ((self.tone_db, self.tones), (self.interference_db, 1), (self.neighbour_db, 1))
        return sum((count * math.pow(10, db / 10) for db, count in steady if db is not None), 0.0)

    @property
    def image(self) -> float:
        """The largest amplitude of the IQ image, against the signal's."""
        if self.iq_imbalance_db is None:
            return 0.0
        ratio = math.pow(10, self.iq_imbalance_db / 20)
        return ratio if self.iq_imbalance_db < 0 else (ratio - 1) / (ratio + 1)


_LEVELS = ("leak_db", "tone_db", "interference_db", "neighbour_db", "burst_db")
_OFF = (
    *((name, -math.inf) for name in _LEVELS),
    ("gain_step_db", 0),
    ("dc_db", -math.inf),
    ("adc_bits", 0),
    ("iq_imbalance_db", 0),
    ("iq_imbalance_db", -math.inf),
    ("phase_noise_hz", 0),
    ("clip_db", math.inf),
)


def check_gain(gain_db: float) -> None:
    """Refuses a path gain that single precision could not carry through the chain."""
    _check("--gains-db", gain_db, -MAX_GAIN_DB, MAX_GAIN_DB, " dB")


def _check(flag: str, value: float | None, low: float, high: float, unit: str = "") -> None:
    if value is None or low <= value <= high:
        return
    if math.isnan(value):
        raise CmirError(f"{flag} is NaN; give a number.")
    allowed = f"at most {high:.7g}" if math.isinf(low) else f"{low:.7g} to {high:.7g}"
    raise CmirError(f"{flag} {value:g}{unit} is out of range; give {allowed}{unit}.")
