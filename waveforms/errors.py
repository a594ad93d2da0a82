"""The exception for a file that a user can mend, and the warning for one that is cut short."""

import logging
from pathlib import Path


class WaveformError(ValueError):
    """A file that cannot be read or written as asked. The message names the cause."""


def warn_cut_short(path: Path, consequence: str) -> None:
    """Log that a file ends before the length that it declares."""
    logging.getLogger("cmir").warning("Warning: %s is cut short: %s.", path, consequence)
