"""A modulation and coding scheme (MCS), and how many bits it sends. Light to import."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from phy.coding import nr
from phy.errors import CmirError, whole_number

CODES = ("ldpc", "conv", "none")
QAMS = (2, 4, 16, 64, 256)
ENGINES = ("fast", "commpy")
CONV_RATES = tuple(map(Fraction, ("1/32", "1/16", "1/8", "1/4", "1/2", "2/3", "3/4", "5/6")))
MIN_LDPC_RATE = Fraction(1, 64)
MAX_LDPC_RATE = Fraction(15, 16)
MAX_BLOCK_BITS = 8448
"""The longest block that every code takes."""
CONV_TAIL_BITS = 6

_BLOCK_BITS = {"ldpc": (12, MAX_BLOCK_BITS), "conv": (1, 100_000), "none": (1, 100_000)}


@dataclass(frozen=True, init=False)
class Mcs:
    """A modulation and coding scheme. k bits take about k / (rate * log2(qam)) symbols.

    Args:
        code: "ldpc" (5G NR), "conv" (802.11, constraint length 7) or "none".
        qam: The points in the constellation: 2, 4, 16, 64 or 256.
        rate: The code rate: a fraction, a float, or text such as "2/3" or "682.5/1024". LDPC
            takes any from 1/64 to 15/16. Code "none" needs 1.

    Examples:
        >>> mcs = Mcs("ldpc", 64, "2/3")
        >>> print(mcs, mcs.symbols(1000), sep=": ")
        64-QAM, ldpc 2/3: 250
    """

    code: str
    qam: int
    rate: Fraction

    def __init__(
        self, code: str = "ldpc", qam: int = 16, rate: Fraction | float | str = Fraction(1, 2)
    ) -> None:
        if code not in CODES:
            raise CmirError(f"There is no code {code!r}. Choose from {_listed(CODES)}.")
        object.__setattr__(self, "code", code)
        object.__setattr__(self, "qam", 1 << bits_per_symbol(qam))
        try:
            # A float such as 2 / 3 stands for the simple fraction next to it.
            exact = ratio(rate) if isinstance(rate, str) else Fraction(rate)
            rate = exact.limit_denominator(1_000_000)
        except (ValueError, TypeError, ArithmeticError):
            raise CmirError(f"{rate!r} is not a rate. Give a fraction such as 1/2.") from None
        object.__setattr__(self, "rate", rate)
        if self.code == "none" and rate != 1:
            raise CmirError(f"Code none has rate 1, not {rate}. Drop the rate or choose a code.")
        if self.code == "conv" and rate not in CONV_RATES:
            raise CmirError(f"Code conv has no rate {rate}. Choose from {_listed(CONV_RATES)}.")
        if self.code == "ldpc" and not MIN_LDPC_RATE <= rate <= MAX_LDPC_RATE:
            advice = f"Choose one from {MIN_LDPC_RATE} to {MAX_LDPC_RATE}."
            if 16 <= rate <= 960:  # The 5G tables list the rate times 1024.
                advice = f"For a rate from a 5G table, write {float(rate):g}/1024."
            raise CmirError(f"Code ldpc has no rate {rate}. {advice}")

    def __hash__(self) -> int:
        # A Fraction's own hash takes a modular inverse, and an MCS keys many caches.
        return hash((self.code, self.qam, self.rate.numerator, self.rate.denominator))

    def __str__(self) -> str:
        name = {2: "BPSK", 4: "QPSK"}.get(self.qam, f"{self.qam}-QAM")
        return f"{name}, uncoded" if self.code == "none" else f"{name}, {self.code} {self.rate}"

    @property
    def bits_per_symbol(self) -> int:
        """The coded bits that one symbol carries."""
        return self.qam.bit_length() - 1

    def coded_bits(self, info_bits: int) -> int:
        """The bits sent for a block, with tails and the padding to whole symbols.

        Args:
            info_bits: The information bits in the block.
        """
        return self.symbols(info_bits) * self.bits_per_symbol

    def symbols(self, info_bits: int) -> int:
        """The symbols sent for a block.

        Args:
            info_bits: The information bits in the block.
        """
        return self._symbols(whole_number(info_bits, "A block's length in bits", 0))

    @lru_cache(maxsize=4096)  # noqa: B019 (an MCS is three small values)
    def _symbols(self, info_bits: int) -> int:
        bits = self._nominal_bits(info_bits)
        if self.code == "ldpc":
            bits = max(bits, self.lifting(info_bits).fewest_bits)
        return -(-bits // self.bits_per_symbol)

    def lifting(self, info_bits: int) -> nr.Lifting:
        """The LDPC graph that carries a block at this rate.

        Args:
            info_bits: The information bits in the block.
        """
        sent = self._nominal_bits(info_bits)
        return nr.lift(info_bits, info_bits / sent)

    def _nominal_bits(self, info_bits: int) -> int:
        info_bits = whole_number(info_bits, "A block's length in bits", 0)
        shortest, longest = _BLOCK_BITS[self.code]
        if not shortest <= info_bits <= longest:
            raise CmirError(
                f"Code {self.code} cannot make a block of {info_bits} bits. "
                f"Choose a length from {shortest} to {longest}."
            )
        tail = CONV_TAIL_BITS if self.code == "conv" else 0
        return -(-(info_bits + tail) * self.rate.denominator // self.rate.numerator)


def ratio(text: str) -> Fraction:
    """The number in text such as 2, 0.5, 1/2 or 682.5/1024. Anything else is a ValueError."""
    decimal = r"\s*([-+]?(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:[eE][-+]?\d\d?)?)\s*"
    match = re.fullmatch(f"{decimal}(?:/{decimal})?", text)
    if not match or not (denominator := Fraction(match[2] or 1)):
        raise ValueError(text)
    return Fraction(match[1]) / denominator


def bits_per_symbol(qam: int) -> int:
    """log2(qam), for a constellation that exists."""
    if qam not in QAMS:
        shown = repr(qam) if isinstance(qam, str) else qam
        raise CmirError(f"There is no {shown}-QAM. Choose from {_listed(QAMS)}.")
    return int(qam).bit_length() - 1


def require_code(mcs: Mcs, *codes: str) -> Mcs:
    """`mcs`, if it is an Mcs with one of these codes."""
    if not isinstance(mcs, Mcs) or mcs.code not in codes:
        raise CmirError(f"Expected an MCS such as Mcs({codes[0]!r}, 16, '1/2'), not {mcs!r}.")
    return mcs


def _listed(choices: tuple[object, ...]) -> str:
    return ", ".join(map(str, choices))
