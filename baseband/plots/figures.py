"""Saving a figure whole, as the type that its name says."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from phy.errors import CmirError
from waveforms.atomic import staged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TYPES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
# Journals refuse Type 3 fonts. Without a salt, an SVG's ids are random.
_SAVING: dict[Any, Any] = {"pdf.fonttype": 42, "svg.hashsalt": "cmir"}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def check_figure_name(path: Path) -> None:
    if path.suffix.lower() not in TYPES:
        raise CmirError(f"{path}: a picture's name must end in {', '.join(TYPES)}.")


def save_figure(figure: "Figure", path: Path, dpi: int = 130) -> None:
    """One figure gives the same bytes each time."""
    import matplotlib

    from baseband.plots.fonts import find_fonts

    check_figure_name(path)
    find_fonts(figure)
    kind = path.suffix[1:].lower()
    with matplotlib.rc_context(_SAVING), staged(path) as (draft,):
        figure.savefig(draft, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
