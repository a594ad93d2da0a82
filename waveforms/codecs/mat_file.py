"""What the readers of MATLAB's formats have in common: named variables, read on demand."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waveforms.codecs.arrays import StoredArray
from waveforms.errors import WaveformError


@dataclass(frozen=True)
class MatVariable:
    """The header of one variable.

    Attributes:
        shape: As the program that saved it has it.
        kind: "real", "complex", "logical", "text" or "cell". Any other says in words what cannot
            be loaded, such as "MATLAB struct".
    """

    shape: tuple[int, ...]
    kind: str

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class MatFile(ABC):
    """An open MAT or HDF5 file. Callers check a variable's size before they load it."""

    path: Path
    variables: dict[str, MatVariable]
    cut_short = False
    """Whether the file ends inside a variable."""

    def load(self, name: str) -> NDArray[Any]:
        """A variable's numbers in its shape, or its strings as a vector."""
        kind = self.variables[name].kind
        plain = kind in ("real", "complex", "logical", "text", "cell")
        if not plain or (values := self._load(name)) is None:
            raise WaveformError(
                f"{self.path}: {name} is a {'MATLAB cell' if plain else kind}; save each full "
                "matrix or 'character vector' as a variable of its own."
            )
        return values

    @abstractmethod
    def _load(self, name: str) -> NDArray[Any] | None:
        """None for a cell array that holds anything but text and single numbers."""

    @abstractmethod
    def locate(self, name: str) -> StoredArray:
        """Where the values of a real or complex variable can be read a part at a time."""


def joined(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """The complex array with these parts."""
    values = real.astype(np.result_type(real, imaginary, np.complex64))
    values.imag = imaginary
    return values
