"""What a link simulation puts between a modem's two ends: OFDM, fading and noise."""

import math
from numbers import Real as Number

import numpy as np

from phy.arrays import Complex, checked
from phy.channel.fading import draw_channel
from phy.channel.noise import add_noise
from phy.channel.settings import Fading
from phy.errors import CmirError, whole_number
from phy.numerology import BINS, PREFIX, SAMPLE_RATE_HZ, SUBCARRIERS, SYMBOL
from phy.ofdm import Modulator


def ofdm_modulate(grid: Complex) -> Complex:
    """OFDM symbols of 256 samples, each after a cyclic prefix of 32.

    x[n] = sum over k of X[k] exp(2j pi k (n - 32) / 256) / sqrt(128), where k runs from -64 to 64
    and skips 0. Subcarriers of unit power give samples of unit power.

    Args:
        grid: The symbols on the subcarriers, (antennas, symbols, 128).

    Returns:
        The samples, (antennas, 288 * symbols).

    Examples:
        >>> ofdm_modulate(np.ones((1, 2, 128))).shape
        (1, 576)
    """
    return Modulator()(checked(grid, np.complex64, "grid", ("antennas", "symbols", SUBCARRIERS)))


def ofdm_demodulate(samples: Complex) -> Complex:
    """The inverse of `ofdm_modulate`, for samples that start with a symbol's prefix.

    Half of the FFT's bins are used, so white noise of variance v becomes v / 2 on a subcarrier.

    Args:
        samples: Whole OFDM symbols, (antennas, 288 * symbols).

    Returns:
        The symbols on the subcarriers, (antennas, symbols, 128).

    Examples:
        >>> grid = np.random.default_rng(0).normal(size=(1, 2, 128))
        >>> np.allclose(ofdm_demodulate(ofdm_modulate(grid)), grid, atol=1e-5)
        True
    """
    samples = checked(samples, np.complex64, "samples", ("antennas", "samples"))
    symbols, rest = divmod(samples.shape[1], SYMBOL)
    if rest:
        raise CmirError(f"{samples.shape[1]} samples are not whole OFDM symbols of {SYMBOL}.")
    bodies = samples.reshape(len(samples), symbols, SYMBOL)[..., PREFIX:]
    return np.asarray(np.fft.fft(bodies, norm="forward")[..., BINS] * math.sqrt(SUBCARRIERS))


def awgn(signal: Complex, noise_var: float, rng: np.random.Generator) -> Complex:
    """Add white, circular Gaussian noise.

    Args:
        signal: Complex samples, of any shape.
        noise_var: The variance of each complex noise sample n, E|n|^2.
        rng: The source of the noise, from `np.random.default_rng`.

    Returns:
        A new complex64 array of the same shape.

    Examples:
        >>> noise = awgn(np.zeros(100_000), 0.5, np.random.default_rng(0))
        >>> print(f"{np.mean(abs(noise) ** 2):.2f}")
        0.50
    """
    if not (isinstance(noise_var, Number) and 0 <= float(noise_var) < math.inf):
        raise CmirError(f"noise_var must be one number, 0 or more; not {noise_var!r}.")
    received: Complex = checked(np.ravel(signal), np.complex64, "signal", ("samples",)).copy()
    add_noise(received, noise_var, _generator(rng))
    return received.reshape(np.shape(signal))


def draw_response(
    fading: Fading | str,
    antennas: int,
    users: int,
    rng: np.random.Generator,
    sample_rate_hz: float = SAMPLE_RATE_HZ,
) -> Complex:
    """One draw of a fading channel on the subcarriers, of unit gain in expectation.

    H(f) = sum over paths p of a[p] exp(-2j pi f tau[p]). On subcarrier s, the antennas receive
    H[s] @ x from users who send x.

    Args:
        fading: The statistics, or the name of their kind.
        antennas: The receiver's antennas.
        users: The senders, with one antenna each.
        rng: The source of the draw, from `np.random.default_rng`.
        sample_rate_hz: The sample rate, which is 256 subcarrier spacings.

    Returns:
        H, (128, antennas, users).

    Examples:
        >>> draw_response("tdl-a", 3, 5, np.random.default_rng(0)).shape
        (128, 3, 5)
    """
    fading = Fading(fading) if isinstance(fading, str) else fading
    if not isinstance(fading, Fading):
        raise CmirError(f"fading must be a Fading or a name such as 'tdl-a', not {fading!r}.")
    if not (isinstance(sample_rate_hz, Number) and 0 < float(sample_rate_hz) < math.inf):
        raise CmirError(f"sample_rate_hz must be above 0, not {sample_rate_hz!r}.")
    sizes = whole_number(antennas, "antennas", 1), whole_number(users, "users", 1)
    return draw_channel(fading, *sizes, _generator(rng)).up.response(sample_rate_hz)


def _generator(rng: object) -> np.random.Generator:
    # A seed would do once, and then give the same noise to every batch.
    if not isinstance(rng, np.random.Generator):
        raise CmirError(f"rng must come from np.random.default_rng(seed); it is {rng!r}.")
    return rng
