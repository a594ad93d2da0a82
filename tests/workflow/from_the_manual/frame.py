"""docs/specification/frame.md: symbols, headers, pilots and control frames."""

import struct
from collections import namedtuple
from fractions import Fraction
from functools import cache
from math import ceil

import numpy as np
from scipy.signal.windows import dpss

from tests.workflow.from_the_manual.coding import ldpc, ldpc_read, modulate, scrambler, with_crc
from tests.workflow.from_the_manual.plan import plan_id

BINS = np.r_[-64:0, 1:65]
PLACES = 37 * np.arange(128) % 128
HEADER = struct.Struct(">BB4sIBIHIHBHHB")
Header = namedtuple(
    "Header",
    "version kind plan symbols round sequence stage first blocks bits numerator denominator pilots",
    defaults=[0] * 9,
)
BEACON, CSI_FEEDBACK, UPLINK, CSI_BROADCAST, DOWNLINK = range(5)


def samples(grid):
    return (grid @ np.exp(2j * np.pi * np.outer(BINS, np.r_[-32:256]) / 256)).ravel() / 128**0.5


def grid_of(samples):
    return np.fft.fft(samples.reshape(-1, 288)[:, 32:])[:, BINS] * 128**0.5 / 256


def lay_out(run):
    return np.pad(run, (0, -len(run) % 128)).reshape(-1, 128)[:, np.argsort(PLACES)]


def known(u, rows):
    return (1 - 2.0 * scrambler(2**63 + u, 256 * rows).reshape(rows, 128, 2)) @ [1, 1j] / 2**0.5


def diversity(antenna, antennas):
    d = 2 * (antenna % 4) + antenna // 4 % 2
    return np.exp(-2j * np.pi * BINS * d / 256) / antennas**0.5


def read_message(grid, n):
    """The n bytes at the start of an equalised grid."""
    blocks, rate = ceil(n / 1052), Fraction(11, 32)
    k = 8 * (max(16, ceil(n / blocks)) + 4)
    run, length = grid[:, PLACES].ravel(), len(ldpc(k, rate, 2)[2])
    hard = np.stack([run.real > 0, run.imag > 0], axis=1).ravel()[: blocks * length]
    message = b""
    for bits in hard.reshape(blocks, length) ^ scrambler(2**63 + 4, length):
        block = np.packbits(ldpc_read(bits, k, rate, 2)).tobytes()
        assert block == with_crc(block[:-4])
        message += block[:-4]
    return message[:n]


def payload(grid, owner=0, owners=1):
    grid = grid if len(grid) else np.zeros((1, 128), complex)
    before = [*range(0, len(grid), 24), len(grid)]
    mine = np.add.outer(range(len(before)), range(128)) % owners == owner
    return np.insert(grid.astype(complex), before, known(2, len(before)) * mine * owners**0.5, 0)


def without_pilots(grid):
    return np.delete(grid[:-1], np.s_[::25], axis=0)


@cache
def head(header):
    wave = known(0, 1) * np.exp(2j * np.pi * np.outer([0, 32, 64], BINS) / 256) * [[1], [1], [-1]]
    return np.vstack([wave, lay_out(modulate(HEADER.pack(*header), 2**63 + 4))])


def frames(grid):
    """Each header of a noiseless transmission, and the rest of its frame over the head's gain."""
    while len(grid):
        channel = grid[0] / known(0, 1)
        header = Header(*HEADER.unpack(read_message(grid[3:6] / channel, 29)))
        yield header, grid[6 : header.symbols] / channel
        grid = grid[header.symbols :]


def beacon(plan, antenna):
    antennas = plan["antennas"]
    weight, rounds = diversity(antenna, antennas), np.arange(24 * antennas)
    sounding = known(1, len(rounds)) * (rounds % antennas == antenna)[:, None]
    section = np.vstack([sounding, payload([]) * weight])
    header = Header(1, BEACON, plan_id(plan)[:4], 6 + len(section), 1)
    return np.vstack([head(header) * weight, section])


def links(section, sounding, n):
    """The responses (links, 128) in the n-byte message that follows a section's sounding."""
    grid = without_pilots(section[sounding:]) * known(2, 1) / section[sounding]
    message = np.frombuffer(read_message(grid, n), [("step", ">f4"), ("levels", "u1", 80)])
    levels = np.unpackbits(message["levels"]).reshape(-1, 32, 2, 10) @ 2 ** np.arange(10)[::-1]
    slepian = dpss(129, 129 * 24 / 256, 32).T
    q, r = np.linalg.qr(np.delete(slepian * np.sign(slepian[65]), 64, axis=0))
    basis = (q * np.sign(r.diagonal())).T * np.exp(-2j * np.pi * BINS * 20 / 256)
    return (levels - 512) @ [1, 1j] * message["step"][:, None] @ basis
