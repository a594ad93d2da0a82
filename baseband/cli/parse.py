"""Values as people type them: ranges, rates, frequencies and lists."""

import logging
import math
import re
from decimal import Decimal
from fractions import Fraction

from phy.errors import CmirError
from phy.mcs import ratio

log = logging.getLogger("cmir")

MAX_POINTS = 10_000
_AN_INCH = {"in": 1, "cm": 2.54, "mm": 25.4, "pt": 72}
_MULTIPLIERS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


def number(text: str, option: str) -> float:
    """A real number or `inf`."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise CmirError(f"{option}: {text!r} is not a number.")
    return value


def numbers(text: str, option: str) -> tuple[float, ...]:
    """A comma list."""
    return tuple(number(item, option) for item in text.split(","))


def whole_numbers(text: str, option: str) -> tuple[int, ...]:
    """A comma list of counts."""
    if not re.fullmatch(r"\s*\d{1,9}\s*(,\s*\d{1,9}\s*)*", text):
        raise CmirError(f"{option}: {text!r} is not a list of whole numbers such as 3,3,1,2.")
    return tuple(map(int, text.split(",")))


def number_range(text: str, option: str) -> tuple[float, ...]:
    """`start:stop:step` with both ends included, or a comma list."""
    if not text.strip():
        raise CmirError(f"{option} is empty; give start:stop:step or a comma list.")
    if ":" not in text:
        return tuple(dict.fromkeys(numbers(text, option)))
    ends = [number(item, option) for item in text.split(":")]
    if len(ends) != 3 or not all(map(math.isfinite, ends)):
        example = f"{text.strip()}:1" if len(ends) == 2 else "0:10:2"
        raise CmirError(f"{option}: {text!r} is not start:stop:step, as in {example}.")
    start, stop, step = (Decimal(repr(end)) for end in ends)
    _check_order(start, stop, step, f"{option}: {text!r}")
    if step <= 0 or stop < start:
        raise CmirError(f"{option}: {text!r} needs start <= stop and a step above 0.")
    count = int((stop - start) / step) + 1
    if count > MAX_POINTS:
        raise CmirError(f"{option}: {text!r} has over {MAX_POINTS} points; use a larger step.")
    return tuple(float(start + index * step) for index in range(count))


def _check_order(first: Decimal, second: Decimal, third: Decimal, what: str) -> None:
    """Refuse MATLAB's start:step:stop, where that reading is the one that makes sense."""
    steps = (second - first) / third if third > 0 else Decimal(0)
    matlab_steps = (third - first) / second if second else Decimal(0)
    if matlab_steps < 1 or second == third:
        return
    low, high = sorted((first, third))
    spelling = ":".join(f"{float(value):g}" for value in (low, high, abs(second)))
    ends_on_stop, matlab_ends_on_stop = (n == int(n) for n in (steps, matlab_steps))
    if steps < 1 or (matlab_ends_on_stop and not ends_on_stop and abs(second) < third):
        raise CmirError(f"{what} is in MATLAB's order. Write start:stop:step, as in {spelling}.")
    if matlab_ends_on_stop and 0 < second < third:
        log.warning("Note: %s ends at %g. For MATLAB's meaning, write %s.", what, second, spelling)


def limits(text: str, option: str) -> tuple[float | None, float | None]:
    """`low,high` or `low:high`. An end that is left empty is None."""
    ends = re.split("[,:]", text.strip().strip("[]()"))
    if len(ends) != 2:
        raise CmirError(f"{option}: {text!r} is not low,high, as in 1,10.")
    low, high = (number(end, option) if end.strip() else None for end in ends)
    return low, high


def inches(text: str, option: str) -> tuple[float, float]:
    """A width and a height: `3.5x2.6` in inches, or with a unit, `9x6.5cm`."""
    side = r"\s*(\d+\.?\d*|\.\d+)\s*(in|cm|mm|pt)?\s*"
    match = re.fullmatch(rf"{side}[x,\u00d7]{side}", text.lower())
    if not match:
        raise CmirError(f"{option}: {text!r} is not a size such as 3.5x2.6 (inches) or 9x6.5cm.")
    width, width_unit, height, height_unit = match.groups()
    return (
        float(width) / _AN_INCH[width_unit or height_unit or "in"],
        float(height) / _AN_INCH[height_unit or width_unit or "in"],
    )


def fraction(text: str, option: str) -> Fraction:
    """`1/2`, `0.5` or `682.5/1024`."""
    try:
        return ratio(text)
    except ValueError:
        raise CmirError(f"{option}: {text!r} is not a fraction such as 1/2 or 0.5.") from None


def frequency(text: str, option: str) -> float:
    """`10e6`, `10M`, `10MS/s` or `2.45GHz`, in hertz."""
    pattern = r"(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?\s*([kmg]?)(?:hz|s/s|sps)?"
    match = re.fullmatch(pattern, text.strip().lower())
    if not match or not float(match[1]):
        raise CmirError(f"{option}: {text!r} is not a frequency such as 10e6, 10M or 2.45GHz.")
    return float(Decimal(match[1] + (match[2] or "")) * _MULTIPLIERS[match[3]])


def duration(text: str, option: str) -> float:
    """`300ns`, `0.3us` or `3e-7`, in seconds. A bare number of 1 or more counts nanoseconds."""
    match = re.fullmatch(r"(.*?)\s*(ns|us|µs|s)?", text.strip().lower(), re.DOTALL)
    assert match
    value = number(match[1], option)
    unit = match[2] or ("ns" if value >= 1 else "s")
    return value / {"ns": 1e9, "us": 1e6, "µs": 1e6, "s": 1.0}[unit]
