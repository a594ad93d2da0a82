"""Samples saved as a numeric array: which axis counts antennas, and where I and Q lie."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from waveforms.errors import WaveformError
from waveforms.formats import MAX_CHANNELS, MAX_RATE_HZ
from waveforms.recording import PlanarRecording, Recording
from waveforms.samples import plain_type
from waveforms.unpack import Spool

RATE_NAMES = ("sample_rate_hz", "sample_rate", "samplerate", "samp_rate", "fs")
CARRIER_NAMES = ("carrier_hz", "center_freq", "centerfrequency", "fc")


@dataclass(frozen=True)
class StoredArray:
    """Values of NumPy's type `code` from byte `offset` on, with the last axis running fastest."""

    shape: tuple[int, ...]
    code: str
    offset: int
    imaginary: tuple[int, str] | None = None
    """The offset and type of imaginary parts that are stored apart, as MATLAB has them."""
    spool: Spool | None = None


def array_recordings(path: Path, array: StoredArray, interleaved: bool) -> list[Recording]:
    """The longer axis is time, and the other counts antennas.

    A real array needs an axis of length 2 for I and Q, unless the user says that it is
    `interleaved`. One that is cut short gives the samples that are there.
    """
    dtype, imaginary = np.dtype(array.code), array.imaginary
    shape = [size for size in array.shape if size != 1] or [1]
    if dtype.kind not in "cfiu" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise WaveformError(f"{path} holds values of type {dtype}. Save complex64 samples.")
    if dtype.kind == "c":
        dtype = np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}")
    elif not imaginary:
        if len(shape) > 1 and shape[-1] == 2:
            shape = shape[:-1]
        elif len(shape) > 1 and shape[0] == 2:
            shape = shape[1:]
            imaginary = array.offset + math.prod(shape) * dtype.itemsize, dtype.str
        elif len(shape) == 1 and interleaved:
            shape = [shape[0] // 2]
        else:
            raise WaveformError(
                f"{path} is real-valued, not IQ samples. Save a complex array, or if it holds I "
                "and Q in turn, give --in-format."
            )
    if len(shape) > 2 or min(shape) < 0 or (len(shape) == 2 and min(shape) > MAX_CHANNELS):
        raise WaveformError(
            f"{path} holds an array of {' x '.join(map(str, shape))}. Save a vector of samples, "
            f"or a matrix with one for each of at most {MAX_CHANNELS} antennas."
        )
    rows = shape[0] if len(shape) == 2 and 0 < shape[0] < shape[1] else 1
    channels = max(shape[1], 1) if len(shape) == 2 and rows == 1 and shape[0] else 1
    count, end = math.prod(shape) // rows, array.spool.size if array.spool else path.stat().st_size
    declared = count // channels
    if not imaginary:
        kind = plain_type(dtype.str)
        whole = Recording(path, kind, 0, 0, channels, spool=array.spool, typed=True)
        size = count * kind.size
        offsets = [array.offset + row * size for row in range(rows)]
        return [
            replace(whole, offset=at, size=min(size, end - at), declared_length=declared)
            for at in offsets
        ]
    # MATLAB stores whole numbers in the smallest type that holds them, each part for itself.
    kind = plain_type(dtype.str if dtype == imaginary[1] and dtype.kind != "u" else "<f8")
    planar = PlanarRecording(path, kind, 0, 0, channels, spool=array.spool, typed=True)
    recordings: list[Recording] = []
    for row in range(rows):
        planes = tuple(
            (offset + row * count * np.dtype(code).itemsize, code)
            for offset, code in ((array.offset, dtype.str), imaginary)
        )
        held = min(count, *((end - at) // np.dtype(code).itemsize for at, code in planes))
        placed = replace(planar, offset=planes[0][0], size=held * kind.size, planes=planes)
        recordings.append(replace(placed, declared_length=declared))
    return recordings


def choose(path: Path, arrays: Mapping[str, tuple[Sequence[int], bool]], name: str | None) -> str:
    """The variable called `name`, or else the only one that can be samples.

    `arrays` gives the shape of each numeric variable, and whether it is complex.
    """
    long = {n: is_complex for n, (shape, is_complex) in arrays.items() if math.prod(shape) > 1}
    fitting = [n for n, is_complex in long.items() if is_complex] or list(long)
    if name in arrays or (name is None and len(fitting) == 1):
        return name or fitting[0]
    if not fitting:
        raise WaveformError(
            f"{path} holds no array of samples. Save them as a variable of their own, not in a "
            "struct, a cell or an object."
        )
    lacks = "" if name is None else f" but no {name}"
    raise WaveformError(
        f"{path} holds {', '.join(fitting[:8])}{lacks}. Name the samples, as in "
        f"{path}:{fitting[0]}."
    )


def described(
    recordings: list[Recording], variable: str, scalars: Mapping[str, float]
) -> list[Recording]:
    """Takes the rate and the carrier from variables with the usual names, in any letter case."""
    usable = {name.lower(): value for name, value in scalars.items() if 1 < value <= MAX_RATE_HZ}
    rate_hz, carrier_hz = (
        next((usable[name] for name in names if name in usable), None)
        for names in (RATE_NAMES, CARRIER_NAMES)
    )
    return [
        replace(s, sample_rate_hz=rate_hz, carrier_hz=carrier_hz, variable=variable)
        for s in recordings
    ]
