"""docs/specification/coding.md: from bytes to symbols, and the erasure code."""

import zlib
from fractions import Fraction
from functools import cache
from itertools import count
from math import ceil, floor, gcd
from pathlib import Path

import numpy as np

TABLES = Path(__file__).parents[3] / "phy" / "coding"
LIFTING_SETS = {a << j: i for i, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8)}
PUNCTURING = {"2/3": "1110", "3/4": "111001", "5/6": "1110011001"}


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def with_crc(payload):
    return payload + zlib.crc32(payload).to_bytes(4, "little")


def scrambler(seed, n):
    def mix(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9
        z = (z ^ z >> 27) * 0x94D049BB133111EB
        return z ^ z >> 31

    step, i = 0x9E3779B97F4A7C15, np.arange(n, dtype=np.uint64)
    words = mix(mix(np.array([seed], np.uint64) + step) + (i // 64 + 1) * step)
    return (words >> i % 64 & 1).astype(np.uint8)


@cache
def ldpc(k, rate, m):
    """The checks, each {column: shift}; Z; and the codeword's bit at each place that is sent."""
    r = Fraction(k, ceil(k / rate))
    second = k <= 292 or (k <= 3824 and r <= 0.67) or (k <= 3840 and r <= 0.25)
    kb = (6 if k <= 192 else 8 if k <= 560 else 9 if k <= 640 else 10) if second else 22
    z = min(size for size in LIFTING_SETS if kb * size >= k)
    table = np.loadtxt(TABLES / f"nr_bg{1 + second}.csv", int, delimiter=",", skiprows=2)
    checks = [{} for _ in range(42 if second else 46)]
    for row, column, *shifts in table.tolist():
        checks[row][column] = shifts[LIFTING_SETS[z]] % z
    data = 10 if second else 22
    buffer = np.r_[2 * z : k, data * z : (data + len(checks)) * z]
    n = m * ceil(max(ceil(k / rate), k + ceil(1.5 * z)) / m)
    e, p = [], 0
    while len(e) < n:
        lap = min(len(buffer), n - len(e))
        p = next(p for p in count(p + 1) if gcd(p, lap) == 1)
        e.extend(buffer[np.arange(lap) * p % lap])
    return checks, z, np.reshape(e, (m, -1))[[*range(0, m, 2), *range(1, m, 2)]].T.ravel()


def complete(word, unknown, checks):
    """Fills in the unknown rows of a codeword (columns, Z), which are zero, a check at a time."""
    for check in checks:
        if len(missing := unknown & set(check)) == 1:
            (column,) = missing
            word[column] = np.roll(syndrome(word, check), check[column])
            unknown.remove(column)


def syndrome(word, check):
    z, (columns, shifts) = word.shape[1], np.array([*check.items()]).T[..., None]
    return word[columns, (shifts + np.arange(z)) % z].sum(axis=0) % 2


def ldpc_encode(bits, rate, m):
    checks, z, sent = ldpc(len(bits), rate, m)
    first = 10 if len(checks) == 42 else 22
    word = np.zeros((first + len(checks), z), np.uint8)
    word.flat[: len(bits)] = bits
    # In the sum of the first four checks, all parity cancels but one shift of its first column.
    shifts = [check[first] for check in checks[:4] if first in check]
    total = sum(syndrome(word, check) for check in checks[:4]) % 2
    word[first] = np.roll(total, min(shifts, key=shifts.count))
    complete(word, set(range(first + 1, sent.max() // z + 1)), checks)
    return word.ravel()[sent]


def ldpc_read(bits, k, rate, m):
    """The k bits behind coded bits that hold no error."""
    checks, z, sent = ldpc(k, rate, m)
    word = np.zeros((52 if len(checks) == 42 else 68, z), np.uint8)
    word.flat[sent] = bits
    complete(word, {0, 1, *range((sent.max() + 1) // z, len(word))}, checks)
    return word.ravel()[:k]


def conv_encode(bits, rate, m):
    taps = ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])
    stream = np.stack([np.convolve(bits, tap) % 2 for tap in taps], axis=1).ravel()
    keep = np.resize([int(bit) for bit in PUNCTURING.get(str(rate), "1")], len(stream))
    stream = stream.repeat(keep * max(1, floor(1 / (2 * rate))))
    n = m * ceil(ceil((len(bits) + 6) / rate) / m)
    p = next(p for p in count(49 * min(n, 128 * m) // 128) if gcd(p, n) == 1)
    return np.resize(stream, n)[np.argsort(np.arange(n) * p % n)]


def qam(bits, m):
    if m == 1:
        return 1 - 2.0 * bits
    a = np.arange(2 ** (m // 2))
    amplitude = (2 * np.argsort(a ^ a >> 1) + 1 - len(a)) / np.sqrt(2 * (2**m - 1) / 3)
    return amplitude[bits.reshape(-1, 2, m // 2) @ 2 ** np.arange(m // 2)[::-1]] @ [1, 1j]


def modulate(payload, seed, code="ldpc", rate=Fraction(11, 32), m=2):
    bits = bits_of(with_crc(payload))
    if code == "none":
        bits = np.pad(bits, (0, -len(bits) % m))
    else:
        bits = {"ldpc": ldpc_encode, "conv": conv_encode}[code](bits, rate, m)
    return qam(bits ^ scrambler(seed, len(bits)), m)


@cache
def field(f):
    """The powers of x in GF(2^f), and their logarithms."""
    powers = [1]
    for _ in range(2**f - 2):
        double = 2 * powers[-1]
        powers.append(min(double, double ^ {4: 0x13, 8: 0x11D, 16: 0x1002D}[f]))
    return np.array(powers), np.argsort([0, *powers]) - 1


def erasure_block(data, b, f):
    """Block number b of the code over data (blocks, bytes)."""
    if b < len(data):
        return data[b].tobytes()
    powers, logs = field(f)
    d = np.stack([data & 15, data >> 4], -1) if f == 4 else data.copy().view(f"<u{f // 8}")
    terms = [(dj > 0) * powers[(logs[dj] - logs[b ^ j]) % len(powers)] for j, dj in enumerate(d)]
    total = np.bitwise_xor.reduce(terms)
    return (total @ [1, 16] if f == 4 else total).astype("<u2" if f == 16 else "u1").tobytes()
