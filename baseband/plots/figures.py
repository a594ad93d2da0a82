"""Saving a figure whole, as the type that its name says."""

from pathlib import Path
from typing import TYPE_CHECKING

from phy.errors import CmirError
from waveforms.atomic import staged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TYPES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_figure_name(path: Path) -> None:
    if path.suffix.lower() not in TYPES:
        raise CmirError(f"{path}: a picture's name must end in {', '.join(TYPES)}.")


def save_figure(figure: "Figure", path: Path, dpi: int = 130) -> None:
    check_figure_name(path)
    with staged(path) as (draft,):
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=dpi)
