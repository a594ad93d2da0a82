"""People's own words in a figure, with mathematics where they ask for it."""

import logging
import re
import textwrap

log = logging.getLogger("cmir")

_LONGEST = 300
MATH = re.compile(r"(?<!\\)\$.*?(?<!\\)\$")


def literal(text: str) -> str:
    """Markup that shows `text` as it is. A file's name is never mathematics."""
    return _printable(text).replace("$", r"\$")


def with_math(text: str) -> str:
    """Markup in which $...$ is mathematics, unless Matplotlib cannot parse it."""
    from matplotlib.mathtext import MathTextParser

    text = _printable(text)
    try:
        for formula in MATH.findall(text):
            MathTextParser("path").parse(formula)
    except (ValueError, RecursionError):
        log.warning(
            "Warning: Matplotlib cannot set %.60s as mathematics; it is drawn as typed.", text
        )
        return literal(text)
    return literal(text) if "$" in MATH.sub("", text).replace(r"\$", "") else text


def wrapped(markup: str, columns: int) -> str:
    """Lines of about that many characters, broken outside the formulas."""
    formulas = iter(MATH.findall(markup))
    # Each formula stands in as control characters, which `markup` never holds.
    outline = MATH.sub(lambda formula: "\1" + "\0" * (shown_length(formula[0]) - 1), markup)
    lines = textwrap.fill(outline, max(columns, 1), break_long_words=outline == markup)
    return re.sub("\1\0*", lambda _: next(formulas), lines)


def shown_length(markup: str) -> int:
    """Roughly the characters that one line takes when it is drawn."""
    return len(MATH.sub(lambda math: re.sub(r"\\[a-zA-Z]+|[${}^_]+", "x", math[0])[2:], markup))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text[:_LONGEST])
