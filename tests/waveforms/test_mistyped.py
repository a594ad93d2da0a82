"""Samples declared as another type are refused for that, and as their own type never are."""

import numpy as np
import pytest

from waveforms import WaveformError, open_capture

TYPES = {"cf32": "<f4", "cf64": "<f8", "cs32": "<i4", "cs16": "<i2", "cs8": "i1", "cu8": "u1"}
NOISE = np.random.default_rng(0).normal(size=40_000)


def save(values, name):
    """`values` at full scale 1."""
    dtype = np.dtype(TYPES[name])
    if dtype.kind != "f":
        half = 2.0 ** (8 * dtype.itemsize - 1)
        values = np.clip(np.rint(values * half), -half, half - 1) + half * (dtype.kind == "u")
    values.astype(dtype).tofile("rx.iq")


@pytest.mark.parametrize("level", [0.03, 0.15])
@pytest.mark.parametrize(
    ("held", "declared"),
    [
        *((held, other) for held in ("cf32", "cf64") for other in TYPES if other != held),
        *((held, other) for held in ("cs16", "cs8", "cu8") for other in ("cf32", "cf64")),
        *(("cs16", "cs8"), ("cs16", "cu8"), ("cs8", "cs16"), ("cu8", "cs16")),
    ],
)
def test_the_message_names_the_true_type(held, declared, level):
    save(level * NOISE, held)
    with pytest.raises(WaveformError, match=f"by its values.*--in-format.* {held}"):
        open_capture("rx.iq", declared)


def test_floats_that_count_steps_and_swapped_bytes():
    np.rint(20 * NOISE).astype("<f4").tofile("rx.iq")
    with pytest.raises(WaveformError, match="--in-format cf32"):
        open_capture("rx.iq", "pluto")
    for code, declared in ((">f4", "cf32"), (">i2", "cs16")):
        (500 * NOISE).astype(code).tofile("rx.iq")
        with pytest.raises(WaveformError, match="big-endian"):
            open_capture("rx.iq", declared)


@pytest.mark.parametrize("name", TYPES)
def test_no_signal_of_the_declared_type_is_refused(name):
    tone = np.exp(0.0123j * np.arange(20_000)).view(float)
    shapes = {
        "noise": NOISE,
        "tone": tone,
        "real": NOISE * np.resize([1, 0], 40_000),
        "BPSK": np.sign(NOISE) * np.resize([1, 0], 40_000) + 0.02 * NOISE[::-1],
        "QPSK": np.sign(NOISE),
        "DC": 1 + 0.05 * NOISE,
        "burst": NOISE * (np.arange(40_000) < 3000),
        "decay": NOISE * 0.99 ** np.arange(40_000),
    }
    if name != "cs32":  # In 32 bits, noisy QPSK at half scale has the bytes of floats.
        shapes["noisy QPSK"] = np.sign(NOISE) + 0.02 * NOISE[::-1]
    for values in shapes.values():
        for level in (1e-4, 1e-3, 0.01, 0.1, 0.25, 0.5):
            save(level * values, name)
            assert open_capture("rx.iq", name).length == 20_000
