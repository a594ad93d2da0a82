"""The formats that can be written and read, and each device's limits."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

from waveforms.errors import WaveformError
from waveforms.recording import Recording
from waveforms.samples import CF32, CF64, CS8, CS16, CS32, CU8, Q11, SampleType

PADDING = 1024
"""Zeros before and after the signal, in which a transmitter's filters and amplifier settle."""
MAX_CHANNELS = 256
MAX_RATE_HZ = 1e12


@dataclass(frozen=True)
class DeviceLimits:
    """What one radio can transmit."""

    title: str
    min_rate_hz: float
    max_rate_hz: float
    channels: int
    max_shared_rate_hz: float = math.inf
    """The highest rate with more than one channel on."""


@dataclass(frozen=True)
class Format:
    """One value of `--format`."""

    name: str
    extension: str
    sample_type: SampleType
    device: DeviceLimits | None = None
    block: int = 1
    """Files are filled with zeros to a multiple of this many samples."""

    def interleaves(self, channels: int) -> bool:
        """Whether all antennas go into one file."""
        return self.name in ("npy", "mat") or (self.name == "bladerf" and channels == 2)

    def data_paths(self, prefix: Path, channels: int) -> list[Path]:
        """The files that hold the samples."""
        if self.interleaves(channels) or (self.name == "sigmf" and channels == 1):
            return [Path(f"{prefix}{self.extension}")]
        return [Path(f"{prefix}-{index}{self.extension}") for index in range(channels)]


FORMATS = {
    entry.name: entry
    for entry in (
        Format("sigmf", ".sigmf-data", CF32),
        Format("cf32", ".cf32", CF32),
        Format("cs16", ".cs16", CS16),
        Format("cs8", ".cs8", CS8),
        Format("cu8", ".cu8", CU8),
        Format("wav", ".wav", CS16),
        Format("npy", ".npy", CF32),
        Format("mat", ".mat", CF32),
        Format("usrp", ".sc16", CS16, DeviceLimits("USRP B2xx", 0, 61.44e6, 2, 30.72e6)),
        # Old versions of hackrf_transfer drop a last block under 256 KiB.
        Format("hackrf", ".cs8", CS8, DeviceLimits("HackRF", 2e6, 20e6, 1), block=1 << 17),
        Format("bladerf", ".bin", Q11, DeviceLimits("bladeRF", 0.521e6, 61.44e6, 2)),
        Format("pluto", ".cs16", CS16, DeviceLimits("Pluto", 0.521e6, 61.44e6, 1)),
        Format("lime", ".cs16", CS16, DeviceLimits("LimeSDR", 0.1e6, 61.44e6, 2)),
    )
}
"""What can be written, by the name that `--format` takes."""

RAW_TYPES = {
    **dict.fromkeys(("cf32", "fc32", "cfile"), CF32),
    **dict.fromkeys(("cf64", "fc64"), CF64),
    **dict.fromkeys(("cs32", "ci32"), CS32),
    **dict.fromkeys(("cs16", "sc16", "c16", "ci16"), CS16),
    **dict.fromkeys(("cs8", "sc8", "c8", "ci8"), CS8),
    "cu8": CU8,
    "sc16q11": Q11,
}
"""By extension."""
_RECEIVED = {"usrp": CS16, "hackrf": CS8, "bladerf": Q11, "pluto": Q11, "lime": CS16}
_DESCRIBED = ("sigmf", "wav", "npy", "mat", "sdriq")
IN_FORMATS = (*_DESCRIBED, "cf32", "cf64", "cs32", "cs16", "cs8", "cu8", *_RECEIVED)


@dataclass(frozen=True)
class InFormat:
    """One value of `--in-format`. What is None is left to the file."""

    name: str | None = None
    sample_type: SampleType | None = None
    channels: int | None = None

    def applied(self, recording: Recording) -> Recording:
        """Metadata that agrees on the type keeps its full scale, which it knows better."""
        sample_type = self.sample_type
        if sample_type is None or sample_type.dtype == recording.sample_type.dtype:
            sample_type = recording.sample_type
        return replace(
            recording, sample_type=sample_type, channels=self.channels or recording.channels
        )


