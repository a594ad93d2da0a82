"""Fonts for any script that a figure's words may be in."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from baseband.plots.text import MATH

log = logging.getLogger("cmir")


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
        usual, has_math = text.get_fontfamily(), MATH.search(text.get_text())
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
