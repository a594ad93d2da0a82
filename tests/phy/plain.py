"""Plain NumPy twins of the coding kernels, written for reading."""

import numpy as np

from phy.coding import layered, nr
from phy.demapper import LLR_LIMIT


def llrs(symbols, noise_var, points, exact=True):
    """By the definition, over the whole constellation."""
    width = len(points).bit_length() - 1
    scores = -(abs(symbols[..., None].astype(complex) - points) ** 2) / noise_var[..., None]
    reduce = np.logaddexp.reduce if exact else np.max
    ones = [np.arange(len(points)) >> bit & 1 == 1 for bit in reversed(range(width))]
    llr = [reduce(scores[..., ~one], axis=-1) - reduce(scores[..., one], axis=-1) for one in ones]
    return np.stack(llr, axis=-1).reshape(len(symbols), -1).clip(-LLR_LIMIT, LLR_LIMIT)


def box_plus(a, b):
    near, weak = (np.maximum(layered.KNEE - x, 0) for x in (abs(a - b), a + b))
    return np.minimum(a, b) - (near - weak + 3) // 4


def ldpc_decode(code, llr, iterations):
    """One block, with the kernel's arithmetic and no early stop."""
    lifting = code.lifting
    size, info = lifting.size, lifting.info_columns
    soft = np.bincount(code.order, llr, (info + code.rows) * size)
    soft[lifting.info_bits : info * size] = np.inf
    core = np.arange(len(soft)) < (info + nr.CORE_ROWS) * size
    limit = np.where(core, layered.CORE_LIMIT, layered.MESSAGE_LIMIT - 1)
    beliefs = np.floor((soft * layered.STEPS_PER_LLR).clip(-limit, limit) + 0.5).astype(int)
    rows = [
        np.array([column * size + (np.arange(size) + shift) % size for column, shift in row])
        for row in layered.layer_order(lifting.rows(code.rows))
    ]
    messages = [np.zeros_like(bits) for bits in rows]
    for _ in range(iterations):
        for bits, message in zip(rows, messages, strict=True):
            values = (beliefs[bits] - message).clip(-128, 127)
            least, second, third = np.sort([*abs(values), np.full(size, 255)], axis=0)[:3]
            others = box_plus(second, third)
            replies = np.where(abs(values) == least, others, box_plus(least, others))
            signs = np.where(values < 0, -1, 1)
            replies = replies.clip(max=layered.MESSAGE_LIMIT) * signs * signs.prod(axis=0)
            beliefs[bits] = (values + replies).clip(-128, 127)
            message[:] = beliefs[bits] - values
    return beliefs[: lifting.info_bits] < 0


def awgn(symbols, noise_var, rng):
    noise = rng.standard_normal((*symbols.shape, 2), np.float32).view(np.complex64)[..., 0]
    return symbols + noise * np.sqrt(noise_var / 2, dtype=np.float32)


def lost_blocks(modem, noise_var, blocks, rng):
    """How many of that many random blocks are decoded wrongly."""
    bits = rng.integers(0, 2, (blocks, modem.info_bits), np.uint8)
    seeds = np.arange(blocks, dtype=np.uint64)
    received = awgn(modem.transmit(bits, seeds), noise_var, rng)
    return int((modem.receive(received, noise_var, seeds) != bits).any(axis=1).sum())
