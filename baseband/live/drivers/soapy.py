"""The part of SoapySDR 0.8's C interface that a node needs, through ctypes.

SoapySDR's own bindings have no wheel, and a distribution's fit only its own Python.
"""

import ctypes
import ctypes.util
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_size_t, c_void_p
from ctypes import c_longlong as c_time
from functools import cache
from typing import Any

from phy.arrays import Complex
from phy.errors import CmirError

TX, RX = 0, 1
END_BURST, HAS_TIME = 2, 4
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(
    -1, -8, -1
)

Ranges = list[tuple[float, float]]
"""The least and the greatest value of each range that a radio offers."""


class _Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class _ArgInfo(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("key", "value", "name", "description", "units")),
        *(("type", c_int), ("range", _Range), ("count", c_size_t)),
        *((name, POINTER(c_char_p)) for name in ("options", "option_names")),
    )


_CHANNEL, _LENGTH = (c_int, c_size_t), POINTER(c_size_t)
_BUFFERS = (c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int))
_METHODS: dict[str, tuple[Any, ...]] = {  # The result, then the arguments after the device.
    "unmake": (c_int,),
    "getNumChannels": (c_size_t, c_int),
    "hasHardwareTime": (c_bool, c_char_p),
    "getDriverKey": (c_char_p,),
    "listClockSources": (POINTER(c_char_p), _LENGTH),
    "setClockSource": (c_int, c_char_p),
    "getClockSource": (c_char_p,),
    "listAntennas": (POINTER(c_char_p), *_CHANNEL, _LENGTH),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getAntenna": (c_char_p, *_CHANNEL),
    "getSampleRateRange": (POINTER(_Range), *_CHANNEL, _LENGTH),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "getFrequencyRange": (POINTER(_Range), *_CHANNEL, _LENGTH),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "getFrequency": (c_double, *_CHANNEL),
    "getBandwidthRange": (POINTER(_Range), *_CHANNEL, _LENGTH),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "getBandwidth": (c_double, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainRange": (_Range, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "getStreamArgsInfo": (POINTER(_ArgInfo), *_CHANNEL, _LENGTH),
    "setupStream": (c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, c_void_p),
    "getStreamMTU": (c_size_t, c_void_p),
    "getHardwareTime": (c_time, c_char_p),
    "activateStream": (c_int, c_void_p, c_int, c_time, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_time),
    "closeStream": (c_int, c_void_p),
    "readStream": (c_int, *_BUFFERS, POINTER(c_time), c_long),
    "writeStream": (c_int, *_BUFFERS, c_time, c_long),
    "readStreamStatus": (
        c_int,
        c_void_p,
        POINTER(c_size_t),
        POINTER(c_int),
        POINTER(c_time),
        c_long,
    ),
}


class Device:
    """An open radio. `call("getSampleRate", RX, 0)` is the C function of that name.

    The few strings and lists that it returns while it is set up are never freed.
    """

    def __init__(self, arguments: str) -> None:
        self._library, self.name = _library(), f"--device {arguments}"
        self._handle = self._library.SoapySDRDevice_makeStrArgs(os.fsencode(arguments))
        if not self._handle:
            raise CmirError(f"{self.name} did not open: {self._last_error()}.")

    def call(self, method: str, *arguments: object) -> Any:
        return getattr(self._library, f"SoapySDRDevice_{method}")(self._handle, *arguments)

    def require(self, method: str, *arguments: object) -> None:
        """Call a function that returns 0 unless it fails."""
        if status := self.call(method, *arguments):
            raise self.failure(method, status)

    def failure(self, method: str, status: int) -> CmirError:
        cause = self._last_error() or self._library.SoapySDR_errToStr(status).decode()
        return CmirError(f"{self.name} failed in {method}: {cause}.")

    def text(self, method: str, *arguments: object) -> str:
        return _text(self.call(method, *arguments))

    def names(self, method: str, *arguments: object) -> list[str]:
        return [_text(name) for name in self._list(method, *arguments)]

    def ranges(self, method: str, *arguments: object) -> Ranges:
        return [(each.minimum, each.maximum) for each in self._list(method, *arguments)]

    def stream_arguments(self, direction: int, channel: int) -> dict[str, list[str]]:
        """Each argument that a stream lists, with its values if they are few."""
        listed = self._list("getStreamArgsInfo", direction, channel)
        return {_text(one.key): list(map(_text, one.options[: one.count])) for one in listed}

    def time_ns(self) -> int:
        time_ns = int(self.call("getHardwareTime", b""))
        if self._library.SoapySDRDevice_lastStatus():
            raise self.failure("getHardwareTime", STREAM_ERROR)
        return time_ns

    def open_stream(self, direction: int, channels: Sequence[int], args: Mapping[str, str]) -> int:
        texts = c_char_p * len(args)
        keys, values = (texts(*map(os.fsencode, side)) for side in (args, args.values()))
        layout = (b"CF32", (c_size_t * len(channels))(*channels), len(channels))
        stream = self.call(
            "setupStream", direction, *layout, byref(_Kwargs(len(args), keys, values))
        )
        if not stream:
            raise self.failure("setupStream", NOT_SUPPORTED)
        return int(stream)

    def read(self, stream: int, samples: Complex, timeout_s: float) -> tuple[int, int | None]:
        """Fill the start of `samples`. Returns the count or an error, and the time in ns if any."""
        flags, time_ns = c_int(), c_time()
        buffers = (_rows(samples), samples.shape[1], byref(flags))
        count = self.call("readStream", stream, *buffers, byref(time_ns), round(1e6 * timeout_s))
        return count, time_ns.value if flags.value & HAS_TIME else None

    def write(
        self, stream: int, samples: Complex, time_ns: int, last: bool, timeout_s: float
    ) -> int:
        """Returns how many of `samples` the radio took, or an error."""
        flags = c_int(HAS_TIME | END_BURST * last)
        buffers = (_rows(samples), samples.shape[1], byref(flags))
        return int(self.call("writeStream", stream, *buffers, time_ns, round(1e6 * timeout_s)))

    def status(self, stream: int) -> int:
        """The next event that the stream has to report; TIMEOUT if there is none."""
        outputs = (byref(c_size_t()), byref(c_int()), byref(c_time()))
        return int(self.call("readStreamStatus", stream, *outputs, 0))

    def _list(self, method: str, *arguments: object) -> list[Any]:
        items = self.call(method, *arguments, byref(length := c_size_t()))
        return list(items[: length.value]) if items else []

    def _last_error(self) -> str:
        return _text(self._library.SoapySDRDevice_lastError()).rstrip(".")


def _rows(samples: Complex) -> "ctypes.Array[c_void_p]":
    assert samples.dtype == "complex64"
    assert samples.strides[1] == samples.itemsize
    first, step = samples.ctypes.data, samples.strides[0]
    return (c_void_p * len(samples))(*(first + row * step for row in range(len(samples))))


def _text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")


@cache
def _library() -> ctypes.CDLL:
    library = None
    with suppress(OSError):
        library = ctypes.CDLL(ctypes.util.find_library("SoapySDR") or "libSoapySDR.so.0.8")
    if library is None:
        raise CmirError("--device needs SoapySDR 0.8 and your radio's driver; install them.")
    for name in ("SoapySDR_getABIVersion", "SoapySDR_errToStr", "SoapySDRDevice_lastError"):
        getattr(library, name).restype = c_char_p
    # Before 0.8 setupStream took other arguments, and calling it this way would crash.
    if not (version := library.SoapySDR_getABIVersion().decode()).startswith("0.8"):
        raise CmirError(f"--device needs SoapySDR 0.8, and this machine has {version}.")
    library.SoapySDRDevice_makeStrArgs.restype = c_void_p
    for method, (result, *arguments) in _METHODS.items():
        function = getattr(library, f"SoapySDRDevice_{method}")
        function.restype, function.argtypes = result, [c_void_p, *arguments]
    return library
