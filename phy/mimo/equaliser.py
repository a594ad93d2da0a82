"""Linear receivers that say how noisy each output is."""

import math

import numpy as np

from phy.arrays import Complex, Real
from phy.errors import CmirError
from phy.kernels import batched, simd
from phy.kernels.batched import LANES, conj, power, real
from phy.kernels.jit import kernel

MAX_SINR = 1e12
"""Single-precision samples carry no more than this."""

_LEAST_RIDGE = 1e-15
"""The least that double precision can still see, as a share of a matrix's trace."""


def linear_receiver(
    signatures: Complex, covariance: Complex, zero_forcing: bool = False
) -> tuple[Complex, Real]:
    """Unbiased estimates W @ y of unit-power symbols x, from y = signatures @ x + noise.

    MMSE unless `zero_forcing`. A singular channel gives a tiny SINR, never a NaN.

    signatures: (..., inputs, streams). covariance of the noise: (..., inputs, inputs), of which
    only the lower triangle is read.
    Returns W, (..., streams, inputs), and each stream's SINR, (..., streams).
    """
    return _receiver(signatures, covariance, zero_forcing, signatures.shape[-2])


def linear_sinr(signatures: Complex, covariance: Complex, zero_forcing: bool = False) -> Real:
    """The SINRs of `linear_receiver` alone, in half the time."""
    return _receiver(signatures, covariance, zero_forcing, 0)[1]


def _receiver(
    signatures: Complex, covariance: Complex, zero_forcing: bool, columns: int
) -> tuple[Complex, Real]:
    inputs, streams = signatures.shape[-2:]
    if covariance.shape[-2:] != (inputs, inputs):
        raise CmirError(f"A covariance of {covariance.shape} does not fit {inputs} inputs.")
    if (batch := signatures.shape[:-2]) != covariance.shape[:-2]:
        batch = np.broadcast_shapes(batch, covariance.shape[:-2])
    count = math.prod(batch)

    def flat(matrices: Complex) -> Complex:
        if matrices.ndim > 2 and matrices.shape[:-2] != batch:
            matrices = np.broadcast_to(matrices, batch + matrices.shape[-2:])
        return simd.dense(matrices, np.complex128).reshape(-1, *matrices.shape[-2:])

    weights, sinr = np.empty((count, streams, columns), complex), np.empty((count, streams))
    _solve(flat(signatures), flat(covariance), 1 / MAX_SINR if zero_forcing else 1.0, weights, sinr)
    return weights.reshape(*batch, streams, columns), sinr.reshape(*batch, streams)


@kernel
def _solve(
    signatures: Complex, covariance: Complex, prior: float, weights: Complex, sinr: Real
) -> None:
    """W = (A^H R^-1 A + prior I)^-1 A^H R^-1, each row over its own gain, by Cholesky factors."""
    inputs, streams = signatures.shape[1:]
    noise, noise_scales = batched.empty((inputs, inputs), 0j), batched.empty((inputs,), 0.0)
    gram, gram_scales = batched.empty((streams, streams), 0j), batched.empty((streams,), 0.0)
    whitened, work = batched.empty((streams, inputs), 0j), batched.empty((1, streams), 0j)
    unbias = batched.empty((streams,), 0.0)
    for first in range(0, len(sinr), LANES):
        trace = batched.full(0.0)
        for row in range(inputs):
            for column in range(row + 1):
                noise[row, column] = batched.gather(covariance, first, (row, column))
            trace += real(noise[row, row])
        batched.cholesky(noise, trace * _LEAST_RIDGE + 1e-300, noise_scales)

        trace = batched.full(0.0)
        for stream in range(streams):
            for row in range(inputs):
                whitened[stream, row] = batched.gather(signatures, first, (row, stream))
            batched.forward(noise, noise_scales, whitened, stream)
            for other in range(stream + 1):
                entry = batched.full(0j)
                for row in range(inputs):
                    entry += conj(whitened[stream, row]) * whitened[other, row]
                gram[stream, other] = entry
            trace += real(gram[stream, stream])
        ridge = trace * _LEAST_RIDGE + prior
        batched.cholesky(gram, ridge, gram_scales)

        for stream in range(streams):
            for row in range(stream, streams):
                work[0, row] = batched.full(1 + 0j if row == stream else 0j)
            batched.forward(gram, gram_scales, work, 0, stream)
            error = batched.full(0.0)
            for row in range(stream, streams):
                error += power(work[0, row])
            error = batched.maximum(error, 1 / MAX_SINR)
            gain = batched.maximum(1.0 - ridge * error, 1 / MAX_SINR)
            batched.scatter(sinr, first, (stream,), batched.maximum(gain / error, 1 / MAX_SINR))
            unbias[stream] = 1.0 / gain

        if weights.size:
            for stream in range(streams):
                batched.backward(noise, noise_scales, whitened, stream)
            for column in range(inputs):
                for stream in range(streams):
                    work[0, stream] = conj(whitened[stream, column])
                batched.forward(gram, gram_scales, work, 0)
                batched.backward(gram, gram_scales, work, 0)
                for stream in range(streams):
                    batched.scatter(
                        weights, first, (stream, column), work[0, stream] * unbias[stream]
                    )