def parse_in_format(text: str | None) -> InFormat:
    """`cs16`, or `bladerf:2` for a file of two interleaved channels."""
    if text is None:
        return InFormat()
    name, colon, count = text.strip().lower().lstrip(".").partition(":")
    sample_type = (RAW_TYPES | _RECEIVED).get(name)
    if sample_type is None and name not in IN_FORMATS:
        raise WaveformError(f"--in-format {text!r} is unknown; use {', '.join(IN_FORMATS)}.")
    if not colon:
        return InFormat(name, sample_type)
    if not (sample_type and re.fullmatch("[0-9]{1,4}", count) and 0 < int(count) <= MAX_CHANNELS):
        raise WaveformError(
            f"--in-format {text!r}: a sample type takes 1 to {MAX_CHANNELS} interleaved "
            "channels, as in bladerf:2."
        )
    return InFormat(name, sample_type, int(count))


def check_rate(rate_hz: float) -> None:
    """Refuse what cannot be a sample rate."""
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise WaveformError(f"The sample rate must be above 0 and at most 1e12, not {rate_hz:g}.")


def rate_text(rate_hz: float) -> str:
    """A rate for messages."""
    return f"{rate_hz / 1e6:.10g} MS/s"


def find_format(format: str) -> Format:
    """The format of that name, in any letter case."""
    entry = FORMATS.get(format.strip().lower())
    if entry is None:
        raise WaveformError(f"--format {format!r} is unknown; use {', '.join(FORMATS)}.")
    return entry


def check_format(format: str, sample_rate_hz: float | None, channels: int = 1) -> str:
    """Check that a format can carry a signal.

    Args:
        format: A key of `FORMATS`, in any letter case.
        sample_rate_hz: The signal's rate, if known.
        channels: Its number of antennas.

    Returns:
        The format's name as `FORMATS` spells it.

    Raises:
        WaveformError: The format is unknown, or its radio lacks this rate.
    """
    entry = find_format(format)
    if not 1 <= channels <= MAX_CHANNELS:
        raise WaveformError(f"IQ files hold 1 to {MAX_CHANNELS} antennas, not {channels}.")
    if sample_rate_hz is None:
        if entry.device or entry.name == "wav":
            raise WaveformError(f"--format {entry.name} needs a sample rate; give --in-rate.")
        return entry.name
    check_rate(sample_rate_hz)
    if entry.name == "wav" and (sample_rate_hz % 1 or sample_rate_hz >= 2**30):
        raise WaveformError(
            f"WAV holds only whole sample rates under 2^30, not {sample_rate_hz:.12g}; "
            "use --format sigmf."
        )
    if device := entry.device:
        top = min(device.max_rate_hz, device.max_shared_rate_hz if channels > 1 else math.inf)
        if not device.min_rate_hz <= sample_rate_hz <= top:
            lowest = f"{device.min_rate_hz / 1e6:g}" if device.min_rate_hz else "up"
            shared = " with two channels" if top < device.max_rate_hz else ""
            raise WaveformError(
                f"The {device.title} has no sample rate of {rate_text(sample_rate_hz)}: it takes "
                f"{lowest} to {rate_text(top)}{shared}. Choose another --sample-rate or --format."
            )
    return entry.name


def file_bytes(format: str, channels: int, samples: int) -> int:
    """The size of an export in bytes, with padding and without metadata.

    Args:
        format: A key of `FORMATS`.
        channels: The number of antennas.
        samples: On each antenna, before padding.

    Examples:
        >>> file_bytes("cs16", 2, 1000)
        24384
    """
    entry = find_format(format)
    padded = samples + 2 * PADDING
    return channels * (padded + -padded % entry.block) * entry.sample_type.size
