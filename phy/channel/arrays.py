"""A measured channel as it is given in Python: the variables of a channel file, in memory."""

import hashlib
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from phy.errors import CmirError


class ChannelArrays:
    """Read-only copies of named arrays. Two are equal if their contents are.

    It takes one array, a mapping like a .npz file's, or Sionna's pair (a, tau).

    >>> ChannelArrays([[1, 2, 3]]) == ChannelArrays({"H": np.array([[1, 2, 3]])})
    True
    """

    def __init__(self, given: Any) -> None:
        if isinstance(given, tuple | list) and len(given) == 2 and getattr(given[0], "ndim", 0) > 5:
            given = {"a": given[0], "tau": given[1]}
        named = given if isinstance(given, Mapping) else {"H": given}
        # SciPy's loadmat adds variables of its own.
        names = [name for name in named if not str(name).startswith("__")]
        self.arrays = {str(name): _copied(named[name], str(name)) for name in names}
        digest = hashlib.sha256()
        for name, values in sorted(self.arrays.items()):
            digest.update(repr((name, values.dtype.str, values.shape)).encode())
            digest.update(values.tobytes())
        self.digest = digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ChannelArrays) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"sha256:{self.digest}"

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _copied(values: Any, name: str) -> NDArray[Any]:
    if hasattr(values, "detach"):  # A PyTorch tensor may carry gradients, or be on a GPU.
        values = values.detach().cpu().resolve_conj().numpy()
    try:
        array = np.array(values, order="C")
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.hasobject:
        raise CmirError(
            f"channel: {name} is a {type(values).__name__} that is no array of numbers; give a "
            "name such as 'rayleigh', a Fading, an array, or a dict of arrays."
        )
    array.flags.writeable = False
    return array
