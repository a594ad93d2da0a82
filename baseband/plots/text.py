"""People's own words in a figure: mathematics where they ask for it, and any script."""

import logging
import re
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

log = logging.getLogger("cmir")

_LONGEST = 300
_MATH = re.compile(r"(?<!\\)\$.*?(?<!\\)\$")


def literal(text: str) -> str:
    """Markup that shows `text` as it is. A file's name is never mathematics."""
    return _printable(text).replace("$", r"\$")


def with_math(text: str) -> str:
    """Markup in which $...$ is mathematics, unless Matplotlib cannot parse it."""
    text = _printable(text)
    try:
        for formula in _MATH.findall(text):
            MathTextParser("path").parse(formula)
    except (ValueError, RecursionError):
        log.warning(
            "Warning: Matplotlib cannot set %.60s as mathematics; it is drawn as typed.", text
        )
        return literal(text)
    return literal(text) if "$" in _MATH.sub("", text).replace(r"\$", "") else text


def wrapped(markup: str, columns: int) -> str:
    """Lines of about that many characters, broken outside the formulas."""
    formulas = iter(_MATH.findall(markup))
    # Each formula stands in as control characters, which `markup` never holds.
    outline = _MATH.sub(lambda formula: "\1" + "\0" * (shown_length(formula[0]) - 1), markup)
    lines = textwrap.fill(outline, max(columns, 1), break_long_words=outline == markup)
    return re.sub("\1\0*", lambda _: next(formulas), lines)


def shown_length(markup: str) -> int:
    """Roughly the characters that one line takes when it is drawn."""
    return len(_MATH.sub(lambda math: re.sub(r"\\[a-zA-Z]+|[${}^_]+", "x", math[0])[2:], markup))


def find_fonts(figure: Figure) -> None:
    """Give each text the installed fonts that it needs, and spell out what no font has."""
    unfound: set[str] = set()
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        lacking = {c for c in text.get_text() if c != "\n" and not own.get_char_index(ord(c))}
        families = []
        for path, font in _installed_fonts() if lacking else ():
            if covered := {c for c in lacking if font.get_char_index(ord(c))}:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                if not (lacking := lacking - covered):
                    break
        # A text with mathematics is set in its first font alone.
        usual, has_math = text.get_fontfamily(), _MATH.search(text.get_text())
        text.set_fontfamily([*families, *usual] if has_math else [*usual, *families])
        text.set_text(text.get_text().translate({ord(c): f"[U+{ord(c):X}]" for c in lacking}))
        unfound |= lacking
    if unfound:
        log.warning(
            "Warning: no installed font has %s, so the figure gives character codes. Install one "
            "that does, such as Noto Sans CJK for Chinese, Japanese and Korean.",
            "".join(sorted(unfound))[:20],
        )


def _installed_fonts() -> Iterator[tuple[str, FT2Font]]:
    """The scalable fonts, regular ones first. Matplotlib's own list misses those added lately."""
    bundled = Path(matplotlib.get_data_path(), "fonts", "ttf", "STIXGeneral.ttf")
    paths = [*sorted(font_manager.findSystemFonts()), str(bundled)]
    for path in sorted(paths, key=lambda path: bool(re.search("Bold|Italic|Oblique", path))):
        font = None
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
        if font and font.scalable and not re.search("Last ?Resort|Color", font.family_name):
            yield path, font


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text[:_LONGEST])
